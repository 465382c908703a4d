"""Where the values of a variable lie, for knots and cuts."""

import numpy as np

from gofkit.toolkit import LONG, Array, ascending_order, row_blocks

_MOST_VALUES = 20_001


def level_ends(ascending: Array) -> Array:
    """Where each run of values ends that differ by no more than rounding."""
    is_end, gap = np.ones(len(ascending), dtype=bool), 1e-11 * (ascending[-1] - ascending[0])
    for rows in row_blocks(len(ascending) - 1):
        is_end[rows] = ascending[rows.start + 1 : rows.stop + 1] - ascending[rows] > gap
    return np.flatnonzero(is_end)


class Spread:
    """The distinct values of a variable, ascending, with the share of trials up to each.

    Without `trials` each row has one. Of very many values, only some at even steps are kept.
    """

    def __init__(self, x: Array, trials: Array | None) -> None:
        order = None if trials is None else ascending_order(x)
        ascending = np.sort(x) if order is None else x[order]
        ends = level_ends(ascending)
        if len(ends) > LONG:
            ends = ends[np.linspace(0, len(ends) - 1, _MOST_VALUES).round().astype(np.intp)]
        self.values = ascending[ends]
        through = ends + 1 if trials is None else np.cumsum(trials[order])[ends]
        self.shares = through / through[-1]

    def quantiles(self, levels: Array) -> Array:
        return np.unique(self.values[self.shares.searchsorted(levels * (1 - 1e-12))])

    def evenly(self, count: int) -> Array:
        """As many distinct values between any two of these, from the least to the greatest."""
        return np.unique(
            self.values[np.linspace(0, len(self.values) - 1, count).round().astype(int)]
        )
