"""The root mean square of the bins' true gaps, and the values of it that the data allow."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._rows.table import Table

_TAIL = 0.025


@dataclass(frozen=True)
class RmsError:
    """`covariance` is that of the bins' counts, in units of independent outcomes'."""

    table: Table
    covariance: Array

    @property
    def _gaps(self) -> Array:
        """Their sum of squares is the observed mean square."""
        table = self.table
        return np.asarray(table.gap / np.sqrt(table.size * table.size.sum()))

    def _noise(self, rate: Array) -> Array:
        """The standard deviation of each of `_gaps`, if the bins had these event rates."""
        table = self.table
        unlike = table.variance / table.binomial_variance
        return np.asarray(np.sqrt(rate * (1 - rate) * unlike / table.size.sum()))

    @property
    def estimate(self) -> float:
        size = self.table.size
        noise = self._noise(self.table.observed / size) ** 2 * size / np.maximum(size - 1, 0.5)
        return math.sqrt(max(self._gaps @ self._gaps - noise @ self.covariance.diagonal(), 0))

    def chance_above(self, error: float) -> float:
        """The chance of gaps as large as those seen, if the true error were this.

        The sum of squares is matched to a chi-square by three cumulants (Pearson 1959). The true
        gaps are taken to point the way that the observed ones do.
        """
        table, gaps = self.table, self._gaps
        seen = float(gaps @ gaps)
        if seen == 0:
            return 1.0
        rate = table.mean_p + min(error / math.sqrt(seen), 1.5) * table.gap / table.size
        least = np.minimum(np.minimum(table.mean_p, 1 - table.mean_p) + 1e-12, 0.5 / table.size)
        deviation = self._noise(np.clip(rate, least, 1 - least))
        noise = self.covariance * np.outer(deviation, deviation)
        truth = gaps * (error / math.sqrt(seen))
        pulled = noise @ truth
        mean = error**2 + noise.trace()
        variance = 2 * (noise**2).sum() + 4 * truth @ pulled
        third = 8 * ((noise @ noise) * noise).sum() + 24 * pulled @ pulled
        if not third > 0:  # The fit leaves no noise.
            return float(seen <= mean + 1e-12)
        scale = third / (4 * variance)
        df = variance / (2 * scale**2)
        return float(scipy.special.chdtrc(df, max((seen - mean) / scale + df, 0)))

    @property
    def interval(self) -> tuple[float, float]:
        seen = math.sqrt(self._gaps @ self._gaps)
        # However small the gaps are by luck, the upper end is at least half of their noise.
        noise = self._noise(self.table.mean_p) ** 2 @ self.covariance.diagonal()
        floor = math.sqrt(max(noise, 0)) / 2
        lower, upper = self._root(_TAIL, 2 * seen), self._root(1 - _TAIL, 2 * seen + 20 * floor)
        return min(lower, self.estimate), max(upper, self.estimate, floor)

    def _root(self, chance: float, highest: float) -> float:
        if self.chance_above(0) >= chance:
            return 0.0
        if self.chance_above(min(highest, 1)) <= chance:
            return min(highest, 1)
        return float(
            scipy.optimize.brentq(
                lambda e: self.chance_above(e) - chance, 0, min(highest, 1), rtol=1e-9
            )
        )
