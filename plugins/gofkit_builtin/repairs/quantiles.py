"""The quantiles of a variable, from which knots and cuts are taken."""

import numpy as np

from gofkit.toolkit import Array, row_blocks


def level_ends(ascending: Array) -> Array:
    """Where each run of values ends that differ by no more than rounding."""
    is_end, gap = np.ones(len(ascending), dtype=bool), 1e-11 * (ascending[-1] - ascending[0])
    for rows in row_blocks(len(ascending) - 1):
        is_end[rows] = ascending[rows.start + 1 : rows.stop + 1] - ascending[rows] > gap
    return np.flatnonzero(is_end)


class Quantiles:
    """Of x, over the trials. Without `trials`, each row has one.

    It holds a sorted copy of x, so keep its answers and let it go.
    """

    def __init__(self, x: Array, trials: Array | None) -> None:
        order = None if trials is None else np.argsort(x)
        self._ascending = np.sort(x) if order is None else x[order]
        # For each distinct value, the rows and the trials up to and including it.
        self._rows = level_ends(self._ascending)
        self._rows += 1
        self._trials = self._rows if trials is None else np.cumsum(trials[order])[self._rows - 1]

    @property
    def distinct(self) -> int:
        return len(self._rows)

    @property
    def share_of_least(self) -> float:
        return float(self._trials[0] / self._trials[-1])

    def at(self, levels: Array) -> Array:
        """The distinct quantiles at these levels."""
        wanted = levels * (1 - 1e-12) * self._trials[-1]
        if self._trials is self._rows:  # Whole numbers spare a conversion of the long array.
            wanted = np.ceil(wanted).astype(np.intp)
        return self._values(self._trials.searchsorted(wanted))

    def evenly(self, count: int) -> Array:
        """From the least value to the greatest, with as many distinct values between any two."""
        return self._values(np.linspace(0, self.distinct - 1, count).round().astype(np.intp))

    def _values(self, places: Array) -> Array:
        return np.unique(self._ascending[self._rows[places] - 1])
