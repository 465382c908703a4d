"""The array type, and row blocks that keep temporaries small."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
_CACHED_CELLS = 1 << 15
_FEWEST_ROWS = 1 << 10
_HISTOGRAM_ROWS = 1 << 17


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


def has_nan(values: Array) -> bool:
    return math.isnan(values.min() if values.size > _CACHED_CELLS else values.item(values.argmin()))


def order_statistics(p: Array, ranks: Array) -> Array:
    """np.sort(p)[ranks] for probabilities, by sorting only the cells that hold a rank."""
    bits, blocks = p.view(np.uint64), range(0, len(p), _HISTOGRAM_ROWS)

    def cells(start: int) -> Array:
        # Probabilities sort like their bits. The mask clears the sign of a negative zero.
        return (bits[start : start + _HISTOGRAM_ROWS] >> np.uint64(46)).view(np.int64) & 0xFFFF

    counts = sum(
        (np.bincount(cells(start), minlength=1 << 16) for start in blocks), np.zeros(1, int)
    )
    holders = np.cumsum(counts).searchsorted(ranks, "right")
    wanted = np.zeros(len(counts), dtype=bool)
    wanted[holders] = True
    parts = [
        p[start : start + _HISTOGRAM_ROWS].compress(wanted.take(cells(start))) for start in blocks
    ]
    skipped = np.cumsum(counts * ~wanted)[holders]
    return np.asarray(np.sort(np.concatenate(parts))[ranks - skipped])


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
