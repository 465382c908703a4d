"""Link functions of binomial regression."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import EPSILON, Array, row_blocks

# Its square and its reciprocal are still far from the ends of float64.
LEAST_VARIANCE = 1e-120


@dataclass(frozen=True)
class Link:
    """The link function of a binomial regression.

    The dictionary `LINKS` holds the "logit", "probit", "cloglog", "loglog" and "cauchit" links.

    Parameters
    ----------
    name : str
        The link's name.
    inverse : callable
        It maps an array of linear predictors to probabilities.
    derivative : callable
        The derivative of `inverse`, as a function of the linear predictor.
    forward : callable
        It maps an array of probabilities to linear predictors.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import LINKS
    >>> LINKS["probit"].forward(np.array([0.5, 0.975])).round(2)
    array([0.  , 1.96])
    """

    name: str
    inverse: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    forward: Callable[[Array], Array]


def clip_probability(p: Array) -> Array:
    """Moves exactly 0 and exactly 1 inside, and nothing else."""
    return np.where(p <= 0, EPSILON, np.where(p >= 1, 1 - EPSILON, p))


def bernoulli_variance(p: Array) -> Array:
    """p(1 - p), kept above zero so that a certain prediction never divides by it."""
    v: Array = 1.0 - p
    v *= p
    if v.size and not v.min() > LEAST_VARIANCE:
        return np.where(v > 0, np.maximum(v, LEAST_VARIANCE), EPSILON)
    return v


def logit(p: Array) -> Array:
    """The log-odds; about +-36 where p is exactly 0 or 1."""
    p = np.asarray(p)
    if p.size and not (p.min() > 0 and p.max() < 1):
        p = clip_probability(p)
    odds = np.asarray(1.0 - p)
    return np.log(np.divide(p, odds, out=odds), out=odds)


def softplus(eta: Array) -> Array:
    """log(1 + exp(eta)), which is -log(1 - p), without overflow or loss of digits."""
    return np.asarray(np.maximum(eta, 0) + np.log1p(np.exp(-abs(eta))))


def expit(eta: Array) -> Array:
    # In place and in the cache, this is three times as fast as scipy.special.expit.
    p: Array = np.maximum(eta, -700.0)
    for rows in row_blocks(len(p)):
        block = p[rows]
        np.exp(np.negative(block, out=block), out=block)
        block += 1.0
        np.reciprocal(block, out=block)
    return p


def _logit_derivative(eta: Array) -> Array:
    return bernoulli_variance(expit(eta))


def _probit_inverse(eta: Array) -> Array:
    return scipy.special.ndtr(eta)


def _probit_derivative(eta: Array) -> Array:
    return np.asarray(np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi))


def _probit(p: Array) -> Array:
    return scipy.special.ndtri(clip_probability(p))


def _cloglog_inverse(eta: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(eta, 700.0)))


def _cloglog_derivative(eta: Array) -> Array:
    return np.asarray(np.exp(eta - np.exp(np.minimum(eta, 700.0))))


def _cloglog(p: Array) -> Array:
    return np.log(-np.log1p(-clip_probability(p)))


def _loglog_inverse(eta: Array) -> Array:
    return np.exp(-np.exp(np.minimum(-eta, 700.0)))


def _loglog_derivative(eta: Array) -> Array:
    return _cloglog_derivative(-eta)


def _loglog(p: Array) -> Array:
    return -np.log(-np.log(clip_probability(p)))


def _cauchit_inverse(eta: Array) -> Array:
    return np.arctan2(1, -eta) / math.pi


def _cauchit_derivative(eta: Array) -> Array:
    return np.asarray(1 / (math.pi * (1 + eta * eta)))


def _cauchit(p: Array) -> Array:
    return -1 / np.tan(math.pi * clip_probability(p))


LOGIT = Link("logit", expit, _logit_derivative, logit)
LINKS = {
    "logit": LOGIT,
    "probit": Link("probit", _probit_inverse, _probit_derivative, _probit),
    "cloglog": Link("cloglog", _cloglog_inverse, _cloglog_derivative, _cloglog),
    "loglog": Link("loglog", _loglog_inverse, _loglog_derivative, _loglog),
    "cauchit": Link("cauchit", _cauchit_inverse, _cauchit_derivative, _cauchit),
}

# The links whose log-likelihood is known to be concave.
CONCAVE = ("logit", "probit", "cloglog", "loglog")


def log_odds(link: Link, eta: Array) -> Array:
    """logit p from a linear predictor, with the digits that p loses near 1."""
    if link.name == "logit":
        return eta
    if link.name == "probit":
        return np.asarray(scipy.special.log_ndtr(eta) - scipy.special.log_ndtr(-eta))
    if link.name in ("cloglog", "loglog"):
        sign = 1 if link.name == "cloglog" else -1
        hazard = np.exp(np.clip(sign * eta, -700, 20))
        return np.asarray(sign * (hazard + np.log(-np.expm1(-hazard))))
    return logit(link.inverse(eta))


def on_the_links_scale(
    link: Link, eta: Array, odds: Array, residual: Array, variance: Array
) -> tuple[Array, Array]:
    """Each row's score and curvature in its linear predictor, from those in its `log_odds`.

    They hold where p has rounded to 0 or 1. For a `CONCAVE` link the curvature is the observed one:
    one outlier can make it far larger than its expectation.
    """
    if link.name == "logit":
        return residual, variance
    if link.name == "probit":
        # p(1 - p) is exp(-|odds|) / (1 + exp(-|odds|))^2.
        logs = abs(odds) + 2 * softplus(-abs(odds)) - eta * eta / 2
        slope = np.exp(logs) / math.sqrt(2 * math.pi)
        curving = slope * np.tanh(odds / 2) - eta
    elif link.name in ("cloglog", "loglog"):
        sign = 1 if link.name == "cloglog" else -1
        hazard = np.exp(np.clip(sign * eta, -700, 20))
        slope = hazard / -np.expm1(-hazard)
        curving = sign * (1 + hazard - slope)
    else:
        slope, curving = link.derivative(eta) / bernoulli_variance(link.inverse(eta)), 0
    return residual * slope, np.maximum(slope * (variance * slope - residual * curving), 0)


def curvature_beyond_expected(link: Link, eta: Array, score: Array) -> Array:
    """For a link that is not among the `CONCAVE`, each row's observed curvature less its expected.

    It only hastens a fit, so a difference quotient will do for the link's second derivative.
    """
    before, here, after = (link.derivative(eta + shift) for shift in (-1e-5, 0, 1e-5))
    bend = np.divide(after - before, 2e-5 * here, out=np.zeros(eta.shape), where=here != 0)
    p = link.inverse(eta)
    return np.asarray(score * (here * (1 - 2 * p) / bernoulli_variance(p) - bend))
