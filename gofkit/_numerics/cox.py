"""Cox's regression within strata, with Breslow's rule for ties, and its survival curves."""

from dataclasses import dataclass

import numpy as np

from gofkit._numerics.arrays import Array

_MOST_STEPS, _NEGLIGIBLE = 25, 1e-3
# Each coefficient has a normal prior with this precision, so that none can run away. The columns
# are standardised or indicators, which makes it weak.
_PRECISION = 0.25
# Sums over the rows at risk are differences, which would lose their digits to larger risks.
_MOST_RISK = 1e6


@dataclass(frozen=True)
class RiskSets:
    """The distinct times of failure in each stratum, and which of them each row was at risk for.

    Row i was at risk at the times from `first[i]` up to, but not including, `stop[i]`. `failures`
    has the weight of those at each time, and `failed` that of each row that is one.
    """

    first: Array
    stop: Array
    failures: Array
    failed: Array
    weights: Array

    @classmethod
    def of(cls, time: Array, fails: Array, stratum: Array, weights: Array) -> "RiskSets":
        """A row that ends otherwise has left before the failures at its own time."""
        ranks = np.unique(time, return_inverse=True)[1]
        keys = stratum.astype(np.int64) * len(time) + ranks
        times, own = np.unique(keys[fails], return_inverse=True)
        stop = np.where(fails, times.searchsorted(keys, "right"), times.searchsorted(keys))
        failures = np.bincount(own, weights[fails], len(times))
        return cls(times.searchsorted(keys - ranks), stop, failures, weights * fails, weights)

    def at_risk(self, values: Array) -> Array:
        """For each time, the weighted sum of the values of the rows at risk."""
        weighted, count = self.weights * values, len(self.failures) + 1
        changes = np.bincount(self.first, weighted, count) - np.bincount(self.stop, weighted, count)
        return np.asarray(np.cumsum(changes)[:-1])

    def over_times(self, values: Array, stop: Array | None = None) -> Array:
        """For each row, the sum of the values of its times; or of those before another `stop`."""
        sums = np.append(0, np.cumsum(values))
        return np.asarray(sums[self.stop if stop is None else stop] - sums[self.first])

    def expected(self, risk: Array) -> Array:
        """Each row's expected `failed`, at these relative risks."""
        return np.asarray(self.weights * risk * self.over_times(self.failures / self.at_risk(risk)))

    def relative_risks(self, X: Array, known: Array | float = 1.0) -> Array:
        """Each row's, after a fit of these columns that multiplies any `known` relative risks."""
        X, b = X - X.mean(axis=0), np.zeros(X.shape[1])
        for _ in range(_MOST_STEPS if len(b) else 0):
            risk = np.clip(known * np.exp(X @ b), 1 / _MOST_RISK, _MOST_RISK)
            expected = self.expected(risk)
            means = np.array([self.at_risk(risk * x) for x in X.T]) / self.at_risk(risk)
            information = (X.T * expected) @ X - (means * self.failures) @ means.T
            score = (self.failed - expected) @ X - _PRECISION * b
            step = np.linalg.solve(information + _PRECISION * np.eye(len(b)), score)
            # No step changes a risk more than e-fold, so that none overshoots.
            b += step / max(abs(X @ step).max(), 1)
            if step @ score < _NEGLIGIBLE:
                break
        return np.asarray(np.clip(known * np.exp(X @ b), 1 / _MOST_RISK, _MOST_RISK))

    def hazards(self, risk: Array) -> Array:
        """For each time, -log of the chance to pass it at a relative risk of 1.

        Where all risks are 1, these multiply up to Kaplan and Meier's curve.
        """
        rows = self.at_risk(np.ones(len(risk)))
        passing = np.maximum(1 - self.failures / rows, 1e-12)
        return np.asarray(-np.log(passing) * rows / self.at_risk(risk))
