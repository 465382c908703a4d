"""A bounded number of rows that stand for a stream, whatever its order and its batches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._input.data import Data
from gofkit._numerics.arrays import Array
from gofkit._rows.columns import take_rows
from gofkit._rows.readings import as_numbers
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import data_set_of
from gofkit._streaming.grid import columns_of
from gofkit._utils.extras import pd

# The sample has at most so many distinct rows.
SAMPLE_ROWS = 1 << 19


@dataclass(frozen=True)
class Pool:
    """The distinct rows with the least `keys`, and the `sums` of each one's repeats.

    Those are of the trials, the events and p.
    """

    X: Any
    keys: Array
    sums: Array

    @classmethod
    def of(cls, X: Any, rows: Rows) -> "Pool":
        sums = np.array([rows.trials, rows.y, rows.trials * rows.p])
        return cls(X, _hashes(X, rows.p), sums).pooled()

    def pooled(self) -> "Pool":
        order = np.argsort(self.keys)
        order = order[self.sums[0, order] > 0]
        starts = np.flatnonzero(np.diff(self.keys[order], prepend=np.uint64(0)))
        first, starts = order[starts[:SAMPLE_ROWS]], starts[: SAMPLE_ROWS + 1]
        sums = np.add.reduceat(self.sums.take(order, axis=1), starts, axis=1)
        return Pool(take_rows(self.X, first), self.keys[first], sums[:, :SAMPLE_ROWS])

    def __add__(self, other: "Pool") -> "Pool":
        if hasattr(self.X, "columns"):  # A category stays one, though its levels differ.
            kinds = {name: "category" for name, own in self.X.dtypes.items() if own == "category"}
            X: Any = pd.concat([self.X, other.X], ignore_index=True).astype(kinds)
        else:
            X = np.concat([self.X, other.X])
        keys, sums = np.append(self.keys, other.keys), np.hstack([self.sums, other.sums])
        return Pool(X, keys, sums).pooled()


def pooled_rows(X: Any, sums: Array, event: str | None) -> DataSet:
    """A row for each trial in these sums; or if they are too many, rows with frequency weights."""
    trials, events, expected = sums
    counts = np.column_stack([trials - events, events])
    group, y = np.nonzero(counts)
    weights: Any = counts[group, y].astype(np.int64)
    if trials.sum() <= SAMPLE_ROWS or weights.max() == 1:
        group, y, weights = group.repeat(weights), y.repeat(weights), None
    X, p = take_rows(X, group), np.minimum(expected[group] / trials[group], 1)
    return data_set_of(Data(X, y, p, weights=weights).build()).replace(event=event, index=None)


def _hashes(X: Any, p: Array) -> Array:
    """Odd random numbers that are equal for equal rows. They must not depend on the outcomes."""
    keys = pd.util.hash_array(p)
    for column in columns_of(X).values():
        # A gap can turn one batch's whole numbers into floats.
        values, origin = as_numbers(column)
        if values is None or origin is not None:
            cells: Any = pd.Series(column)
            cells = cells.astype(str) if cells.dtype == object else cells
            values = pd.util.hash_array(cells.values)
        keys = pd.util.hash_array(keys + values.view(np.uint64))
    return np.asarray(keys | 1)
