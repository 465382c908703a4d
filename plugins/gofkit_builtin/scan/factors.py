"""The terms that the scan considers, their factors, and their shares of the significance level.

No outcome is read here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, CovariateBins

# A condition is an indicator of a range or a level. A slope rises with the covariate, and a shape
# bends. "levels" has a free effect in each bin.
Kind = Literal["condition", "slope", "shape", "levels"]

# The share of each form of term. Boxes get the most, as they are the most numerous. By judgement:
# halving a share raises the chi-square that a term needs by only 1.4.
_SHARES: dict[tuple[Kind, ...], float] = {
    ("condition",): 0.07,
    ("slope",): 0.01,
    ("shape",): 0.08,
    ("levels",): 0.08,
    ("condition", "condition"): 0.25,
    ("condition", "slope"): 0.06,
    ("slope", "slope"): 0.02,
    ("condition", "levels"): 0.02,
    ("levels", "slope"): 0.04,
    ("condition", "condition", "condition"): 0.29,
    ("condition", "condition", "slope"): 0.02,
    ("condition", "slope", "slope"): 0.02,
    ("slope", "slope", "slope"): 0.04,
}
MOST_FACTORS = max(map(len, _SHARES))
# The shares of a number's conditions: one side of a cut, a band between two, and a single value.
_ALONE, _IN_PRODUCTS = (0.4, 0.45, 0.15), (0.9, 0.07, 0.03)
# Standardised values are clipped here, so that a few outliers do not decide a slope.
_CLIP = 4.0
# Above this correlation with its normal scores, a number's own values add no second slope.
_SAME_SLOPE = 0.98


class Offered(NamedTuple):
    """How many covariates have a factor of each kind. All have a condition."""

    condition: int
    slope: int
    shape: int
    levels: int
    levels_and_slope: int

    @classmethod
    def by(cls, covariates: Sequence["Factors"]) -> "Offered":
        slope = np.array([len(own.slopes) > 0 for own in covariates])
        shape = np.array([len(own.shapes) > 0 for own in covariates])
        levels = np.array([(own.bins.shares > 0).sum() > 2 for own in covariates])
        counts = (int(has.sum()) for has in (slope, shape, levels, levels & slope))
        return cls(len(covariates), *counts)

    def cost(self, factors: Sequence["BinnedFactor"], added: Kind | None = None) -> float:
        """-log of a term's share. A factor of the kind `added` is counted, but not its own cost."""
        kinds = [factor.kind for factor in factors] + ([added] if added else [])
        return _cost_of_form(tuple(sorted(kinds)), self) + sum(f.cost for f in factors)


@dataclass(frozen=True, eq=False)
class BinnedFactor:
    """A function of the covariate at `place`, with a value for each of its bins.

    `cost` is -log of its share among that covariate's factors of this kind.
    """

    place: int
    kind: Kind
    values: Array
    cost: float
    # A condition's first bin, and the one after its last.
    bins: tuple[int, int] = (0, 0)
    # Whether a slope is linear in the covariate's normal scores, and not in its values.
    by_rank: bool = False
    # Above 1 for "levels", whose values are estimates.
    df: int = 1


@dataclass(frozen=True, eq=False)
class BinnedTerm:
    """`statistic` is the search's estimate of its chi-square, and `cost` is -log of its share."""

    factors: tuple[BinnedFactor, ...]
    statistic: float
    cost: float

    @property
    def merit(self) -> float:
        """About -2 log of the adjusted p-value. Rounded, so that rounding error breaks no tie."""
        return round(self.statistic - 2 * self.cost, 5)

    @property
    def places(self) -> frozenset[int]:
        return frozenset(factor.place for factor in self.factors)

    @property
    def conditions(self) -> tuple[BinnedFactor, ...]:
        conditions = (factor for factor in self.factors if factor.kind == "condition")
        return tuple(sorted(conditions, key=lambda factor: factor.place))

    @property
    def is_box(self) -> bool:
        """Whether it marks the rows that meet a condition on each of its covariates."""
        return all(factor.kind == "condition" for factor in self.factors)

    @property
    def df(self) -> int:
        return max(factor.df for factor in self.factors)


@cache
def _cost_of_form(kinds: tuple[Kind, ...], offered: Offered) -> float:
    """A form's share is split evenly over its terms. One without any leaves it to the rest."""
    if kinds not in _SHARES or not (ways := _ways(kinds, offered)):
        return math.inf
    total = sum(share for form, share in _SHARES.items() if _ways(form, offered))
    return math.log(ways * total / _SHARES[kinds])


def _ways(kinds: tuple[Kind, ...], offered: Offered) -> int:
    """In so many ways can factors of these kinds get different covariates."""
    if kinds == ("levels", "slope"):
        return offered.levels * offered.slope - offered.levels_and_slope
    conditions = kinds.count("condition")
    others = (math.comb(getattr(offered, k), kinds.count(k)) for k in set(kinds) - {"condition"})
    left = offered.condition - (len(kinds) - conditions)
    return math.prod(others) * math.comb(left, conditions) if left >= 0 else 0


@dataclass(frozen=True)
class Conditions:
    """Each runs from the bin `start` to the one before `stop`. `cost` is -log of its share."""

    start: Array
    stop: Array
    cost: Array


@dataclass(frozen=True, eq=False)
class Factors:
    """Those of the covariate at `place`. A number's missing values meet no condition."""

    place: int
    bins: CovariateBins
    alone: Conditions
    in_products: Conditions
    # Functions with a row each, and a column for each bin.
    slopes: Array
    shapes: Array

    def __len__(self) -> int:
        return len(self.bins)

    def take(self, rows: Array) -> "Factors":
        return replace(self, bins=replace(self.bins, codes=self.bins.codes[rows]))

    def condition(self, among: Conditions, index: int) -> BinnedFactor:
        start, stop, values = int(among.start[index]), int(among.stop[index]), np.zeros(len(self))
        values[start:stop] = 1
        return BinnedFactor(self.place, "condition", values, among.cost.item(index), (start, stop))

    def slope(self, index: int) -> BinnedFactor:
        cost = float(np.log(len(self.slopes)))
        by_rank = index < len(self.slopes) - 1
        return BinnedFactor(self.place, "slope", self.slopes[index], cost, by_rank=by_rank)

    def shape(self, index: int) -> BinnedFactor:
        return BinnedFactor(self.place, "shape", self.shapes[index], math.log(len(self.shapes)))

    def outside(self, factor: BinnedFactor, among: Conditions) -> list[BinnedFactor]:
        """The rest of the bins, below and above a condition's, where those are conditions too."""
        if factor.kind != "condition" or (self.bins.covariate.levels is not None and len(self) > 2):
            return []
        start, stop = factor.bins
        is_below = (among.start == 0) & (among.stop == start)
        is_above = (among.start == stop) & (among.stop == among.stop.max())
        return [self.condition(among, int(j)) for j in np.flatnonzero(is_below | is_above)]


def factors_of(sample: Sample) -> list[Factors]:
    return sample.cached(_all_factors, of_covariates=True)


def _all_factors(sample: Sample) -> list[Factors]:
    return [factors_at(place, bins) for place, bins in enumerate(sample.covariate_bins)]


def factors_at(place: int, bins: CovariateBins) -> Factors:
    return (_of_number if bins.covariate.levels is None else _of_category)(place, bins)


def _of_category(place: int, bins: CovariateBins) -> Factors:
    count = len(bins)
    levels = Conditions(bins.edges[:-1], bins.edges[1:], np.full(count, np.log(count)))
    none = np.empty((0, count))
    slopes = _standardised(np.arange(2.0), bins.shares)[None] if count == 2 else none
    return Factors(place, bins, levels, levels, slopes, none)


def _of_number(place: int, bins: CovariateBins) -> Factors:
    edges, shares = bins.edges, bins.shares[:-1] / bins.shares[:-1].sum()
    slopes, shapes = (np.pad(curves, [(0, 0), (0, 1)]) for curves in _curves(bins.means, shares))
    singles = len(shares) if len(shares) >= len(edges) else 0
    alone = _ranges(edges, np.ones(len(edges) - 2), 1, singles, _ALONE)
    # In a product, a small side leaves few rows and a large one changes little. So the cuts near
    # the middle get most of the share.
    below = np.cumsum(shares)[edges[1:-1] - 1]
    central = np.maximum(below * (1 - below), 1e-9)
    in_products = _ranges(edges, central, 1 + (len(edges) > 10), singles, _IN_PRODUCTS)
    return Factors(place, bins, alone, in_products, slopes, shapes)


def _ranges(
    edges: Array, weights: Array, every: int, singles: int, shares: tuple[float, ...]
) -> Conditions:
    """Both sides of each cut; the bands between every so many cuts; and `singles` single bins.

    Those three get the `shares`. The cuts split theirs by their `weights`.
    """
    inner, end = edges[1:-1], edges[-1]
    if not len(inner):  # One value, beside gaps.
        return Conditions(edges[:1], edges[1:], np.zeros(1))
    coarse = inner[every - 1 :: every]
    low, high = _pairs(len(coarse))
    starts = [0 * inner, inner, coarse[low], np.arange(singles)]
    stops = [inner, 0 * inner + end, coarse[high], np.arange(singles) + 1]
    parts = [np.tile(weights, 2), np.ones(len(low)), np.ones(singles)]
    each = np.concatenate([s * part / part.sum() for s, part in zip(shares, parts, strict=True)])
    return Conditions(np.concatenate(starts), np.concatenate(stops), -np.log(each / each.sum()))


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def _curves(means: Array, shares: Array) -> tuple[Array, Array]:
    """The slopes and the shapes of a number, from its bins' means and shares of the trials."""
    rank = np.clip(np.cumsum(shares) - shares / 2, 1e-4, 1 - 1e-4)
    score = _standardised(scipy.special.ndtri(rank), shares)
    value = _standardised(np.clip(_standardised(means, shares), -_CLIP, _CLIP), shares)
    slopes = [score, value] if shares @ (score * value) < _SAME_SLOPE else [value]
    if len(means) < 4:  # The levels have no more degrees of freedom than a shape would.
        return np.array(slopes), np.empty((0, len(means)))
    turns = np.pi * rank * np.arange(1, 9)[:, None]
    powers = [score, score**2, score**3 - 3 * score, value**2]
    shapes = np.vstack([powers, np.cos(turns), np.sin(turns[1:])])
    return np.array(slopes), shapes - (shapes @ shares)[:, None]


def _standardised(values: Array, shares: Array) -> Array:
    centred = values - shares @ values
    centred = centred / max(abs(centred).max(), 1e-300)
    return np.asarray(centred / max(np.sqrt(shares @ centred**2), 1e-300))
