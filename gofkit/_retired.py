"""Names of `toolkit` that were released and keep working, but that gofkit no longer needs."""

import numpy as np

from gofkit._numerics.arrays import Array, row_blocks

# Nothing in gofkit reads this.
LONG = 50_000


def long_blocks(rows: int, width: int) -> list[slice]:
    """The same as `row_blocks`."""
    return row_blocks(rows, width)


def ascending_order(values: Array) -> Array:
    """The same as `numpy.argsort`."""
    return np.argsort(values)
