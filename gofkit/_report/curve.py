"""The smooth calibration curve, its band, and the errors that are read off it."""

from dataclasses import dataclass

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics import lowess
from gofkit._numerics.arrays import Array
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._rows.rows import Rows
from gofkit._rows.shortcuts import cells_for_curve

# What the report says that cells were used for.
PURPOSE = "the curve and the metrics"


@dataclass(frozen=True)
class Smooth:
    """`errors` are the mean, median, 0.9 quantile and maximum of |p - curve|."""

    p: Array
    rate: Array
    errors: tuple[float, float, float, float]
    cells: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Smooth":
        cells = cells_for_curve(rows, PURPOSE)
        at = lowess.anchors(cells.p)
        rate = lowess.smoother(cells.p, cells.trials, at) @ cells.y
        gap = abs(cells.p - np.interp(cells.p, at, rate))
        middle, high = _quantiles(gap, cells.trials, np.array([0.5, 0.9])).tolist()
        mean = float(gap @ cells.trials / cells.trials.sum())
        return cls(at, rate, (mean, middle, high, float(gap.max())), cells)

    def band(self, null: Null) -> dict[str, Array]:
        """The curve within [0, 1], and its pointwise 95% intervals."""
        cells, rate = self.cells, np.clip(self.rate, 0, 1)
        weights = lowess.smoother(cells.p, cells.trials, self.p)  # Too large to keep.
        # Two events and two others, as in Agresti and Coull's interval, keep a stretch without
        # events from looking certain.
        extra = 2 * (weights**2 @ cells.trials)
        eased = (rate + extra) / (1 + 2 * extra)
        chance = np.interp(cells.p, self.p, eased)
        variance = null.sums.variance_of_score(cells, weights.T, chance)
        # Where events were sampled more densely than the rest, two of them weigh less.
        binomial = weights**2 @ (cells.trials * chance * (1 - chance))
        extra *= np.minimum(variance / np.maximum(binomial, 1e-300), 1)
        reach = NORMAL_QUANTILE * np.sqrt(variance)
        # Where many predictions nearly coincide, lowess fits no slope, and bends even the diagonal.
        unbiased = self.rate - (weights @ (cells.trials * cells.p) - self.p)
        centre = (np.clip(unbiased, -reach / 2, 1 + reach / 2) + extra) / (1 + 2 * extra)
        lower, upper = np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)
        return {"p": self.p, "rate": rate, "lower": lower, "upper": upper}


def _quantiles(values: Array, counts: Array, levels: Array) -> Array:
    """R's default quantiles, as if each value were repeated."""
    order = np.argsort(values)
    through = np.cumsum(counts[order])
    place = (through[-1] - 1) * levels
    ranks = np.floor([place, place + 1]) + 1e-9
    below, above = values[order].take(through.searchsorted(ranks, "right"), mode="clip")
    return np.asarray(below + (place % 1) * (above - below))
