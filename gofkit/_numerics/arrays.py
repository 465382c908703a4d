"""The array type, and row blocks that keep temporaries small."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A stretch of rows, or their positions.
Some: TypeAlias = slice | Array

EPSILON = float(np.finfo(np.float64).eps)
_CACHED_CELLS = 1 << 15
_FEWEST_ROWS = 1 << 10
_HISTOGRAM_ROWS = 1 << 17
_LONG_BLOCK_ROWS, _LONG_BLOCK_CELLS = 1 << 13, 1 << 19
# From this many rows on, work goes block by block and keeps few arrays as long as the data.
LONG = 50_000


def row_blocks(rows: int, width: int = 4) -> list[slice]:
    """Slices over `rows` rows, sized so that a block of `width` columns stays in the cache."""
    if 0 < rows <= _FEWEST_ROWS:
        return [slice(0, rows)]
    step = max(_CACHED_CELLS // max(width, 4), _FEWEST_ROWS)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def long_blocks(rows: int, width: int) -> list[slice]:
    """Larger blocks, for work that makes many calls on each."""
    step = min(max(_LONG_BLOCK_CELLS // max(width, 1), _FEWEST_ROWS), _LONG_BLOCK_ROWS)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def scattered_rows(rows: int, every: int) -> Array:
    """One of every so many rows, ascending. A fixed stride would fall in step with panel data."""
    starts = np.arange(0, rows - every + 1, every)
    return starts + np.random.default_rng(0).integers(every, size=len(starts))


def stacked(columns: Sequence[Array], block: slice) -> Array:
    """A block of these columns, as the rows of one array."""
    return np.array([values[block] for values in columns], dtype=np.float64)


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest value, or NaN twice if there is a NaN."""
    if values.size > _CACHED_CELLS:
        return values.min(), values.max()
    # A third of the overhead, but it copies an array that is strided or read-only.
    return values.item(values.argmin()), values.item(values.argmax())


def column_extremes(columns: Sequence[Array]) -> list[tuple[float, float]]:
    """`extremes` of each. Taken together, the columns of a row-major table are read only once."""
    if not columns:
        return []
    blocks = (stacked(columns, block) for block in long_blocks(len(columns[0]), len(columns)))
    ends = np.array([(block.min(axis=1), block.max(axis=1)) for block in blocks])
    return list(zip(ends[:, 0].min(axis=0).tolist(), ends[:, 1].max(axis=0).tolist(), strict=True))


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


def ascending_order(values: Array) -> Array:
    """numpy.argsort for finite numbers, two or three times as fast if they are many."""
    if len(values) < LONG:
        return np.argsort(values)
    # Positive floats sort like their bits. The last bits make way for the row's position.
    keys = np.subtract(values, values.min(), dtype=np.float64).view(np.int64)
    low = (1 << (len(keys) - 1).bit_length()) - 1
    for block in row_blocks(len(keys)):
        keys[block] &= ~low & np.iinfo(np.int64).max
        keys[block] |= np.arange(block.start, block.stop)
    keys.sort()
    unsure = np.zeros(len(keys), dtype=bool)
    for block in row_blocks(len(keys) - 1):
        later = slice(block.start + 1, block.stop + 1)
        alike = keys[block] ^ keys[later] <= low
        unsure[later] = alike
        unsure[block] |= alike
    keys &= low
    close = values[keys[unsure]]
    if (close[1:] < close[:-1]).any():
        keys[unsure] = keys[unsure][np.argsort(close, kind="stable")]
    return np.asarray(keys)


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
