"""Boxes: the rows that meet a condition on each of a few covariates. And where best to cut them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array
from gofkit_builtin.scan.binning import Binned, gaps_by_name
from gofkit_builtin.scan.residuals import Residuals

# A cut may move past this share of the variance: a little more than one of the scan's bins.
_REACH = 0.08


@dataclass(frozen=True)
class Range:
    """The values of the covariate at `place` that are above `low`, and at most `high`.

    The values of a category are the codes of its levels. A gap is in no range.
    """

    place: int
    low: float
    high: float

    @classmethod
    def of(cls, covariate: Binned, start: int, stop: int) -> "Range":
        if covariate.covariate.levels is not None:
            return cls(covariate.place, start - 1, start)
        low = covariate.tops[start - 1] if start else -math.inf
        high = covariate.tops[stop - 1] if stop < len(covariate.tops) else math.inf
        return cls(covariate.place, float(low), float(high))


Box = tuple[Range, ...]


class Sharpened(NamedTuple):
    """`tried` is the number of boxes that `box` was picked from."""

    box: Box
    tried: int


def inside(sample: Sample, box: Sequence[Range], rows: slice | Array = slice(None)) -> Array:
    """Whether each of these rows is in the box."""
    found, gaps = np.ones(len(sample.p[rows]), dtype=bool), gaps_by_name(sample)
    for own in box:
        covariate = sample.covariates[own.place]
        x = covariate.values[rows]
        found &= (x > own.low) & (x <= own.high)
        if covariate.name in gaps:
            found &= gaps[covariate.name][rows] == 0
    return found


def sharpen(sample: Sample, residuals: Residuals, box: Box, slack: float = 0.0) -> Sharpened:
    """Move each cut, in turn, from the scan's grid to the best place nearby.

    Of the cuts whose chi-square is within `slack` of the best, the roundest number is taken.
    """
    ranges, tried = list(box), 1
    for j, own in enumerate(box):
        covariate, ends = sample.covariates[own.place], [own.low, own.high]
        for end, sign in enumerate((-1, 1)):
            if covariate.levels is None and math.isfinite(cut := ends[end]):
                ends[end] = sign * math.inf
                ranges[j] = Range(own.place, *ends)
                rows = np.flatnonzero(inside(sample, ranges))
                sums = residuals.score[rows], residuals.variance[rows]
                ends[end], count = _best_cut(covariate.values[rows], *sums, cut, sign, slack)
                ranges[j], tried = Range(own.place, *ends), tried * count
    return Sharpened(tuple(ranges), tried)


def _best_cut(
    x: Array, score: Array, variance: Array, cut: float, sign: int, slack: float
) -> tuple[float, int]:
    """The new cut, and the number tried. The box is below it if `sign` is 1, and else above."""
    values, codes = np.unique(x, return_inverse=True)
    if len(values) < 2:
        return cut, 1
    sums = np.array([np.bincount(codes, score), np.bincount(codes, variance)])
    # The sums over the box, for the cut after each value but the last.
    below, above = sums[:, :-1].cumsum(axis=1), np.flip(np.flip(sums[:, 1:], 1).cumsum(axis=1), 1)
    total, spread = below if sign == 1 else above
    now = int(np.clip(values.searchsorted(cut, "right") - 1, 0, len(values) - 2))
    near = np.flatnonzero(abs(spread - spread[now]) <= _REACH * sums[1].sum())
    # The error keeps its sign, or the box would come to stand for another finding.
    z = total[near] / np.sqrt(spread[near] + 1e-300) * (np.sign(total[now]) or 1)
    statistic = (z * abs(z)).round(6)
    order = np.argsort(-statistic, kind="stable")
    good = near[order[statistic[order] >= statistic.max() - slack]]
    return roundest(values[good], values[good + 1]), len(near)


def roundest(lows: Array, highs: Array) -> float:
    """The number with the fewest digits that is at least some low, and clear of its high."""
    # A column of float32 is compared in float32, where a cut just below a value would equal it.
    highs = highs - np.minimum(1e-6 * abs(highs), (highs - lows) / 2)
    coarsest = -math.floor(math.log10(max(abs(lows).max(), abs(highs).max()))) - 1
    for digits in range(coarsest, min(coarsest + 16, 300)):
        cuts = np.ceil((lows * 10.0**digits).round(6)) / 10.0**digits
        for j in np.flatnonzero(cuts < highs).tolist():
            if lows[j] <= (cut := float(f"{cuts[j]:.15g}")) < highs[j]:
                return cut + 0.0
    return float(lows[0])
