"""Rows from a sampling design: clusters, strata and weights."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

import numpy as np
import scipy

from gofkit._errors import NotApplicable
from gofkit._nulls.base import Blocks, Null
from gofkit._nulls.self_normalised import Summands, sampled_variance
from gofkit._numerics.arrays import Array, Some, row_blocks
from gofkit._numerics.rao_scott import RaoScott, Spread
from gofkit._rows.rows import Rows
from gofkit._rows.sampling import FEWEST, Sampling
from gofkit._rows.table import Table, layout

_INDEPENDENT_ONLY = "This test needs independent rows without sampling weights."
_MOST_CELLS = 300_000_000
# An outcome is undersampled if its typical weight is this many times the other's. By judgement,
# just under 2; studies.sampling measures the result.
_UNDERSAMPLED = 1.9


def under_its_design(null: Null) -> Null:
    return null if null.rows.sampling is None else Sampled(null.rows, null)


def _undersampling(rows: Rows, sampling: Sampling) -> tuple[Array, bool] | None:
    """If one outcome was undersampled, a sample without its few heavy rows understates a variance.

    Returns each row's squared residual as the model expects it, over its variance; and whether the
    outcome alone sets the weights, which makes that expectation exact.
    """
    weight, non_events = rows.trials / sampling.trials, sampling.trials - sampling.events
    if not (sampling.events.any() and non_events.any()):
        return None
    logs = np.log(weight)
    if_not, if_event = (np.average(logs, weights=k) for k in (non_events, sampling.events))
    ratio = np.exp(if_not - if_event)
    if 1 / _UNDERSAMPLED < ratio < _UNDERSAMPLED:
        return None
    expected = weight * (sampling.events * ratio + non_events / ratio) / sampling.trials
    is_exact = np.allclose(logs, np.where(sampling.events, if_event, if_not), 0, 1e-6)
    return expected, is_exact


@dataclass(eq=False, repr=False)
class Sampled(Null):
    """`working` is the null that the weighted rows would have if they were independent.

    It gives each statistic its form. The spread of the clusters' totals then gives its covariance.
    For a subgroup of training rows, `elsewhere` has the clusters' scores for the fit in other rows.
    """

    working: Null
    elsewhere: Array | None = None

    independent = False

    @property
    def sampling(self) -> Sampling:
        assert self.rows.sampling is not None
        return self.rows.sampling

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        if "sampling" not in supports:
            return _INDEPENDENT_ONLY
        if self._df < FEWEST:
            return f"These rows lie in too few clusters: {FEWEST + 1} are needed for a variance."
        return self.working.unmet([*needs, "design"], supports)

    def of_predictions(self, rows: Rows) -> Null:
        return under_its_design(self.working.of_predictions(rows))

    def on(self, rows: Rows, origin: Array) -> Self:
        return type(self)(rows, self.working.on(rows, origin), self.elsewhere)

    def detached(self, rows: Rows, copy: Callable[[Array], Array]) -> Self:
        return type(self)(rows, self.working.detached(rows, copy), self.elsewhere)

    def part(self, chosen: Array) -> Null:
        working = self.working.part(chosen)
        part = Sampled(working.rows, working)
        if self.whole_fit is not None:
            part.elsewhere = self.fit_totals - part.fit_totals
        return part

    @cached_property
    def pooled(self) -> Self:
        raise NotApplicable(_INDEPENDENT_ONLY)

    @cached_property
    def expanded(self) -> Self:
        raise NotApplicable(_INDEPENDENT_ONLY)

    def refit(self, outcomes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        raise NotApplicable(_INDEPENDENT_ONLY)

    # The form of the model is that of the working null.
    training = property(attrgetter("working.training"))
    absorbed_below = property(attrgetter("working.absorbed_below"))
    link = property(attrgetter("working.link"))
    linear_predictor = property(attrgetter("working.linear_predictor"))
    X = property(attrgetter("working.X"))
    columns = property(attrgetter("working.columns"))
    whole_fit = property(attrgetter("working.whole_fit"))
    rank = property(attrgetter("working.rank"))

    def span(self, block: Some) -> Array:
        return self.working.span(block)

    def root_weight(self, block: Some) -> Array:
        return self.working.root_weight(block)

    def observed_trials(self, block: Some) -> Array:
        return self.sampling.trials[block]

    def absorbed(self, table: Table) -> Array:
        return self.working.absorbed(table)

    @cached_property
    def _df(self) -> int:
        return self.sampling.df

    def _totals(self, blocks: Iterable[tuple[slice, Array]], width: int) -> Array:
        """Each cluster's sum of the standardised residuals, under each column of loadings."""
        rows, totals = self.rows, self._no_totals(width)
        for block, loadings in blocks:
            standardised = rows.residual[block] / np.sqrt(rows.variance[block])
            self.sampling.add_to(totals, loadings * standardised[:, None], block)
        return totals

    def _no_totals(self, width: int) -> Array:
        count = len(self.sampling.stratum)
        if count * width > _MOST_CELLS:
            raise NotApplicable(
                f"{count:,} clusters by {width:,} columns are more than the {_MOST_CELLS:,} sums "
                "that are kept. Use fewer groups or terms."
            )
        return np.zeros((count, width))

    @cached_property
    def fit_totals(self) -> Array:
        blocks = row_blocks(len(self.rows), self.rank)
        return self._totals(((block, self.span(block)) for block in blocks), self.rank)

    def spread(self, blocks: Blocks, fitted: Array) -> Spread:
        totals = self._totals(blocks(), fitted.shape[1])
        if self.elsewhere is not None:
            totals -= self.elsewhere @ fitted
        deviations = self.sampling.deviations(totals)
        if (undersampling := _undersampling(self.rows, self.sampling)) is None:
            return Spread(deviations, self._df)
        expected, is_exact = undersampling
        lacking = expected - self.rows.residual**2 / self.rows.variance
        shortfall = sum((loadings.T * lacking[block]) @ loadings for block, loadings in blocks())
        return Spread(deviations, self._df, np.asarray(shortfall), is_exact)

    def self_normaliser(self, summands: Iterable[Summands], fitted: Array) -> Array:
        totals = self._no_totals(fitted.shape[1])
        if self.elsewhere is not None:
            totals -= self.elsewhere @ fitted
        weight = self.rows.trials / self.sampling.trials
        expected, _ = _undersampling(self.rows, self.sampling) or (weight, True)
        return sampled_variance(summands, self.sampling, weight, expected, totals)

    def _bin_deviations(self, table: Table, directions: Array, residual: Array) -> Array:
        sums, index, kept = layout(table)
        assert index is not None
        loadings = np.zeros((sums.shape[1], directions.shape[1]))
        loadings[kept] = directions / np.sqrt(table.variance)[:, None]
        totals = self._by_cluster(index, residual, len(loadings)) @ loadings
        fitted = self.absorbed(table).T @ directions
        if len(fitted):
            totals -= (self.fit_totals + (0 if self.elsewhere is None else self.elsewhere)) @ fitted
        return self.sampling.deviations(totals)

    def _by_cluster(self, index: Array, values: Array, count: int) -> Any:
        shape = len(self.sampling.stratum), count
        return scipy.sparse.csr_array((values, (self.sampling.cluster, index)), shape)

    def bin_reference(self, table: Table, directions: Array) -> RaoScott:
        return RaoScott.of(self._bin_deviations(table, directions, self.rows.residual), self._df)

    def bin_covariance(self, table: Table) -> Array:
        """Around each bin's own event rate, so that a misfit does not pass for noise."""
        sums, index, kept = layout(table)
        gaps, rows = np.zeros(sums.shape[1]), self.rows
        gaps[kept] = table.gap / table.size
        residual = rows.residual - rows.trials * gaps[index]
        deviations = self._bin_deviations(table, np.eye(len(table)), residual)
        rate = table.observed / table.size
        seen = rate * (1 - rate) * table.size / table.binomial_variance
        deviations /= np.sqrt(np.where(seen > 0, seen, np.inf))
        return np.asarray(
            deviations.T @ deviations + np.diag((seen <= 0) * self._kish_effect(table))
        )

    def _kish_effect(self, table: Table) -> Array:
        """Kish's design effect of each bin's weights, for where it has one outcome only."""
        return np.asarray(table.sum(self.rows.trials**2 / self.sampling.trials) / table.size)

    @property
    def quantile(self) -> float:
        """Student's, widened as large clusters cost degrees of freedom and bias a variance low."""
        share = self.sampling.totals(self.rows.trials)
        share = share[share > 0] / share.sum()
        squares = share @ share
        df = min(self._df, squares**2 / (share**4).sum())
        left = 1 - 2 * (share**3).sum() / squares + squares
        # Equal clusters leave 1 - 1/C of the variance, which `deviations` has already made good.
        bias = max((1 - 1 / len(share)) / max(left, 0.1), 1)
        return float(scipy.special.stdtrit(max(df, 1), 0.975) * np.sqrt(bias))

    @property
    def effective_size(self) -> float:
        whole = self.rows.tabulate(np.zeros(len(self.rows), np.intp), 1, keep_certain=True)
        return float(self.effective_sizes(whole)[0])

    def effective_sizes(self, table: Table) -> Array:
        sums, index, kept = layout(table)
        assert index is not None
        rates, rows = np.zeros(sums.shape[1]), self.rows
        rates[kept] = rate = table.observed / table.size
        totals = self._by_cluster(index, rows.y - rows.trials * rates[index], len(rates)).tocsc()
        columns = np.arange(len(rates))[kept]
        variance = np.array([self._variance(totals[:, [j]].toarray())[0] for j in columns])
        shown = (variance > 0) & (rate > 0) & (rate < 1)
        worth = rate * (1 - rate) * table.size**2 / np.where(shown, variance, 1)
        return np.asarray(np.where(shown, worth, table.size / self._kish_effect(table)))

    def _variance(self, totals: Array) -> Array:
        return np.asarray((self.sampling.deviations(totals) ** 2).sum(axis=0))

    def _cell_of_each_row(self, cells: Rows) -> Array:
        if cells is self.rows:
            return np.arange(len(cells))
        return np.searchsorted((cells.eta[1:] + cells.eta[:-1]) / 2, self.rows.eta)

    def variance_of_sum(self, cells: Rows, if_event: Array, if_not: Array) -> float:
        rows, cell = self.rows, self._cell_of_each_row(cells)
        terms = rows.y * if_event[cell] + (rows.trials - rows.y) * if_not[cell]
        return float(self._variance(self.sampling.totals(terms))[0])

    def variance_of_score(self, cells: Rows, loadings: Array, chance: Array) -> Any:
        rows, cell = self.rows, self._cell_of_each_row(cells)
        residual = rows.y - rows.trials * chance[cell]
        sums, matrix = (
            self._by_cluster(cell, residual, len(cells)),
            loadings.reshape(len(cells), -1),
        )
        parts = np.array_split(matrix, -(-matrix.shape[1] // 8), axis=1)
        variance = np.concatenate([self._variance(sums @ part) for part in parts])
        if undersampling := _undersampling(rows, self.sampling):
            lacking = undersampling[0] * rows.trials * (chance * (1 - chance))[cell] - residual**2
            variance += np.maximum(np.bincount(cell, lacking, len(cells)) @ matrix**2, 0)
        return variance if loadings.ndim > 1 else variance[0]
