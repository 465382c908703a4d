"""The array type, and row blocks that keep temporaries small."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

EPSILON = float(np.finfo(np.float64).eps)
_CACHED_CELLS = 1 << 16
_FEWEST_ROWS = 1 << 10


def row_blocks(rows: int, width: int = 4) -> Iterator[slice]:
    """Slices over `rows` rows, sized so that a block of `width` columns stays in the cache."""
    step = max(_CACHED_CELLS // max(width, 4), _FEWEST_ROWS)
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def read_only(values: Array) -> Array:
    """A view that cannot be written to. The array itself keeps its flags."""
    view = values.view()
    view.flags.writeable = False
    return view


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Column means and standard deviations, as if each row were repeated `weights` times."""
    total = weights.sum()
    mean = weights @ values / total
    squares = sum(weights[rows] @ (values[rows] - mean) ** 2 for rows in row_blocks(len(values)))
    return mean, np.sqrt(squares / max(total - 1, 1))


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """For each level, the least value at which the cumulative share of weight reaches it."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order[np.searchsorted(cumulative, levels * cumulative[-1] * (1 - 1e-12))]]
