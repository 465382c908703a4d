"""The best factors to multiply a term by, from histograms of the residuals."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple, get_args

import numpy as np

from gofkit.toolkit import Array
from gofkit_builtin.scan.factors import BinnedFactor, BinnedTerm, Conditions, Factors, Kind, Offered
from gofkit_builtin.scan.histograms import SPAN, VARIANCE, Histograms, statistic_of
from gofkit_builtin.scan.residuals import Residuals

# For one kind of factor: each covariate's best merit; and a function from a covariate's position to
# that best factor, with its statistic.
_Choices = tuple[Array, Callable[[int], tuple[BinnedFactor, float]]]

# Allowing for the fit takes time in proportion to the covariates times its coefficients. Beyond
# this product, covariates are first ranked without it, and so many for each wanted term stay in.
_WIDE, _SHORTLISTED = 2500, 3


class OpenFactor(NamedTuple):
    """A factor of the covariate at `place` that is yet to be chosen, beside the `parent`'s."""

    parent: Sequence[BinnedFactor]
    place: int


class Extender:
    """Adds one factor to a term."""

    def __init__(self, covariates: Sequence[Factors], residuals: Residuals) -> None:
        self._covariates, self._of_own_fit = covariates, residuals.of_own_fit
        self._factors = _JoinedFactors(covariates, residuals.of_own_fit)
        self._offered = Offered.by(covariates)
        self._residuals = residuals
        self._is_wide = len(covariates) * residuals.span.shape[1] > _WIDE
        first = replace(residuals, span=residuals.span[:, :0]) if self._is_wide else residuals
        self._histograms = Histograms(covariates, covariates, first)
        self._histograms_of = cache(lambda j: Histograms([covariates[j]], covariates, residuals))

    def best(self, parent: Sequence[BinnedFactor], count: int) -> list[BinnedTerm]:
        """Of each kind of factor, the `count` best terms that add one to the parent's factors.

        Each covariate gives at most one of a kind. The best term comes first.
        """
        histogram, factors = self._histograms.of(parent), self._factors
        if self._is_wide:
            rough = self._best(factors, histogram, parent, _SHORTLISTED * count)
            places = list(dict.fromkeys(term.factors[-1].place for term in rough))
            among = [self._covariates[j] for j in sorted(places[: _SHORTLISTED * count])]
            if not among:
                return []
            histogram = Histograms(among, self._covariates, self._residuals).of(parent)
            factors = _JoinedFactors(among, self._of_own_fit)
        return self._best(factors, histogram, parent, count)

    def _best(
        self,
        factors: "_JoinedFactors",
        histogram: Array,
        parent: Sequence[BinnedFactor],
        count: int,
    ) -> list[BinnedTerm]:
        taken, found = {factor.place for factor in parent}, []
        for kind, cost in self._costs(parent).items():
            merits, make = factors.choices(kind, histogram, bool(parent))
            order = np.argsort(-merits.round(5), kind="stable")[: count + len(taken)].tolist()
            usable = [j for j in order if factors.places[j] not in taken and merits[j] > -np.inf]
            for factor, statistic in map(make, usable[:count]):
                found.append(BinnedTerm((*parent, factor), statistic, cost + factor.cost))
        return sorted(found, key=lambda term: -term.merit)

    def fill(self, open_factors: Sequence[OpenFactor]) -> list[list[BinnedTerm]]:
        """For each open factor, the best term with each kind of factor. The best comes first.

        One histogram is small, so they are all searched together.
        """
        if not open_factors:
            return []
        histogram = np.vstack([self._histograms_of(v.place).of(v.parent) for v in open_factors])
        among = [self._covariates[own.place] for own in open_factors]
        factors = _JoinedFactors(among, self._of_own_fit)
        choices = cache(lambda kind: factors.choices(kind, histogram, has_parent=True))

        def filled(j: int, parent: Sequence[BinnedFactor]) -> Iterator[BinnedTerm]:
            for kind, cost in self._costs(parent).items():
                merits, make = choices(kind)
                if merits[j] > -np.inf:
                    factor, statistic = make(j)
                    yield BinnedTerm((*parent, factor), statistic, cost + factor.cost)

        each = (filled(j, open_factor.parent) for j, open_factor in enumerate(open_factors))
        return [sorted(terms, key=lambda term: -term.merit) for terms in each]

    def _costs(self, parent: Sequence[BinnedFactor]) -> dict[Kind, float]:
        """The kinds of factor that may join these, each with the term's cost but for its own."""
        costs = {kind: self._offered.cost(parent, kind) for kind in get_args(Kind)}
        return {kind: cost for kind, cost in costs.items() if cost < math.inf}


class _JoinedFactors:
    """All factors of some covariates, whose bins are laid end to end as in their histogram."""

    def __init__(self, among: Sequence[Factors], of_own_fit: bool) -> None:
        self._among, self._of_own_fit = among, of_own_fit
        self._starts, self.places = np.cumsum([0, *map(len, among)]), [c.place for c in among]

    def choices(self, kind: Kind, histogram: Array, has_parent: bool) -> _Choices:
        if kind == "condition":
            return self._conditions(self._in_products if has_parent else self._alone, histogram)
        if kind == "slope":
            return self._curves(self._slopes, Factors.slope, histogram)
        if kind == "shape":
            return self._curves(self._shapes, Factors.shape, histogram)
        return self._levels(histogram)

    @cached_property
    def _alone(self) -> "_JoinedConditions":
        return _JoinedConditions([covariate.alone for covariate in self._among], self._starts)

    @cached_property
    def _in_products(self) -> "_JoinedConditions":
        return _JoinedConditions([covariate.in_products for covariate in self._among], self._starts)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        return self._joined([covariate.slopes for covariate in self._among])

    @cached_property
    def _shapes(self) -> tuple[Array, Array]:
        return self._joined([covariate.shapes for covariate in self._among])

    def _joined(self, curves: Sequence[Array]) -> tuple[Array, Array]:
        """The covariates' curves side by side, padded with zeros; and how many each has."""
        counts = np.array([len(own) for own in curves])
        joined = np.zeros((max(counts.max(), 1), self._starts[-1]))
        for own, start in zip(curves, self._starts, strict=False):
            joined[: len(own), start : start + own.shape[1]] = own
        return joined, counts

    def _conditions(self, joined: "_JoinedConditions", histogram: Array) -> _Choices:
        through = np.zeros((len(histogram) + 1, histogram.shape[1]))
        np.cumsum(histogram, axis=0, out=through[1:])
        sums = through.take(joined.stop, axis=0) - through.take(joined.start, axis=0)
        sums[:, VARIANCE:SPAN] += 1e-11 * through[-1, VARIANCE:SPAN]  # This bounds the rounding.
        statistic = statistic_of(sums)
        merit = (statistic - 2 * joined.cost).round(5)

        def make(j: int) -> tuple[BinnedFactor, float]:
            best = int(merit[joined.offsets[j] : joined.offsets[j + 1]].argmax())
            factor = self._among[j].condition(joined.each[j], best)
            return factor, float(statistic[joined.offsets[j] + best])

        return np.maximum.reduceat(merit, joined.offsets[:-1]), make

    def _curves(
        self,
        joined: tuple[Array, Array],
        factor: Callable[[Factors, int], BinnedFactor],
        histogram: Array,
    ) -> _Choices:
        curves, counts = joined
        statistic = np.empty((len(curves), len(counts)))
        for values, out in zip(curves[:, :, None], statistic, strict=True):
            products = values * histogram
            products[:, VARIANCE:SPAN] *= values
            out[:] = statistic_of(np.add.reduceat(products, self._starts[:-1]))

        def make(j: int) -> tuple[BinnedFactor, float]:
            best = int(statistic[: counts[j], j].round(5).argmax())
            return factor(self._among[j], best), float(statistic[best, j])

        merit = statistic.max(axis=0) - 2 * np.log(np.maximum(counts, 1))
        return np.where(counts > 0, merit, -np.inf), make

    def _levels(self, histogram: Array) -> _Choices:
        """The factor is each bin's estimated effect. Its test has as many df as bins are free."""
        score, variance, weight = histogram[:, :SPAN].T
        effect = score / np.maximum(variance, 1e-300)
        absorbed = histogram[:, SPAN:] / np.sqrt(np.maximum(weight, 1e-300))[:, None]
        free = (variance > 0) * (1 - np.einsum("ij,ij->i", absorbed, absorbed))
        squares, df = np.add.reduceat([score * effect, free], self._starts[:-1], axis=1)
        # Chernoff's exponent puts a chi-square of many df on the scale of one.
        ratio = np.maximum(squares / np.maximum(df, 1), 1)
        statistic = df * (ratio - 1 - np.log(ratio))

        def make(j: int) -> tuple[BinnedFactor, float]:
            own = slice(self._starts[j], self._starts[j + 1])
            df = _free_levels(absorbed[own][variance[own] > 0] * self._of_own_fit)
            factor = BinnedFactor(self._among[j].place, "levels", effect[own], 0.0, df=df)
            return factor, float(statistic[j])

        return np.where(df > 1.5, statistic, -np.inf), make


class _JoinedConditions:
    """The conditions of `each` covariate in one table, in which each begins at its offset."""

    def __init__(self, each: Sequence[Conditions], first_bins: Array) -> None:
        counts = [len(own.cost) for own in each]
        shift = np.repeat(first_bins[:-1], counts)
        self.each, self.offsets = each, np.cumsum([0, *counts])
        self.start = np.concatenate([own.start for own in each]) + shift
        self.stop = np.concatenate([own.stop for own in each]) + shift
        self.cost = np.concatenate([own.cost for own in each])


def _free_levels(absorbed: Array) -> int:
    """The bins, less the directions among them that the fit has all but absorbed."""
    left = np.ones(len(absorbed))
    left[: min(absorbed.shape)] -= np.linalg.svd(absorbed, compute_uv=False) ** 2
    return max(int((left > left.max() / 10).sum()), 1)
