"""Maximum-likelihood fits of binomial regressions, many outcome vectors at a time."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import Array, extremes, row_blocks
from gofkit._numerics.design import Design, design_blocks, linear_predictor
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import LOGIT, Link, clip_probability, expit
from gofkit._numerics.newton import Binomials, Maximum, maximise

# Under separation, Newton's method ends with the separated rows' p far nearer to 0 or 1 than this.
NEARLY_CERTAIN = 1e-7


@dataclass(frozen=True)
class Fit:
    """The result of `fit_binomial`.

    The first two attributes have the shape of the outcomes. The others are scalars for one vector
    of outcomes, and have one entry for each column of a matrix of outcomes.

    Attributes
    ----------
    linear_predictor : ndarray
        The fitted linear predictor, including `start`.
    p : ndarray
        The fitted probabilities.
    log_likelihood : ndarray
        The maximised log-likelihood, without binomial coefficients.
    converged : ndarray of bool
        Whether a maximum was found. It is false under separation.
    separated : ndarray of bool
        Whether the columns predict some outcomes perfectly, so that no maximum exists.
    """

    linear_predictor: Array
    p: Array
    log_likelihood: Array
    converged: Array
    separated: Array


def log_likelihood(y: Array, trials: Array, p: Array) -> Array:
    """Compute the binomial log-likelihood, without its binomial coefficients.

    Parameters
    ----------
    y : ndarray
        The events in each row.
    trials : ndarray
        The trials in each row.
    p : ndarray
        The probability in each row. Exactly 0 and exactly 1 are moved inside by 2.2e-16, so the
        result is finite.

    Returns
    -------
    ndarray
        The sum of ``y log(p) + (trials - y) log(1 - p)`` over the rows. If the arguments broadcast
        to a matrix, there is one sum for each column.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import log_likelihood
    >>> print(log_likelihood(np.array([1, 0]), np.ones(2), np.array([0.8, 0.5])).round(3))
    -0.916
    """
    p = clip_probability(p)
    return np.asarray((y * np.log(p) + (trials - y) * np.log1p(-p)).sum(axis=0))


def fit_binomial(X: Design, y: Array, trials: Array, start: Array, link: Link = LOGIT) -> Fit:
    """Fit a binomial regression by maximum likelihood, to one or many vectors of outcomes.

    Newton's method maximises the likelihood over the linear predictors ``start + X @ b``.

    Parameters
    ----------
    X : ndarray
        The design matrix. No intercept is added. Columns may depend on each other.
    y : ndarray
        The events in each row. A matrix has one column for each replicate, and each column gets
        its own fit.
    trials : ndarray
        The trials in each row.
    start : ndarray
        The linear predictor to start from, which includes any offset. Pass zeros for a new fit, or
        `Sample.linear_predictor` to extend the sample's model.
    link : Link, default the logit
        The link, such as `Sample.link` or ``LINKS["probit"]``.

    Returns
    -------
    Fit
        The fitted values and the log-likelihood. Under separation the likelihood has no maximum.
        `Fit.separated` then says so, and the log-likelihood is the supremum.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import fit_binomial
    >>> X = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
    >>> fit = fit_binomial(X, np.array([2.0, 5.0, 8.0]), np.full(3, 10.0), np.zeros(3))
    >>> print(fit.p.round(2), fit.converged)
    [0.2 0.5 0.8] True
    """
    rows = Binomials(X, y.reshape(len(y), -1).T, np.broadcast_to(trials, len(y)), start)
    found = maximise([rows], link)
    eta = linear_predictor(X, found.coefficients, start)
    separated = is_separated(rows, link, found)
    p, converged = link.inverse(eta.T), found.converged & ~separated
    if y.ndim == 1:
        return Fit(eta[0], p[:, 0], found.log_likelihood[0], converged[0], separated[0])
    return Fit(eta.T, p, found.log_likelihood, converged, separated)


def is_separated(rows: Binomials, link: Link, found: Maximum) -> Array:
    """For each replicate, whether the likelihood rises for ever in some direction."""
    separated = np.zeros(len(rows.y), dtype=bool)
    for j in np.flatnonzero(found.largest_log_odds > -math.log(NEARLY_CERTAIN) - 1):
        p = link.inverse(linear_predictor(rows.X, found.coefficients[j], rows.offset))
        separated[j] = separated_rows(rows.X, p, rows.y[j], rows.trials) is not None
    return separated


def separated_rows(
    X: Design, p: Array, y: Array, trials: Array | None
) -> tuple[Array, Array] | None:
    """The rows that a fit separates, and the columns of X that take part; None if there are none.

    They are separated if some combination of the columns is 0 on all other rows, and these are
    rightly fitted as certain.
    """
    lowest, highest = extremes(p)
    if not X.shape[1] or (lowest > NEARLY_CERTAIN and highest < 1 - NEARLY_CERTAIN):
        return None
    all_events = y == (1 if trials is None else trials)
    certain = ((p <= NEARLY_CERTAIN) & (y == 0)) | ((p >= 1 - NEARLY_CERTAIN) & all_events)
    # In an orthonormal basis, the rounding noise of a column cannot pass for spread.
    basis, _ = orthonormaliser(X)
    # Their leverages would then add up to at least 1, which a few rows can rule out cheaply.
    places = np.flatnonzero(certain)
    parts = (X[places[block]] @ basis for block in row_blocks(len(places), X.shape[1]))
    if sum(np.vdot(part, part) for part in parts) < 0.99:
        return None
    others = (X[block][~certain[block]] @ basis for block in row_blocks(*X.shape))
    values, vectors = np.linalg.eigh(np.asarray(sum(part.T @ part for part in others)))
    if not (values < 1e-12).any():
        return None
    free = basis @ vectors[:, values < 1e-12]
    moved = np.concatenate([abs(part @ free).max(axis=1) for part in design_blocks(X)])
    lengths = np.sqrt(sum((part**2).sum(axis=0) for part in design_blocks(X)))
    share = abs(free * lengths[:, None]).max(axis=1)
    return certain & (moved > 1e-6 * moved.max()), share > 1e-3 * share.max()


def fit_shift(eta: Array, y: Array, trials: Array) -> float:
    """The intercept of a logistic regression with offset eta. It needs both outcomes."""

    def score(shift: float) -> float:
        return float(y @ expit(-eta - shift) - (trials - y) @ expit(eta + shift))

    # At these shifts, every prediction is below the event rate, or above it.
    centre = math.log(y.sum() / (trials - y).sum())
    low, high = centre - eta.max() - 1, centre - eta.min() + 1
    return float(scipy.optimize.brentq(score, low, high, xtol=1e-13, maxiter=500))
