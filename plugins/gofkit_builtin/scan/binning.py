"""Each covariate in bins, with the factors that can be made of it. No outcome is read here."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, Covariate
from gofkit_builtin.scan.terms import Factor
from gofkit_builtin.trials import unless_single

# A number is cut at its sixteenths, and twice more in each tail.
_QUANTILES = np.concatenate([[0.01, 1 / 32], np.arange(1, 16) / 16, [31 / 32, 0.99]])
# A number may be a code. So each value is a level, if it has at most so many values, with so many
# trials to a value on average. By judgement.
_MOST_VALUES, _TRIALS_PER_VALUE = 1000, 10
# The shares of a number's conditions: one side of a cut, a band between two, and a single value.
_ALONE, _IN_PRODUCTS = (0.4, 0.45, 0.15), (0.9, 0.07, 0.03)
# Standardised values are clipped here, so that a few outliers do not decide a slope.
_CLIP = 4.0
# Above this correlation with its normal scores, a number's own values add no second slope.
_SAME_SLOPE = 0.98


@dataclass(frozen=True)
class Conditions:
    """Each runs from the bin `start` to the one before `stop`. `cost` is -log of its share."""

    start: Array
    stop: Array
    cost: Array


@dataclass(frozen=True, eq=False)
class Binned:
    """`codes` has each row's bin. A number's last bin holds its gaps, which meet no condition."""

    place: int
    covariate: Covariate
    codes: Array
    # The share of the trials in each bin. For a number, the greatest value in each but the last.
    shares: Array
    tops: Array
    alone: Conditions
    in_products: Conditions
    # Functions with a row each, and a column for each bin.
    slopes: Array
    shapes: Array

    def __len__(self) -> int:
        return len(self.shares)

    def condition(self, among: Conditions, index: int) -> Factor:
        start, stop, values = int(among.start[index]), int(among.stop[index]), np.zeros(len(self))
        values[start:stop] = 1
        return Factor(self.place, "condition", values, float(among.cost[index]), (start, stop))

    def slope(self, index: int) -> Factor:
        cost = float(np.log(len(self.slopes)))
        return Factor(
            self.place, "slope", self.slopes[index], cost, by_rank=len(self.slopes) - index > 1
        )

    def shape(self, index: int) -> Factor:
        return Factor(self.place, "shape", self.shapes[index], float(np.log(len(self.shapes))))

    def outside(self, factor: Factor, among: Conditions) -> list[Factor]:
        """The rest of the bins, below and above a condition's, where those are conditions too."""
        if factor.kind != "condition" or (self.covariate.levels is not None and len(self) > 2):
            return []
        start, stop = factor.bins
        is_below = (among.start == 0) & (among.stop == start)
        is_above = (among.start == stop) & (among.stop == among.stop.max())
        return [
            self.condition(among, index) for index in np.flatnonzero(is_below | is_above).tolist()
        ]


def bin_covariates(sample: Sample) -> list[Binned]:
    trials, gaps = unless_single(sample), gaps_by_name(sample)
    return [
        _number(place, covariate, gaps.get(covariate.name), trials, sample.n)
        if covariate.levels is None
        else _category(place, covariate, trials)
        for place, covariate in enumerate(sample.covariates)
    ]


def gaps_by_name(sample: Sample) -> dict[str, Array]:
    """For each number that has gaps, 1 in the rows where its value is only a filler."""
    return {c.gaps_of: c.values for c in sample.covariates if c.gaps_of is not None}


def _category(place: int, covariate: Covariate, trials: Array | None) -> Binned:
    sizes = np.bincount(covariate.values, trials)
    shares, count = sizes / sizes.sum(), len(sizes)
    levels = Conditions(np.arange(count), np.arange(count) + 1, np.full(count, np.log(count)))
    codes, none = covariate.values.astype(np.min_scalar_type(count)), np.empty((0, count))
    slopes = _standardised(np.arange(2.0), shares)[None] if count == 2 else none
    return Binned(place, covariate, codes, shares, np.empty(0), levels, levels, slopes, none)


def _number(
    place: int, covariate: Covariate, gaps: Array | None, trials: Array | None, n: int
) -> Binned:
    x = covariate.values
    known = slice(None) if gaps is None else gaps == 0
    values, sizes = _distinct(x[known], None if trials is None else trials[known])
    through = np.cumsum(sizes)
    # The positions among the values of those that a cut follows, and of the greatest.
    cuts = np.arange(len(values))
    if len(values) > len(_QUANTILES) + 1:
        cuts = np.union1d(through.searchsorted(_QUANTILES * through[-1] * (1 - 1e-12)), cuts[-1])
        # A cut follows a common value. It needs one before it as well, as for a top code.
        cuts = np.union1d(cuts, np.maximum(cuts[sizes[cuts] > through[-1] / 16] - 1, 0))
    is_code = len(values) <= min(_MOST_VALUES, through[-1] / _TRIALS_PER_VALUE)
    last = np.arange(len(values)) if is_code else cuts
    codes = values[last].searchsorted(x).astype(np.min_scalar_type(len(last)))
    if gaps is not None:
        codes[gaps > 0] = len(last)

    first = np.append(0, last[:-1] + 1)
    mass = np.add.reduceat(sizes, first)
    means = np.add.reduceat(sizes * (values - values[0]), first) / mass
    slopes, shapes = (np.pad(c, [(0, 0), (0, 1)]) for c in _curves(means, mass / through[-1]))
    shares = np.append(mass, max(n - through[-1], 0)) / n
    edges = np.append(0, last.searchsorted(cuts) + 1)
    singles = len(last) if len(last) > len(cuts) else 0
    alone = _ranges(edges, np.ones(len(cuts) - 1), 1, singles, _ALONE)
    # In a product, a small side leaves few rows and a large one changes little. So the cuts near
    # the middle get most of the share.
    below = through[cuts[:-1]] / through[-1]
    central = np.maximum(below * (1 - below), 1e-9)
    in_products = _ranges(edges, central, 1 + (len(edges) > 10), singles, _IN_PRODUCTS)
    return Binned(place, covariate, codes, shares, values[last], alone, in_products, slopes, shapes)


def _distinct(x: Array, trials: Array | None) -> tuple[Array, Array]:
    """The distinct values, ascending, and the trials at each."""
    if trials is None:
        return np.unique(x, return_counts=True)
    values, codes = np.unique(x, return_inverse=True)
    return values, np.bincount(codes, trials)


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
