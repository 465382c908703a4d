"""The metrics of many refits at once. Arrays have a row for each refit."""

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import softplus

METRICS = ("auc", "slope", "joint_intercept", "brier", "log_loss")
# A line has converged after a step of this size in the log-odds, as the next would be its square.
_MOST_STEPS, _CONVERGED = 30, 1e-4


class Ranked:
    """Each refit's log-odds in ascending order, with the event rates of their rows."""

    def __init__(self, log_odds: Array, rates: Array) -> None:
        self._order = np.argsort(log_odds, axis=1)
        self.log_odds, self.rates = self.sorted(log_odds), rates[self._order]
        self._loss_if_not = softplus(self.log_odds)
        self.p = np.exp(self.log_odds - self._loss_if_not)
        # Tied predictions share a level, and each refit has its own stretch of levels.
        self._differs = np.diff(self.log_odds) > 1e-12 * (1 + abs(self.log_odds[:, 1:]))
        firsts = log_odds.shape[1] * np.arange(len(log_odds))
        self._level = np.column_stack([firsts, self._differs]).cumsum(axis=1)

    def sorted(self, values: Array) -> Array:
        return np.take_along_axis(values, self._order, axis=1)

    def metrics(self, trials: Array) -> Array:
        """A column for each of METRICS, for rows of these weights; NaN if one is undefined."""
        trials = self.sorted(trials)
        events = trials * self.rates
        others, total = trials - events, trials.sum(axis=1)
        tied = np.bincount(self._level.ravel(), others.ravel(), others.size).reshape(others.shape)
        others_below = (tied.cumsum(axis=1) - tied / 2).take(self._level)
        with np.errstate(all="ignore"):
            auc = _dot(events, others_below) / (events.sum(axis=1) * others.sum(axis=1))
            brier = (_dot(events, 1 - 2 * self.p) + _dot(trials, self.p**2)) / total
            log_loss = (_dot(trials, self._loss_if_not) - _dot(events, self.log_odds)) / total
            intercept, slope = _lines(self.log_odds, events, trials)
        is_constant = ~self._differs.any(axis=1)
        slope[is_constant] = intercept[is_constant] = np.nan
        return np.column_stack([auc, slope, intercept, brier, log_loss])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _lines(x: Array, events: Array, trials: Array) -> Array:
    """The intercept and slope of each logistic regression on x; NaN if it has no maximum.

    `maximise` cannot do this, as its replicates share one design.
    """
    found, active = np.full((2, len(x)), np.nan), np.arange(len(x))
    # From extreme predictions Newton's method overshoots, so those start from a flatter line.
    line = np.array([np.zeros(len(x)), np.minimum(3 / x.std(axis=1), 1)])
    for _ in range(_MOST_STEPS):
        p = 1 / (1 + np.exp(-(line[0, :, None] + line[1, :, None] * x)))
        expected = trials * p
        residual, weight = events - expected, expected * (1 - p)
        total = weight.sum(axis=1)
        centre = _dot(weight, x) / total
        centred = x - centre[:, None]
        level, tilt = residual.sum(axis=1), _dot(residual, centred)
        spread = _dot(weight * centred, centred)
        # No step moves the log-odds by more than about 2.
        size = np.sqrt((level / total) ** 2 + tilt**2 / spread / total)
        step = np.array([level / total - centre * tilt / spread, tilt / spread])
        line += step / np.maximum(size / 2, 1)
        # Under separation the steps never shrink.
        is_done = size < _CONVERGED
        found[:, active[is_done]] = line[:, is_done]
        if not (goes_on := size >= _CONVERGED).any():
            break
        if not goes_on.all():
            active, line = active[goes_on], line[:, goes_on]
            x, events, trials = x[goes_on], events[goes_on], trials[goes_on]
    return found
