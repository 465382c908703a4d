"""Maximum-likelihood fits of binomial regressions, many outcome vectors at a time."""

from dataclasses import dataclass

import numpy as np

from gofkit._numerics.arrays import Array, extremes, row_blocks
from gofkit._numerics.linalg import column_space, independent_columns
from gofkit._numerics.links import LOGIT, Link, bernoulli_variance, clip_probability

# A fit has converged when one more step would lower the deviance by less than this.
_CONVERGED = 1e-15
_MOST_STEPS = 100
_MOST_HALVINGS = 40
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
    """Maximise the likelihood over the linear predictors `start + X b`, by Fisher scoring.

    `start` carries any offset. `y` is one vector of event counts, or one column per replicate.
    Dependent columns of X do no harm. Under separation the likelihood has no maximum: `separated`
    says so, and the log-likelihood is its supremum.
    """
    basis = column_space(X)
    outcomes, size = y.reshape(len(y), -1), trials[:, None]
    eta = np.repeat(start[:, None], outcomes.shape[1], axis=1)
    p = link.inverse(eta)
    likelihood = log_likelihood(outcomes, size, p)
    gain = np.zeros(len(likelihood))
    for _ in range(_MOST_STEPS if basis.shape[1] else 0):
        step, gain = _scoring_step(basis, outcomes, size, eta, p, link)
        if not (gain > _CONVERGED).any():
            break
        step[:, gain <= _CONVERGED] = 0
        floor = likelihood - 1e-11 * (1 + abs(likelihood))
        for _ in range(_MOST_HALVINGS):
            p = link.inverse(eta + step)
            likelihood = log_likelihood(outcomes, size, p)
            overshot = ~(likelihood >= floor) | (p.max(axis=0) > 1) | (p.min(axis=0) < 0)
            if not overshot.any():
                break
            step[:, overshot] /= 2
        eta += step
    separated = np.array([is_separated(basis, column) for column in p.T])
    converged = (gain < 1e-9) & ~separated
    if y.ndim == 1:
        return Fit(eta[:, 0], p[:, 0], likelihood[0], converged[0], separated[0])
    return Fit(eta, p, likelihood, converged, separated)


def _scoring_step(
    basis: Array, outcomes: Array, size: Array, eta: Array, p: Array, link: Link
) -> tuple[Array, Array]:
    """The change in the linear predictor, and the fall in deviance that it promises."""
    v = bernoulli_variance(p)
    residual, weight = outcomes - size * p, size * v
    if link.name != "logit":
        ratio = link.derivative(eta) / v
        residual, weight = residual * ratio, weight * ratio * ratio
    width = basis.shape[1]
    information = np.zeros((outcomes.shape[1], width, width))
    for rows in row_blocks(len(basis), width):
        information += (basis[rows].T * weight[rows].T[:, None, :]) @ basis[rows]
    information += 1e-14 * weight.max(axis=0)[:, None, None] * np.eye(width) + 1e-300
    score = residual.T @ basis
    change = np.linalg.solve(information, score[:, :, None])[:, :, 0]
    return basis @ change.T, (change * score).sum(axis=1)


def is_separated(X: Array, p: Array) -> bool:
    """Whether some direction of the independent columns X moves only rows fitted as certain."""
    lowest, highest = extremes(p)
    if lowest > NEARLY_CERTAIN and highest < 1 - NEARLY_CERTAIN:
        return False
    uncertain = X[(p > NEARLY_CERTAIN) & (p < 1 - NEARLY_CERTAIN)]
    if len(uncertain) < X.shape[1]:
        return True
    # Judged in the full design's own metric: rounding noise in a column must not count as spread.
    whitener, _ = independent_columns(X)
    inside = uncertain @ whitener
    return bool(X.shape[1] and np.linalg.eigvalsh(inside.T @ inside)[0] < 1e-12)
