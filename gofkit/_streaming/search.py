"""What sums in bins show of independent holdout rows: boxes, segments and the total error."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.intervals import clopper_pearson
from gofkit._numerics.links import expit, logit
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._sample.sample import Sample
from gofkit._streaming.bin_sums import BinSums, Places
from gofkit._streaming.grid import Box, Grid, term_of
from gofkit._types.findings import Segment
from gofkit._types.result import LEVEL

# The widths of the bands, in bins, in a box of one, two and three conditions; and their share of a
# number's weight.
_WIDTHS, _SHARE_OF_BANDS = {1: range(1, 100), 2: (1, 2, 4, 8), 3: (1,)}, 0.2
# The boxes that are considered, and the most that are listed.
_CONSIDERED, _LISTED = 48, 10
# The tail of each lower bound of the error. There are six, beside the curve's and the sample's.
_LOWER_TAIL = 0.0015


class Lead(NamedTuple):
    """`cost` is -log of the box's share of the level, and `log_bound` adds its log p-value."""

    log_bound: float
    box: Box
    cost: float
    z: float

    @property
    def pvalue(self) -> float:
        return -math.expm1(-math.exp(min(self.log_bound, 10)))


@cache
def conditions(end: int, is_category: bool, order: int) -> tuple[list[Any], Array, Array]:
    """Their ranges of bins, a row of indicators for each, and -log of their weights."""
    sides, bands = [(j, j + 1) for j in range(1, end)], []
    if not is_category:
        sides = [(0, 1), *(side for j in range(2, end) for side in ((1, j), (j, end)))]
        bands = [(j, j + width) for width in _WIDTHS[order] for j in range(2, end - width)]
    shares = [(1 - _SHARE_OF_BANDS) / len(sides) for _ in sides]
    shares += [_SHARE_OF_BANDS / len(bands) for _ in bands]
    start, stop = np.array(sides + bands).T[..., None]
    inside = (np.arange(end) >= start) & (np.arange(end) < stop)
    return sides + bands, inside * 1.0, -np.log(np.array(shares) / sum(shares))


def _searched(sums: BinSums) -> list[Places]:
    """The segments, which stand alone, come last in the grid."""
    return [at for at in sums.tables if len(at) == 1 or (at and not sums.grid[at[-1]].is_segment)]


def _boxes(grid: Grid, places: Places, moments: Array, by: int) -> tuple[list[Any], Array, Array]:
    """The conditions on each covariate, and the cost and the moments of each box of them.

    A box's indicator is centred `by` its share of one moment in each stratum, so that a common
    level cancels. Each of m covariates weighs w = log(2) / m, so all sets weigh (1 + w)^m - 1 < 1.
    """
    totals = moments.sum(axis=tuple(range(1, len(places) + 1)))
    ranges, cost = [], np.zeros(())
    for axis, own in enumerate((grid[place] for place in places), 1):
        bins, inside, costs = conditions(len(own), bool(own.labels), len(places))
        moments = np.moveaxis(np.tensordot(inside, moments, (1, axis)), 0, axis)
        cost = np.add.outer(cost, costs + own.cost + math.log(len(grid) / math.log(2)))
        ranges.append(bins)
    share = moments[by] / (totals[by] + 1e-300)
    moments[1] -= share * totals[1]
    for square in (0, 2):
        moments[square] = abs(moments[square] * (1 - 2 * share) + totals[square] * share**2)
    return ranges, cost, moments


def _design(p: Array) -> Array:
    """That of a shift and slope. Certain predictions must not steer it."""
    return np.stack([logit(p).clip(-12, 12), np.ones(p.shape)], axis=-1)


def line_of(cells: Sample) -> Array | None:
    fit = fit_binomial(_design(cells.p), cells.y, cells.trials, np.zeros(len(cells)))
    return np.linalg.lstsq(_design(cells.p), fit.linear_predictor)[0] if fit.converged else None


def _moments(table: Array, line: Array | None = None) -> Array:
    """The trials, the residual and its variance, with all strata as one."""
    trials, events, expected = table
    p = (expected / (trials + 1e-300)).clip(0, 1)
    p = p if line is None else expit(_design(p) @ line)
    return np.asarray(np.sum([trials, events - trials * p, trials * p * (1 - p)], -1)[..., None])


def _z(moments: Array) -> Array:
    """In the form of Bernstein's inequality, so that a few unlikely outcomes show little."""
    _, residual, variance = moments[..., 0]
    return np.asarray(residual / np.sqrt(variance + abs(residual) / 3 + 1e-9))


def _log_tail(z: Array) -> Array:
    return np.asarray(math.log(2) + scipy.special.log_ndtr(-abs(z)))


def leads_of(sums: BinSums, line: Array | None = None) -> list[Lead]:
    """The best boxes in each table that err each way, the most significant first.

    The residuals are those after the shift and slope `line`, or every box would show these.
    """
    leads = set()
    for places in _searched(sums):
        ranges, cost, moments = _boxes(sums.grid, places, _moments(sums.tables[places], line), by=2)
        z = _z(moments)
        for merit in ((sign * z * abs(z) - 2 * cost).round(5).ravel() for sign in (1, -1)):
            for best in [merit.argmax()] if places[1:] else np.argsort(-merit, kind="stable")[:4]:
                at: Any = np.unravel_index(best, cost.shape)
                box: Any = tuple((j, *own[k]) for j, own, k in zip(places, ranges, at, strict=True))
                leads.add(Lead(round(float(_log_tail(z[at]) + cost[at]), 5), box, cost[at], z[at]))
    return sorted(leads)[:_CONSIDERED]


def _overlaps(sums: BinSums, boxes: Sequence[Box]) -> Array:
    """The share of the trials in both of two boxes, from how their conditions overlap in pairs."""

    @cache
    def share(*box: tuple[int, int, int]) -> float:
        return float(sums.inside(box)[0].sum() / sums.tables[()][0].sum()) + 1e-12

    def overlap(first: Box, second: Box) -> float:
        lift = math.prod(share(a, b) / share(a) / share(b) for a in first for b in second)
        most = min(share(*first), share(*second))
        return most if first == second else min(share(*first) * share(*second) * lift, most)

    return np.array([[overlap(a, b) for a in boxes] for b in boxes])


def segments_of(sums: BinSums, leads: Sequence[Lead]) -> list[Segment]:
    """Those that are wrong as they stand, and mostly still wrong after those before them."""
    _, boxes, costs, first = zip(*leads, strict=True)
    counts, overlaps = np.stack(list(map(sums.inside, boxes)), axis=1), _overlaps(sums, boxes)
    # A box moves the shift and slope, which then err elsewhere. So their part is left out.
    trials, _, expected = sums.tables[()] + 1e-300
    design = _design(expected / trials)
    along, gram = counts[0] @ design, (design.T * trials) @ design
    left = overlaps - along @ np.linalg.pinv(gram) @ along.T / trials.sum()
    deviations = np.sqrt(left.diagonal().clip(1e-12))
    left, segments = left / np.outer(deviations, deviations), list[Segment]()
    plain, score = _z(_moments(counts)), np.array(first)
    while len(segments) < _LISTED:
        z = score / np.sqrt(left.diagonal().clip(1e-9))
        is_new = (z * plain > 0) & (2 * z**2 >= np.square(first)) & (left.diagonal() > 0.5)
        bounds = np.where(is_new, np.maximum(_log_tail(plain), _log_tail(z)) + costs, np.inf)
        j = int(bounds.round(5).argmin())
        if bounds[j] > math.log(LEVEL) and (segments or not is_new[j]):
            break
        n, events, expected = counts[:, j].sum(axis=1).tolist()
        critical = -scipy.special.ndtri(LEVEL / 2 * math.exp(-costs[j]))
        ends = (end - expected / n for end in clopper_pearson(events / n, n, critical))
        term, pvalue = term_of(boxes[j], sums.grid), -math.expm1(-math.exp(bounds[j]))
        segments.append(Segment(term, round(n), round(events), expected, pvalue, *ends))
        slopes = left[j] / left[j, j]
        score, left = score - slopes * score[j], left - np.outer(slopes, left[j])
    return segments


def total_error_of(sums: BinSums) -> dict[str, float]:
    """The largest along a table's cells, a sum of the covariates' effects, or the strata and a box.

    The last two are tried as errors in p; and in the log-odds, where they grow with the variance.
    """
    trials, _, expected = sums.tables[()]
    p = expected / (trials + 1e-300)
    v = p * (1 - p)
    # The variance is bounded by its tangent at each stratum's mean, so that all tables agree on it.
    moments = {
        places: np.array([n, events - sum_p, sum_p * (1 - p) ** 2 + (n - sum_p) * p**2])
        for places, (n, events, sum_p) in sums.tables.items()
    }
    scales = [scale ** np.array([[2], [1], [2]]) for scale in (p**0, v / (v.max() or 1))]
    ends = [_explained(_as_matrices(sums, moments, weights)) for weights in scales]
    of_strata = _in_cells(moments[()], _LOWER_TAIL)
    for places in _searched(sums):
        _, cost, of_boxes = _boxes(sums.grid, places, moments[places], by=0)
        critical = -scipy.special.ndtri(_LOWER_TAIL / 2 * np.exp(-cost))
        for weights in scales:
            length, residual, variance = map(np.matmul, of_boxes, weights)
            least = (abs(residual) - critical * np.sqrt(variance + abs(residual) / 3)).clip(0)
            most = abs(residual) + NORMAL_QUANTILE * np.sqrt(variance)
            squares = (residual**2 - (1 + cost) * variance) * (least > 0), least**2, most**2
            ends.append(of_strata + [(own / length.clip(1e-3)).max() for own in squares])
    # The surest estimate counts. The many cells of a table are noisy, so only then does its end.
    in_cells = [_in_cells(moments[at], _LOWER_TAIL / len(moments)) for at in _searched(sums)]
    estimate, lower, upper = max([np.zeros(3), *ends, *in_cells], key=lambda own: own[1])
    upper = max(upper, *(own[2] for own in ends))
    found = estimate, lower, upper, moments[()][2].sum() / trials.sum()
    names = "estimate", "lower", "upper", "standard_error"
    return dict(zip(names, np.sqrt(found / trials.sum()).tolist(), strict=True))


def _as_matrices(sums: BinSums, moments: dict[Places, Array], weights: Array) -> Array:
    """Each of the moments, with a row and a column for each stratum and each bin."""
    sizes = [len(sums.strata) + 1, *map(len, sums.grid)]
    strata, *spans = (slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))
    matrices, diagonals = np.zeros((3, sum(sizes), sum(sizes))), [moments[()] * weights]
    for j, span in enumerate(spans):
        matrices[:, span, strata] = moments[j,] * weights[:, None]
        diagonals.append(matrices[:, span].sum(axis=2))
        for k in range(j):
            matrices[:, spans[k], span] = (moments[k, j] * weights[:, None, None]).sum(axis=3)
    matrices += matrices.mT + np.hstack(diagonals)[..., None] * np.eye(sum(sizes))
    return matrices


def _explained(matrices: Array) -> Array:
    """The sum of squares that the indicators explain beyond chance, and its interval."""
    scale = 1 / np.sqrt(matrices[0].diagonal() + 1e-300)
    gram, variance = matrices[::2] * scale * scale[:, None]
    inverse, score = np.linalg.pinv(gram, 1e-9, hermitian=True), matrices[1].diagonal() * scale
    effects, by_chance = inverse @ score, inverse @ variance
    of_noise, of_effects = 2 * (by_chance * by_chance.T).sum(), 4 * effects @ variance @ effects
    return _ends(score @ effects - by_chance.trace(), of_noise, of_effects, _LOWER_TAIL)


def _in_cells(moments: Array, tail: float) -> Array:
    """The same for cells that share no rows. In a small cell, a rare event adds much noise."""
    trials, residual, variance = (own[moments[0] > 0] for own in moments)
    of_noise = ((2 * variance**2 + variance) / trials**2).sum()
    of_effects = 4 * (residual / trials) ** 2 @ variance
    return _ends(((residual**2 - variance) / trials).sum(), of_noise, of_effects, tail)


def _ends(square: float, of_noise: float, of_effects: float, tail: float) -> Array:
    """From two parts of its variance. The effects' part includes their own noise twice over."""
    noise, critical = math.sqrt(max(of_effects - of_noise, of_noise)), -scipy.special.ndtri(tail)
    lower = square - critical * noise
    return np.array([square, lower, max(square, 0) + NORMAL_QUANTILE * noise]).clip(0)
