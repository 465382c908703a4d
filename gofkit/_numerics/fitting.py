"""Maximum-likelihood fits of binomial regressions, many outcome vectors at a time."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics import long_fit
from gofkit._numerics.arrays import LONG, Array, extremes, row_blocks
from gofkit._numerics.linalg import column_space, independent_columns
from gofkit._numerics.links import (
    LOGIT,
    Link,
    clip_probability,
    expit,
    log_odds,
    on_the_links_scale,
    softplus,
)

# A fit has converged when one more step would lower the deviance by less than this.
_CONVERGED = 1e-15
_MOST_STEPS = 100
_MOST_HALVINGS = 40
_LONGEST_STEP = 1000.0
# Each step towards a separated fit divides the doomed rows' p by a constant, so a converged fit
# has pushed them far past this.
NEARLY_CERTAIN = 1e-7


@dataclass(frozen=True)
class Fit:
    """Fitted values, shaped like the outcomes; the rest has one entry per outcome vector."""

    linear_predictor: Array
    p: Array
    log_likelihood: Array
    converged: Array
    separated: Array


def log_likelihood(y: Array, trials: Array, p: Array) -> Array:
    """The Bernoulli log-likelihood of `y` events in `trials`, summed down the rows."""
    p = clip_probability(p)
    return np.asarray((y * np.log(p) + (trials - y) * np.log1p(-p)).sum(axis=0))


def fit_binomial(X: Array, y: Array, trials: Array, start: Array, link: Link = LOGIT) -> Fit:
    """Maximise the likelihood over the linear predictors `start + X b`, by Newton's method.

    `start` carries any offset. `y` is one vector of event counts, or one column per replicate.
    Dependent columns of X do no harm. Under separation the likelihood has no maximum: `separated`
    says so, and the log-likelihood is its supremum.
    """
    is_long = y.ndim == 1 and len(y) >= LONG and X.shape[1]
    if is_long and (fit := _long_fit(X, y, trials, start, link)):
        return fit
    basis = column_space(X)
    outcomes, size = y.reshape(len(y), -1), trials[:, None]

    def likelihood_at(eta: Array) -> Array:
        odds = log_odds(link, eta)
        return np.asarray((outcomes * odds - size * softplus(odds)).sum(axis=0))

    eta = np.repeat(start[:, None], outcomes.shape[1], axis=1)
    p, likelihood = link.inverse(eta), likelihood_at(eta)
    gain = np.zeros(len(likelihood))
    for _ in range(_MOST_STEPS if basis.shape[1] else 0):
        step, gain = _scoring_step(basis, outcomes, size, eta, p, link)
        if not (gain > _CONVERGED).any():
            break
        step[:, gain <= _CONVERGED] = 0
        # Where every prediction is extreme there is no curvature, and Newton's step is endless.
        step /= np.maximum(abs(step).max(axis=0) / (_LONGEST_STEP + abs(eta).max(axis=0)), 1)
        floor = likelihood - 1e-11 * (1 + abs(likelihood))
        for _ in range(_MOST_HALVINGS):
            p, likelihood = link.inverse(eta + step), likelihood_at(eta + step)
            overshot = ~(likelihood >= floor) | (p.max(axis=0) > 1) | (p.min(axis=0) < 0)
            if not overshot.any():
                break
            step[:, overshot] /= 2
        eta += step
        if overshot.all():  # No step helps, and the next would be the same.
            break
    separated = np.array(
        [bool(separated_rows(basis, *pair, trials)) for pair in zip(p.T, outcomes.T, strict=True)]
    )
    converged = (gain < 1e-9) & ~separated
    if y.ndim == 1:
        return Fit(eta[:, 0], p[:, 0], likelihood[0], converged[0], separated[0])
    return Fit(eta, p, likelihood, converged, separated)


def _long_fit(X: Array, y: Array, trials: Array, start: Array, link: Link) -> Fit | None:
    if (found := long_fit.fit(X, y, trials, start, link)) is None:
        return None
    eta, likelihood = found
    p = link.inverse(eta)
    if p.min() < 0 or p.max() > 1 or separated_rows(X, p, y, trials):
        return None
    return Fit(eta, p, np.array(likelihood), np.array(True), np.array(False))


def _scoring_step(
    basis: Array, outcomes: Array, size: Array, eta: Array, p: Array, link: Link
) -> tuple[Array, Array]:
    """The change in the linear predictor, and the fall in deviance that it promises."""
    residual, weight = outcomes - size * p, size * (p * (1 - p))
    residual, weight = on_the_links_scale(link, eta, log_odds(link, eta), residual, weight)
    width = basis.shape[1]
    information = np.zeros((outcomes.shape[1], width, width))
    for rows in row_blocks(len(basis), width):
        information += (basis[rows].T * weight[rows].T[:, None, :]) @ basis[rows]
    information += (1e-14 * weight.max(axis=0)[:, None, None] + 1e-200) * np.eye(width)
    score = residual.T @ basis
    change = np.linalg.solve(information, score[:, :, None])[:, :, 0]
    return basis @ change.T, (change * score).sum(axis=1)


def separated_rows(
    X: Array, p: Array, y: Array, trials: Array | None
) -> tuple[Array, Array] | None:
    """If directions of the independent columns X move only rows that are rightly fitted as certain:
    those rows, and the columns that take part.
    """
    lowest, highest = extremes(p)
    if not X.shape[1] or (lowest > NEARLY_CERTAIN and highest < 1 - NEARLY_CERTAIN):
        return None
    all_events = y == (1 if trials is None else trials)
    certain = ((p <= NEARLY_CERTAIN) & (y == 0)) | ((p >= 1 - NEARLY_CERTAIN) & all_events)
    # Judged in the full design's own metric: rounding noise in a column must not count as spread.
    whitener, _ = independent_columns(X)
    inside = X[~certain] @ whitener
    values, vectors = np.linalg.eigh(inside.T @ inside)
    if values[0] >= 1e-12:
        return None
    free = whitener @ vectors[:, values < 1e-12]
    reach = abs(X @ free).max(axis=1)
    share = abs(free * np.linalg.norm(X, axis=0)[:, None]).max(axis=1)
    return certain & (reach > 1e-6 * reach.max()), share > 1e-3 * share.max()


def fit_shift(eta: Array, y: Array, trials: Array) -> float:
    """The intercept of a logistic regression with offset eta. It needs both outcomes."""

    def score(shift: float) -> float:
        return float(y @ expit(-eta - shift) - (trials - y) @ expit(eta + shift))

    # At these shifts, every prediction is below the event rate, or above it.
    centre = math.log(y.sum() / (trials - y).sum())
    low, high = centre - eta.max() - 1, centre - eta.min() + 1
    return float(scipy.optimize.brentq(score, low, high, xtol=1e-13, maxiter=500))
