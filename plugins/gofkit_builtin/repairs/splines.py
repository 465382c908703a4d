"""Spline bases, and their knots."""

import numpy as np

from gofkit.toolkit import Array


def natural_spline(x: Array, knots: Array) -> Array:
    """x and the truncated cubics that are linear beyond the outer knots."""
    x, knots = (x - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    # Past the last knot, where the cubes cancel, write the straight line out.
    inside, beyond = np.minimum(x, 1), np.maximum(x - 1, 0)
    reach, past = (1 - knots[:-1])[:, None], np.maximum(inside - knots[:-1, None], 0)
    cubics = past * past * past / reach + 3 * reach * beyond
    return np.vstack([x, cubics[:-1] - cubics[-1]]).T


def bends(x: Array, knots: Array) -> Array:
    """What a natural cubic spline adds to a line: each column is 1 at one inner knot, and 0 at
    the other knots. These are the columns of `formula`.
    """
    at_knots = np.column_stack([np.ones(len(knots)), natural_spline(knots, knots)])
    weights = np.linalg.inv(at_knots)[:, 1:-1]
    return np.asarray(weights[0] + natural_spline(x, knots) @ weights[1:])


def formula(variable: str, knots: Array) -> str:
    """patsy's spline without its line, so that the model keeps its own terms and its full rank."""
    low, *inner, high = (f"{knot:.10g}" for knot in knots)
    ends = [[int(j == end) for j in range(len(knots))] for end in (0, len(knots) - 1)]
    return (
        f"cr({variable}, knots=[{', '.join(inner)}], lower_bound={low}, upper_bound={high}, "
        f"constraints={str(ends).replace(' ', '')})"
    )


def rising(x: Array, knots: Array) -> Array:
    """Columns whose coefficients are the slopes at the knots. The slope is linear between knots
    and constant beyond them, so the curve rises if no coefficient is negative.
    """
    widths = np.diff(knots)[:, None]
    share = np.clip((x - knots[:-1, None]) / widths, 0, 1)
    columns = np.zeros((len(knots), len(x)))
    columns[1:] += widths * share * share / 2
    columns[:-1] += widths * share * (1 - share / 2)
    columns[0] += np.minimum(x - knots[0], 0)
    columns[-1] += np.maximum(x - knots[-1], 0)
    return columns.T


class Spread:
    """The distinct values of a variable, ascending, with the share of trials up to each."""

    def __init__(self, x: Array, trials: Array) -> None:
        self.order = np.argsort(x)
        ascending = x[self.order]
        apart = np.diff(ascending) > 1e-11 * (ascending[-1] - ascending[0])
        self.ends = np.flatnonzero(np.append(apart, True))
        self.values = ascending[self.ends]
        self.shares = np.cumsum(trials[self.order])[self.ends] / trials.sum()

    def quantiles(self, levels: Array) -> Array:
        return np.unique(self.values[self.shares.searchsorted(levels * (1 - 1e-12))])

    def evenly(self, count: int) -> Array:
        """As many distinct values between any two of these, from the least to the greatest."""
        return np.unique(
            self.values[np.linspace(0, len(self.values) - 1, count).round().astype(int)]
        )
