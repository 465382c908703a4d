"""Predictions that were stored with fewer digits than float64 has."""

import numpy as np

from gofkit._numerics.arrays import Array

# Half a unit in the last place from storing, and one or two from computing.
SINGLE_SLACK = 2 * float(np.finfo(np.float32).eps)
_HALF_SLACK = float(np.finfo(np.float16).eps) / 2
# Among more distinct values than this, neighbouring float32 values meet by chance.
_MOST_LEVELS = 20_000


def slack_of(p: Array, stored: np.dtype[np.generic]) -> float:
    """The relative error that p may have from its storage.

    It is judged by the values, as float32 often arrives converted: in a list, a file or a frame.
    """
    if stored == np.float16:
        return _HALF_SLACK
    first = p.item(0)
    if abs(first) > 2 or first != float(np.float32(first)):
        return 0.0
    with np.errstate(over="ignore", under="ignore"):
        single = all((part.astype(np.float32) == part).all() for part in (p[:100], p))
    return SINGLE_SLACK if single else 0.0


def join_neighbours(p: Array) -> Array:
    """Give one value to float32 predictions that differ only in their last bits."""
    if len(np.unique(p[: 2 * _MOST_LEVELS])) > _MOST_LEVELS:
        return p
    values = np.unique(p)
    reach = np.minimum(SINGLE_SLACK * values, 1e-3 * (1 - values))
    starts = np.flatnonzero(np.append(True, np.diff(values) > reach[1:]))
    if not len(starts) < len(values) <= _MOST_LEVELS:
        return p
    sizes = np.diff(starts, append=len(values))
    lowest, highest = values[starts], values[starts + sizes - 1]
    # A long chain of neighbours is a crowded range, not one value.
    is_one = np.repeat(highest - lowest <= 2 * reach[starts], sizes)
    return np.where(is_one, np.repeat(lowest, sizes), values)[values.searchsorted(p)]
