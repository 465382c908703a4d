"""The order of p, its ties and its bins. Every rule but "rank_first" comes down to cut points."""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array, row_blocks

Rule: TypeAlias = Literal["rank", "quantile", "width", "rank_first", "stata", "sas"]
Binning: TypeAlias = Rule | tuple[float, ...]


def tie_width(p: Array) -> Array:
    """Compute how far a prediction may lie from p and still count as tied with it.

    Matrix products can give two identical rows predictions that are one bit apart. Very near 1,
    however, one bit is a real difference in the odds.

    Parameters
    ----------
    p : ndarray
        Probabilities.

    Returns
    -------
    ndarray
        The smaller of ``1e-12 * p`` and ``1e-6 * (1 - p)``.

    Examples
    --------
    >>> from gofkit.toolkit import tie_width
    >>> bool(abs(0.1 + 0.2 - 0.3) <= tie_width(0.3))
    True
    """
    return np.asarray(np.minimum(1e-12 * p, 1e-6 * (1 - p)))


def level_ends(sorted_p: Array) -> Array:
    """For each run of tied values in an ascending array, the position of its last member."""
    return np.flatnonzero(ends_a_level(sorted_p))


def ends_a_level(sorted_p: Array) -> Array:
    is_end = np.ones(len(sorted_p), dtype=bool)
    for rows in row_blocks(len(sorted_p) - 1):
        upper = sorted_p[rows.start + 1 : rows.stop + 1]
        is_end[rows] = upper - sorted_p[rows] > tie_width(upper)
    return is_end


def width_cuts(groups: int) -> Array:
    return np.arange(1, groups) / groups


def widened(cuts: Array, slack: float) -> Array:
    """Fixed cut points, moved past the values that rounding made of them."""
    return np.asarray(cuts + np.minimum(slack * cuts, (1 - cuts) / 2))


@lru_cache(maxsize=32)
def _around_cuts(n: int, groups: int, rule: str) -> Array:
    """Pairs of ranks that must not tie: the minimum with the first cut, and across each cut."""
    steps = np.arange(1, groups)
    last = steps * n // groups - 1 if rule == "rank" else steps * (n - 1) // groups
    return np.column_stack([np.append(0, last), np.append(last[0], last + 1)])


def cuts_from_rows(p: Array, groups: int, rule: str) -> Array:
    """The "rank" or "quantile" cut points of unweighted predictions."""
    sorted_p = np.sort(p)
    if len(p) > groups:
        around = sorted_p[_around_cuts(len(p), groups, rule)]
        if (around[:, 1] - around[:, 0] > tie_width(around[:, 1])).all():
            return around[1:, 0]
    ends = level_ends(sorted_p)
    return cuts_from_levels(sorted_p[ends], ends + 1, groups, rule)


def cuts_from_levels(levels: Array, cumulative: Array, groups: int, rule: str) -> Array:
    """The same, from the distinct predictions and the number of trials up to each."""
    n = int(cumulative[-1])
    steps = range(1, groups)
    if rule == "rank":
        # ceil(G * midrank / n) <= j is first + last <= 2jn / G, in whole numbers.
        twice_midrank = cumulative + 1
        twice_midrank[1:] += cumulative[:-1]
        chosen = np.searchsorted(twice_midrank, [2 * j * n // groups for j in steps], "right") - 1
        return np.unique(levels[chosen[chosen >= 0]])
    if rule == "stata":
        return np.unique(levels[cumulative.searchsorted([-(-j * n // groups) for j in steps])])
    if rule == "sas":
        return levels[_last_of_sas_groups(cumulative, groups)]
    below = np.array([j * (n - 1) // groups for j in steps])
    above = np.array([-(-j * (n - 1) // groups) for j in steps])
    # A quantile that equals the minimum merges with the lowest break, which is no cut.
    chosen = np.searchsorted(cumulative, below[above >= cumulative[0]], "right")
    return np.unique(levels[chosen])


def _last_of_sas_groups(cumulative: Array, groups: int) -> list[int]:
    """A block of ties joins a group that is short of its target, unless half would exceed it."""
    n = int(cumulative[-1])
    target, counts = (2 * n + groups) // (2 * groups), np.diff(cumulative, prepend=0)
    # Both conditions together, as a bound on the count before the block.
    needs = cumulative - counts + np.maximum(counts // 2, 1)
    lasts: list[int] = []
    while len(lasts) < groups - 1:
        first, done = (lasts[-1] + 1, cumulative[lasts[-1]]) if lasts else (0, 0)
        last = max(int(needs.searchsorted(done + target, "right")) - 1, first)
        if last >= len(cumulative) - 1:
            break
        lasts.append(last)
    return lasts[:-1] if lasts and 2 * groups * (n - cumulative[lasts[-1]]) < n else lasts


def assign(p: Array, cuts: Array) -> Array:
    """The bin of each prediction. Bins are closed on the right, up to rounding."""
    return cuts_below(p, cuts + tie_width(cuts))


def cuts_below(x: Array, cuts: Array) -> Array:
    """How many of the ascending cuts lie below each x."""
    # A binary search mispredicts its branches. A few vectorised comparisons are much faster, and
    # so is a search for values that come in order.
    is_few = len(cuts) <= 60
    index = np.empty(len(x), dtype=np.uint8 if is_few else np.intp)
    for rows in row_blocks(len(x)):
        if is_few:
            np.add.reduce((x[rows] > cuts[:, None]).view(np.uint8), 0, np.uint8, out=index[rows])
        else:
            order = np.argsort(x[rows])
            index[rows][order] = cuts.searchsorted(x[rows][order])
    return index


def assign_in_row_order(p: Array, groups: int) -> Array:
    """The bins of "rank_first"."""
    level = level_ends(np.sort(p)).searchsorted(p.argsort().argsort())
    rank = level.argsort(kind="stable").argsort() + 1
    return np.asarray((groups * rank - 1) // len(p))


def sort_by_p(y: Array, p: Array, counts: Array | None) -> tuple[Array, Array, Array | None]:
    """Events, p and trials, with one entry for each distinct p."""
    if counts is None:
        y, p = _sort_single_trials(y, p)
    else:
        order = np.argsort(p)
        y, p, counts = y[order], p[order], counts[order]
    is_end = ends_a_level(p)
    if is_end.all():
        return y, p, counts
    starts = np.flatnonzero(np.roll(is_end, 1))
    if counts is None:  # Millions of rows have a few ties by chance. Small integers spare memory.
        trials = np.diff(starts, append=len(p))
        trials = trials.astype(np.min_scalar_type(trials.max()))
    else:
        trials = np.add.reduceat(counts, starts, dtype=np.float64)
    return np.add.reduceat(y, starts, dtype=trials.dtype), p[is_end], trials


def _sort_single_trials(y: Array, p: Array) -> tuple[Array, Array]:
    # Probabilities sort like their bits, which leave room for a 0/1 y: this spares an argsort.
    keys = p.view(np.uint64) << np.uint64(1)
    keys |= y != 0
    keys.sort()
    events = keys.astype(np.uint8)
    events &= 1
    keys >>= np.uint64(1)
    return events, keys.view(np.float64)
