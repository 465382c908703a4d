"""Orders of the rows that the order of the input cannot change."""

import numpy as np

from gofkit._numerics.arrays import Array


def sort_by_p(y: Array, p: Array, counts: Array | None) -> tuple[Array, Array, Array | None]:
    if counts is not None:
        order = np.argsort(p)
        return y[order], p[order], counts[order]
    # Probabilities sort like their bits, which leave room for a 0/1 y: this spares an argsort.
    keys = p.view(np.uint64) << np.uint64(1)
    keys |= y != 0
    keys.sort()
    return (keys & np.uint64(1)).astype(np.float64), (keys >> np.uint64(1)).view(np.float64), None


def break_ties(order: Array, ends: Array, X: Array) -> tuple[Array, Array]:
    """Sort each run of `order` by the rows of X, and split it where they differ."""
    sizes = np.diff(ends, prepend=-1)
    tied = np.flatnonzero(np.repeat(sizes > 1, sizes))
    level = ends.searchsorted(tied)
    rows = order[tied]
    order[tied] = rows = rows[np.lexsort([*X[rows].T[::-1], level])]
    differs = (X[rows[1:]] != X[rows[:-1]]).any(axis=1)
    return order, np.union1d(ends, tied[:-1][differs])
