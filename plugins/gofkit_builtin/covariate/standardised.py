"""The covariates as standardised columns, which are made a block of rows at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, encode, row_blocks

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


def coordinates(sample: Sample, standardize: bool) -> Standardised:
    """The columns that vary, in an order that their values decide. A dummy holds booleans."""
    columns = [column for column in sample.columns if _varies(column)]
    if not columns:
        sample.features()  # It says why the test cannot run.
    if sample.training:
        columns = _with_own_dummies(columns, sample)
    points = Standardised.of(columns, lambda rows: sample.block(rows).trials)
    # They are sorted by their covariance with p (1 - p), and then by their skewness. That with p
    # would often tie on training rows, and would change if the classes were swapped.
    keys, spread = np.zeros((2, len(columns))), sample.p * (1 - sample.p)
    spread /= max(spread.max(), 1e-300)
    for rows in points.blocks:
        z, trials = points(rows), sample.block(rows).trials
        keys += z * z * z @ trials, z @ (trials * spread[rows])
    order = np.lexsort(np.round(keys / sample.n, 7))
    return (points if standardize else Standardised.unchanged(columns)).only(order)


def _varies(column: Array) -> bool:
    return any(part.min() < part.max() for part in (column[:100], column))


def _with_own_dummies(columns: list[Array], sample: Sample) -> list[Array]:
    """A design's dummies, and their products, depend on which level is spelt first."""
    categories = [covariate.values for covariate in sample.covariates if covariate.levels]

    def is_within_one_level(column: Array) -> bool:
        return any(not _varies(codes[column != 0]) for codes in categories)

    own = [c for c in sample.covariates if c.levels or is_within_one_level(c.values)]
    dummies = [values for _, values in encode(own, sample.trials, sample.p)]
    return [column for column in columns if not is_within_one_level(column)] + dummies
