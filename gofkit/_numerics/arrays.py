"""The array type, and row blocks that keep temporaries small."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
_CACHED_CELLS = 1 << 15
_FEWEST_ROWS = 1 << 10


def row_blocks(rows: int, width: int = 4) -> list[slice]:
    """Slices over `rows` rows, sized so that a block of `width` columns stays in the cache."""
    if 0 < rows <= _FEWEST_ROWS:
        return [slice(0, rows)]
    step = max(_CACHED_CELLS // max(width, 4), _FEWEST_ROWS)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest value, or NaN twice if there is a NaN."""
    if values.size > _CACHED_CELLS:
        return values.min(), values.max()
    # A third of the overhead, but it copies an array that is strided or read-only.
    return values.item(values.argmin()), values.item(values.argmax())


def read_only(values: Array) -> Array:
    """A view that cannot be written to. The array itself keeps its flags."""
    view = values.view()
    view.setflags(write=False)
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
    return np.asarray(
        values[order[np.searchsorted(cumulative, levels * cumulative[-1] * (1 - 1e-12))]]
    )
