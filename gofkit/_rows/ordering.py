"""Orders of the rows that the order of the input cannot change."""

import numpy as np

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._rows import bins


def sort_by_p(y: Array, p: Array, counts: Array | None) -> tuple[Array, Array, Array | None]:
    """Events, p and trials, with one entry for each distinct p."""
    if counts is None:
        return _pool_single_trials(*_sort_single_trials(y, p))
    order = np.argsort(p)
    ends = bins.level_ends(p[order])
    starts = np.append(0, ends[:-1] + 1)
    events, trials = (np.add.reduceat(v[order], starts, dtype=np.float64) for v in (y, counts))
    return events, p[order[ends]], trials


def _sort_single_trials(y: Array, p: Array) -> tuple[Array, Array]:
    # Probabilities sort like their bits, which leave room for a 0/1 y: this spares an argsort.
    keys = p.view(np.uint64) << np.uint64(1)
    keys |= y != 0
    keys.sort()
    events = keys.astype(np.uint8)
    events &= 1
    keys >>= np.uint64(1)
    return events, keys.view(np.float64)


def _pool_single_trials(y: Array, p: Array) -> tuple[Array, Array, Array | None]:
    """Pools ties in place and in small integers, as millions of rows have a few by chance."""
    is_end = bins.ends_a_level(p)
    if is_end.all():
        return y, p, None
    events, trials, start, done = [], [], 0, 0
    for block in row_blocks(len(p)):
        if block.start == start and is_end[block].all():
            ends: Array | slice = block
            events.append(y[block])
            trials.append(np.ones(len(events[-1]), np.uint8))
        elif len(ends := block.start + np.flatnonzero(is_end[block])):
            sizes = np.diff(ends, prepend=start - 1)
            trials.append(sizes.astype(np.min_scalar_type(sizes.max())))
            events.append(
                np.add.reduceat(
                    y[start : ends[-1] + 1], ends + 1 - sizes - start, 0, trials[-1].dtype
                )
            )
        else:
            continue
        p[done : done + len(trials[-1])] = p[ends]
        start, done = start + int(trials[-1].sum()), done + len(trials[-1])
    levels = p[:done] if 2 * done > len(p) else p[:done].copy()
    return np.concatenate(events), levels, np.concatenate(trials)


def break_ties(order: Array, ends: Array, X: Array) -> tuple[Array, Array]:
    """Sort each run of `order` by the rows of X, and split it where they differ."""
    sizes = np.diff(ends, prepend=-1)
    tied = np.flatnonzero(np.repeat(sizes > 1, sizes))
    level = ends.searchsorted(tied)
    rows = order[tied]
    order[tied] = rows = rows[np.lexsort([*X[rows].T[::-1], level])]
    differs = (X[rows[1:]] != X[rows[:-1]]).any(axis=1)
    return order, np.union1d(ends, tied[:-1][differs])
