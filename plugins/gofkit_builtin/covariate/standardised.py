"""Columns at mean 0 and standard deviation 1, made a block of rows at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gofkit.toolkit import Array, row_blocks

Weights = Callable[[slice], Array]


def moments(blocks: Iterable[tuple[Array, Array]]) -> tuple[Array, Array, float]:
    """Means, standard deviations and the total weight, from blocks of values and their weights.

    The values of a block run along its last axis.
    """
    totals, means, squares = [], [], []
    for values, weights in blocks:
        totals.append(weights.sum())
        means.append(values @ weights / max(totals[-1], 1e-300))
        centred = values - means[-1][..., None]
        squares.append(np.square(centred, out=centred) @ weights)
    total = float(sum(totals))
    mean = np.divide(totals, total) @ np.array(means)
    spread = sum(squares) + np.array(totals) @ (np.array(means) - mean) ** 2
    return mean, np.sqrt(spread / max(total - 1, 1)), total


def _raw(columns: Sequence[Array], rows: slice | Array) -> Array:
    return np.array([values[rows] for values in columns], dtype=np.float64)


@dataclass(frozen=True)
class Standardised:
    columns: Sequence[Array]
    mean: Array
    deviation: Array
    digits: int | None = None

    @classmethod
    def of(cls, columns: Sequence[Array], weights: Weights) -> "Standardised":
        blocks = row_blocks(len(columns[0]), len(columns))
        mean, deviation, _ = moments((_raw(columns, rows), weights(rows)) for rows in blocks)
        return cls(columns, mean, np.maximum(deviation, 1e-300))

    @classmethod
    def unchanged(cls, columns: Sequence[Array]) -> "Standardised":
        return cls(columns, np.zeros(len(columns)), np.ones(len(columns)))

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(len(self.columns[0]), len(self.columns))

    def __call__(self, rows: slice | Array) -> Array:
        """With a row for each column."""
        block = _raw(self.columns, rows)
        block -= self.mean[:, None]
        block *= 1 / self.deviation[:, None]
        return block if self.digits is None else np.round(block, self.digits, out=block)

    def only(self, chosen: Sequence[int] | Array) -> "Standardised":
        columns = [self.columns[j] for j in chosen]
        return Standardised(columns, self.mean[chosen], self.deviation[chosen], self.digits)
