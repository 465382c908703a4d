"""The search for a cut. The scan's bins have placed it roughly, and the rows nearby decide."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, CovariateBins, Term
from gofkit_builtin.scan.boxes import Box, as_step
from gofkit_builtin.scan.factors import BinnedFactor, factors_of
from gofkit_builtin.scan.histograms import Histograms, column, statistic_of
from gofkit_builtin.scan.residuals import Residuals, chi_square, residuals_of, searched, share_left

# The cuts whose chi-square is within this of the best form a 95% confidence set (Siegmund 1988).
# A faint box cannot spare so much for a round cut, and gives up only this share of its own.
_PLAUSIBLE, _SHARE_FOR_ROUNDING = 7.35, 0.1
# The best place for one cut depends on the others, so all are moved again, at most so often,
# until no move raises the chi-square by more than this share.
_MOST_ROUNDS, _SETTLED = 4, 0.02
_LOW, _HIGH = 0, 1


class Sharpened(NamedTuple):
    """The indicator of a box, its rows, and the number of boxes that it was picked from."""

    term: Term
    members: Array
    tried: int


@dataclass(eq=False)
class _Condition:
    """The values above `ends[_LOW]` and at most `ends[_HIGH]`. Those of a category are codes."""

    bins: CovariateBins
    ends: list[float]

    @classmethod
    def of(cls, bins: CovariateBins, factor: BinnedFactor) -> "_Condition":
        bounds = np.concatenate([[-math.inf], bins.tops[:-1], [math.inf]])
        return cls(bins, bounds[list(factor.bins)].tolist())

    def members(self, without: int | None = None) -> Array:
        """The rows that meet it, or that would `without` one of its ends."""
        x, gaps = self.bins.covariate.values, self.bins.gaps
        members = np.ones(len(x), dtype=bool) if gaps is None else gaps.values == 0
        if without != _LOW:
            members &= x > self.ends[_LOW]
        return members if without == _HIGH else members & (x <= self.ends[_HIGH])

    def as_term(self, members: Array) -> Term:
        covariate = self.bins.covariate
        x = covariate.values[members if members.any() else self.members()]
        if x.min() == x.max() and x[0] % 1 == 0:
            return Term.of(covariate).equals([x[0]], self.bins.gaps)
        return Term.of(covariate).within(self.ends[_LOW], self.ends[_HIGH], self.bins.gaps)


class _Profile(NamedTuple):
    """A box's chi-square for each place of one cut, from some of `lows` to before its high."""

    lows: Array
    highs: Array
    statistics: Array
    # Where the cut has been.
    now: int = 0

    @property
    def is_settled(self) -> bool:
        return bool(np.isclose(self.statistics[self.now], self.statistics.max(), _SETTLED))

    @property
    def best(self) -> float:
        return float(self.lows[self.statistics.argmax()])

    @property
    def roundest(self) -> float:
        """The roundest cut that the data cannot tell from the best."""
        largest = self.statistics.max()
        slack = min(_PLAUSIBLE, _SHARE_FOR_ROUNDING * abs(largest))
        plausible = np.flatnonzero(self.statistics >= largest - slack)
        plausible = plausible[np.argsort(-self.statistics[plausible], kind="stable")]
        return roundest(self.lows[plausible], self.highs[plausible])


def best_step(sample: Sample, place: int) -> tuple[Box, float]:
    """The upper side of the best of a number's coarse cuts, and its chi-square."""
    (covariates, residuals), edges = searched(sample), sample.covariate_bins[place].edges
    histogram = Histograms([covariates[place]], covariates, residuals).of(())
    below = np.cumsum(histogram, axis=0)[edges[1:-1] - 1]
    statistics = statistic_of(below).round(5)
    # The conditions start with the lower side of each cut, and then have the upper sides.
    own, best = covariates[place], len(below) + int(statistics.argmax())
    upper_side = own.condition(own.alone, best)
    return (upper_side,), float(statistics.max())


def sharpened(sample: Sample, box: Box, times: Sequence[BinnedFactor] = ()) -> Sharpened:
    """The box with its best round cuts; or with those for its product with the factors `times`."""
    if times:
        return _sharpened(sample, box, times)
    found, key = sample.cached(_no_boxes_yet), tuple((own.place, own.bins) for own in box)
    if key not in found:
        found[key] = _sharpened(sample, box, ())
    return found[key]


def _no_boxes_yet(_: Sample) -> dict[object, Sharpened]:
    """The repairs and the segments ask for the same few, so they are kept here."""
    return {}


def _sharpened(sample: Sample, box: Box, times: Sequence[BinnedFactor]) -> Sharpened:
    covariates, residuals = factors_of(sample), residuals_of(sample)
    if times:
        residuals = _weighted(residuals, column(times, covariates, slice(None)))
    conditions = [_Condition.of(covariates[factor.place].bins, factor) for factor in box]
    of_numbers = [own for own in conditions if own.bins.covariate.levels is None]
    cuts = [
        (own, end) for own in of_numbers for end in (_LOW, _HIGH) if math.isfinite(own.ends[end])
    ]
    is_step = not times and as_step(sample, box) is not None
    for _ in range(_MOST_ROUNDS):
        profiles = []
        for condition, end in cuts:
            rows = _members([other for other in conditions if other is not condition])
            profiles.append(_profile(residuals, condition, end, rows, is_step))
            condition.ends[end] = profiles[-1].best
        if all(profile.is_settled for profile in profiles):
            break
    for (condition, end), profile in zip(cuts, profiles, strict=True):
        condition.ends[end] = profile.roundest
    members = _members(conditions)
    term = math.prod((condition.as_term(members) for condition in conditions), start=Term())
    return Sharpened(term, members, math.prod(len(profile.lows) for profile in profiles))


def _members(conditions: Sequence[_Condition]) -> Array:
    return np.asarray(np.logical_and.reduce([condition.members() for condition in conditions]))


def _weighted(residuals: Residuals, z: Array) -> Residuals:
    some = z[residuals.some]
    score, variance = residuals.score * z, residuals.variance * z**2
    weight, span = residuals.weight * some**2, residuals.span * some[:, None]
    return replace(residuals, score=score, variance=variance, weight=weight, span=span)


def _profile(
    residuals: Residuals, condition: _Condition, end: int, others: Array, is_step: bool
) -> _Profile:
    """For the cuts within a bin of this one. `others` are the rows that the other conditions keep.

    Both sides of a step are one finding, and get one cut: that which is best for the smaller side.
    """
    bins, cut, x = condition.bins, condition.ends[end], condition.bins.covariate.values
    rows = others & condition.members(without=end)
    if is_step:
        end = _HIGH if bins.shares[:-1] @ (bins.tops <= cut) < 0.5 else _LOW
    grid = bins.tops[bins.edges[1:] - 1]
    place = int(grid.searchsorted(cut))
    low, high = grid[place - 2] if place > 1 else -math.inf, grid[min(place + 1, len(grid) - 1)]
    is_near = rows & (x >= low) & (x <= high)
    is_surely_inside = rows & (x < low if end == _HIGH else x > high)

    def sums(among: Array | slice, columns: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The near values in order; and the box's sums, for a cut before them and after each."""
        near, sure = np.flatnonzero(is_near[among]), is_surely_inside[among].astype(float)
        values = x[among][near]
        order, totals = np.argsort(values), []
        near = near[order]
        for own in columns:
            below = np.zeros((len(near) + 1, *own.shape[1:]))
            np.cumsum(own.take(near, axis=0), axis=0, out=below[1:])
            totals.append(sure @ own + (below if end == _HIGH else below[-1] - below))
        return values[order], totals

    values, (score, variance) = sums(slice(None), [residuals.score, residuals.variance])
    if not len(after := np.flatnonzero(values[1:] > values[:-1]) + 1):
        return _Profile(np.array([cut]), np.nextafter([cut], math.inf), np.zeros(1))
    lows, score = values[after - 1], score[after]
    some_values, of_some = sums(residuals.some, [residuals.weight, residuals.span])
    left = share_left(*of_some)[some_values.searchsorted(lows, "right")]
    statistics = chi_square(score, variance[after], left)
    # The error keeps its sign, or the box would come to stand for another finding.
    now = max(int(lows.searchsorted(cut, "right")) - 1, 0)
    statistics[score * score[now] < 0] *= -1
    return _Profile(lows, values[after], statistics.round(6), now)


def roundest(lows: Array, highs: Array) -> float:
    """The number with the fewest digits that is at least some low, and clear of its high."""
    # A column of float32 is compared in float32, where a cut just below a value would equal it.
    highs = highs - np.minimum(1e-6 * abs(highs), (highs - lows) / 2)
    coarsest = -math.floor(math.log10(max(abs(lows).max(), abs(highs).max(), 1e-300))) - 1
    for digits in range(coarsest, min(coarsest + 16, 300)):
        cuts = np.ceil((lows * 10.0**digits).round(6)) / 10.0**digits
        for j in np.flatnonzero(cuts < highs).tolist():
            if lows[j] <= (cut := float(f"{cuts[j]:.15g}")) < highs[j]:
                return cut + 0.0
    return float(lows[0])
