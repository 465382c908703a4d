"""The best factors to multiply a term by, from histograms of the residuals."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import get_args

import numpy as np
import scipy

from gofkit.toolkit import Array, row_blocks
from gofkit_builtin.scan.binning import Binned, Conditions
from gofkit_builtin.scan.residuals import Residuals
from gofkit_builtin.scan.terms import Factor, Kind, Term, cost_of

# If the fit leaves less than this share of a term's variance, the model as good as has that term.
_LEFT_BY_FIT = 0.002
# The entries of one sparse matrix. Each is slow to set up, so they are large.
_ENTRIES = 1 << 17
# The columns of a histogram. Those of the fit's span follow.
_SCORE, _VARIANCE, _WEIGHT, _SPAN = range(4)

# For one kind of factor: each covariate's best merit; and a function from a covariate's position to
# that best factor, with its statistic.
_Choices = tuple[Array, Callable[[int], tuple[Factor, float]]]


def column(factors: Sequence[Factor], covariates: Sequence[Binned], rows: slice | Array) -> Array:
    """Some rows of the product of the factors."""
    first, *others = (f.values.take(covariates[f.place].codes[rows]) for f in factors)
    for values in others:
        first *= values
    return first


class Extender:
    """Finds the factors among some of the covariates. Their bins are laid end to end."""

    def __init__(self, among: Sequence[Binned], every: Sequence[Binned], residuals: Residuals):
        self._among, self._every, self._residuals = among, every, residuals
        self._starts = np.cumsum([0, *map(len, among)])
        self._codes = np.empty(
            (len(residuals.score), len(among)), np.min_scalar_type(self._starts[-1])
        )
        for rows in row_blocks(*self._codes.shape):
            block = np.array([covariate.codes[rows] for covariate in among], self._codes.dtype)
            self._codes[rows] = block.T + self._starts[:-1].astype(self._codes.dtype)

    def best(self, parent: Sequence[Factor], count: int) -> list[Term]:
        """Of each kind of factor, the `count` best terms that add one to the parent's factors.

        Each covariate gives at most one of a kind.
        """
        histogram, taken, found = self._histogram(parent), {f.place for f in parent}, []
        for kind in get_args(Kind):
            if (cost := cost_of(parent, len(self._every), kind)) == math.inf:
                continue
            merits, make = self._choices(kind, histogram, bool(parent))
            order = np.argsort(-merits.round(5), kind="stable")[: count + len(taken)].tolist()
            usable = [j for j in order if self._among[j].place not in taken and merits[j] > -np.inf]
            for factor, statistic in map(make, usable[:count]):
                found.append(Term((*parent, factor), statistic, cost + factor.cost))
        return sorted(found, key=lambda term: -term.merit)

    def _choices(self, kind: Kind, histogram: Array, has_parent: bool) -> _Choices:
        if kind == "condition":
            return self._conditions(self._in_products if has_parent else self._alone, histogram)
        if kind == "slope":
            return self._curves(self._slopes, Binned.slope, histogram)
        if kind == "shape":
            return self._curves(self._shapes, Binned.shape, histogram)
        return self._levels(histogram)

    def _histogram(self, parent: Sequence[Factor]) -> Array:
        """For each bin, the parent's sums of the columns _SCORE to _SPAN."""
        r = self._residuals
        is_inside = np.ones(len(r.score), dtype=bool)
        for factor in (factor for factor in parent if factor.kind == "condition"):
            codes, (start, stop) = self._every[factor.place].codes, factor.bins
            is_inside &= (codes >= start) & (codes < stop)
        rows, of_some = np.flatnonzero(is_inside), np.flatnonzero(is_inside[r.some])
        sums = np.column_stack([r.score.take(rows), r.variance.take(rows)])
        of_fit = np.column_stack([r.weight.take(of_some), r.span.take(of_some, axis=0)])
        if slopes := [factor for factor in parent if factor.kind != "condition"]:
            z, z_of_some = (column(slopes, self._every, at) for at in (rows, r.some[of_some]))
            sums *= z[:, None]
            sums[:, _VARIANCE] *= z
            of_fit *= z_of_some[:, None]
            of_fit[:, 0] *= z_of_some
        if r.is_subsampled:
            return np.hstack([self._by_bin(rows, sums), self._by_bin(r.some[of_some], of_fit)])
        return self._by_bin(rows, np.hstack([sums, of_fit]))

    def _by_bin(self, rows: Array, values: Array) -> Array:
        totals, width = np.zeros((self._starts[-1], values.shape[1])), len(self._among)
        step = _ENTRIES // width + 1
        for block in (slice(start, start + step) for start in range(0, len(rows), step)):
            bins = self._codes.take(rows[block], axis=0).ravel().astype(np.int32)
            starts = np.arange(0, len(bins) + 1, width, dtype=np.int32)
            shape = len(totals), len(starts) - 1
            totals += (
                scipy.sparse.csc_array((np.ones(len(bins)), bins, starts), shape) @ values[block]
            )
        return totals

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
        statistic = _statistic(sums, 1e-11 * through[-1])
        merit = (statistic - 2 * joined.cost).round(5)

        def make(j: int) -> tuple[Factor, float]:
            best = int(merit[joined.offsets[j] : joined.offsets[j + 1]].argmax())
            factor = self._among[j].condition(joined.each[j], best)
            return factor, float(statistic[joined.offsets[j] + best])

        return np.maximum.reduceat(merit, joined.offsets[:-1]), make

    def _curves(
        self, joined: tuple[Array, Array], factor: Callable[[Binned, int], Factor], histogram: Array
    ) -> _Choices:
        curves, counts = joined
        statistic = np.empty((len(curves), len(counts)))
        for values, out in zip(curves[:, :, None], statistic, strict=True):
            products = values * histogram
            products[:, _VARIANCE:_SPAN] *= values
            out[:] = _statistic(np.add.reduceat(products, self._starts[:-1]), np.zeros(_SPAN))

        def make(j: int) -> tuple[Factor, float]:
            best = int(statistic[: counts[j], j].round(5).argmax())
            return factor(self._among[j], best), float(statistic[best, j])

        merit = statistic.max(axis=0) - 2 * np.log(np.maximum(counts, 1))
        return np.where(counts > 0, merit, -np.inf), make

    def _levels(self, histogram: Array) -> _Choices:
        """The factor is each bin's estimated effect. Its test has as many df as bins are free."""
        score, variance, weight = histogram[:, :_SPAN].T
        effect = score / np.maximum(variance, 1e-300)
        absorbed = histogram[:, _SPAN:] / np.sqrt(np.maximum(weight, 1e-300))[:, None]
        free = (variance > 0) * (1 - np.einsum("ij,ij->i", absorbed, absorbed))
        squares, df = np.add.reduceat([score * effect, free], self._starts[:-1], axis=1)
        # Chernoff's exponent puts a chi-square of many df on the scale of one.
        ratio = np.maximum(squares / np.maximum(df, 1), 1)
        statistic = df * (ratio - 1 - np.log(ratio))

        def make(j: int) -> tuple[Factor, float]:
            own = slice(self._starts[j], self._starts[j + 1])
            df = _free_levels(absorbed[own][variance[own] > 0] * self._residuals.of_own_fit)
            return Factor(self._among[j].place, "levels", effect[own], 0.0, df=df), float(
                statistic[j]
            )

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


def _statistic(sums: Array, rounding: Array) -> Array:
    """The score statistic for each row of sums. `rounding` bounds the error of each column."""
    along = sums[:, _SPAN:]
    left = 1 - np.einsum("ij,ij->i", along, along) / (sums[:, _WEIGHT] + rounding[_WEIGHT] + 1e-300)
    variance = (sums[:, _VARIANCE] + rounding[_VARIANCE]) * np.maximum(left, _LEFT_BY_FIT)
    return np.asarray((left > _LEFT_BY_FIT) * sums[:, _SCORE] ** 2 / (variance + 1e-300))


def _free_levels(absorbed: Array) -> int:
    """The bins, less the directions among them that the fit has all but absorbed."""
    left = np.ones(len(absorbed))
    left[: min(absorbed.shape)] -= np.linalg.svd(absorbed, compute_uv=False) ** 2
    return max(int((left > left.max() / 10).sum()), 1)
