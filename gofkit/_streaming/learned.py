"""Alternatives that are learned from earlier batches, for a monitor with a tolerance.

Only a bet that has the error's own shape can show that it exceeds a tolerance. With rare events
that error may lie in a few high predictions, which no fixed shape of the log-odds singles out.
"""

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.rows import Rows

# The share of its sums that each learner keeps from batch to batch, and the cuts of its bins in the
# log-odds. They are by judgement, and decide only the delays.
MEMORIES = np.array([0.8, 0.95, 0.995])
_CUTS = np.arange(-10, 10.1, 0.5)
# No outcome loses more than this share of a bet.
_MOST_AT_STAKE = 0.9


def no_sums() -> Array:
    """The trials, events, expected events and squared weights, by learner and bin."""
    return np.zeros((4, len(MEMORIES), len(_CUTS) + 1))


def with_batch(sums: Array, rows: Rows) -> Array:
    place = _CUTS.searchsorted(rows.eta)
    columns = rows.trials, rows.y, rows.trials * rows.p, rows.trials
    added = np.array([np.bincount(place, column, len(_CUTS) + 1) for column in columns])
    kept = MEMORIES ** np.array([1, 1, 1, 2])[:, None]
    return np.asarray(sums * kept[..., None] + added[:, None])


def stakes(sums: Array, tolerance: float) -> Array:
    """For each learner and bin, the g for which the bet 1 + g(y - p) should grow fastest."""
    trials, squares = np.maximum(sums[0], 1e-12), sums[3]
    rate, mean_p = sums[1] / trials, sums[2] / trials
    variance = np.maximum(rate * (1 - rate), mean_p * (1 - mean_p))
    gap = rate - mean_p
    # Each gap is shrunk by its share of noise, so that bins without an error carry no stake.
    gap *= np.maximum(1 - variance * squares / trials**2 / np.maximum(gap**2, 1e-300), 0)
    share = trials / trials.sum(axis=1, keepdims=True)
    error = np.sqrt((share * gap**2).sum(axis=1))
    risk = (share * gap**2 * (rate * (1 - rate) + gap**2)).sum(axis=1)
    return np.asarray(gap * (error * (error - tolerance).clip(0) / (risk + 1e-300))[:, None])


def changes(stakes: Array, eta: Array, p: Array) -> Array:
    """The changes of the log-odds whose likelihood ratios are those bets; a column for each."""
    p = np.clip(p, 1e-300, 1 - 1e-16)[:, None]
    bet = np.clip(stakes.T[_CUTS.searchsorted(eta)], -_MOST_AT_STAKE / (1 - p), _MOST_AT_STAKE / p)
    return np.asarray(np.log1p(bet * (1 - p)) - np.log1p(-bet * p))


def typical_variance(sums: Array) -> float:
    """p(1 - p) in the rows that would carry an error of the level, whose errors grow with it."""
    trials = np.maximum(sums[0, -1], 1e-12)
    variance = sums[2, -1] / trials * (1 - sums[2, -1] / trials)
    return float(trials @ variance**3 / max(trials @ variance**2, 1e-300))
