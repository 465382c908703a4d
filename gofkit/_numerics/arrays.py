"""The array type, and row blocks that keep temporaries small."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A stretch of rows, or their positions.
Some: TypeAlias = slice | Array

EPSILON = float(np.finfo(np.float64).eps)
# A block has about this many entries, to stay in the processor's cache. Its rows are within the
# bounds, as NumPy's overhead for each call would count with fewer. Set in the benchmark.
_BLOCK_ENTRIES, _BLOCK_ROWS = 1 << 18, (1 << 10, 1 << 13)
# The block in which a plugin's columns are computed for a fit. It is long, so that a function that
# centres or scales its input sees the whole of a modest sample.
PLUGIN_ROWS = 1 << 16


def row_blocks(rows: int, width: int = 4) -> list[slice]:
    """Slices over `rows` rows, for work on `width` columns. A small sample is one block."""
    fewest, most = _BLOCK_ROWS
    if 0 < rows <= fewest:
        return [slice(0, rows)]
    return blocks_of(min(max(_BLOCK_ENTRIES // max(width, 1), fewest), most), rows)


def blocks_of(step: int, rows: int) -> list[slice]:
    """Slices of `step` rows, for work whose cost for each block does not depend on its length."""
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def scattered_rows(rows: int, every: int) -> Array:
    """One of every so many rows, ascending. A fixed stride would fall in step with panel data."""
    starts = np.arange(0, rows - every + 1, every)
    return starts + np.random.default_rng(0).integers(every, size=len(starts))


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest value, or NaN twice if there is a NaN."""
    if values.flags.carray:  # These have a third of the overhead, but would copy any other array.
        return values.item(values.argmin()), values.item(values.argmax())
    return values.min(), values.max()


def has_nan(values: Array) -> bool:
    return math.isnan(values.item(values.argmin()) if values.flags.carray else values.min())


def order_statistics(p: Array, ranks: Array) -> Array:
    """np.sort(p)[ranks] for probabilities, by sorting only the cells that hold a rank."""
    bits, blocks = p.view(np.uint64), blocks_of(1 << 17, len(p))

    def cells(block: slice) -> Array:
        # Probabilities sort like their bits. The mask clears the sign of a negative zero.
        return (bits[block] >> np.uint64(46)).view(np.int64) & 0xFFFF

    counts = np.asarray(sum(np.bincount(cells(block), minlength=1 << 16) for block in blocks))
    holders = np.cumsum(counts).searchsorted(ranks, "right")
    wanted = np.zeros(len(counts), dtype=bool)
    wanted[holders] = True
    parts = [p[block].compress(wanted.take(cells(block))) for block in blocks]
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
