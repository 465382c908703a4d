"""The variances behind intervals, for rows from a sampling design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from gofkit._nulls.base import IndependentSums
from gofkit._numerics.arrays import Array
from gofkit._numerics.intervals import typical_jumps
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._rows.rows import Rows
from gofkit._rows.sampling import Sampling, effective_count
from gofkit._rows.table import Table

# The share of all the weight at which one row fills half of a tenth.
_HEAVY = 0.05


@dataclass(frozen=True)
class RowTerms:
    """For each row: its `cell`, its `value`, its trials' `squares`, and the model's `variance`.

    `skew` has the events' cubes less the non-events', all taken as positive. A sum takes each value
    times a loading for its cell.
    """

    cell: Array
    value: Array
    squares: Array
    skew: Array
    variance: Array


@dataclass(frozen=True)
class SampledSums(IndependentSums):
    """`weights` are each row's, were it a non-event and were it an event."""

    sampling: Sampling
    weights: Array

    def _terms(self, cell: Array, if_event: Array, if_not: Array, chance: Array) -> RowTerms:
        """Those of a sum over the trials. Each argument has an entry for each row."""
        rows, weight = self.rows, self.rows.trials / self.sampling.trials
        outcomes, values = np.array([rows.trials - rows.y, rows.y]), np.array([if_not, if_event])
        expected = rows.trials * np.array([1 - chance, chance]) * self.weights
        return RowTerms(
            cell,
            (outcomes * values).sum(axis=0),
            weight * (outcomes * values**2).sum(axis=0),
            weight**2 * np.diff(outcomes * abs(values) ** 3, axis=0)[0],
            (expected * values**2).sum(axis=0),
        )

    def _residuals(self, cell: Array, chance: Array) -> RowTerms:
        terms = self._terms(cell, 1 - chance, -chance, chance)
        return replace(terms, variance=self._weight_products * chance * (1 - chance))

    @cached_property
    def _weight_products(self) -> Array:
        """A row's variance over that of one unweighted trial."""
        return np.asarray(self.weights.prod(axis=0) * self.sampling.trials)

    def around_own_rates(self, table: Table) -> RowTerms:
        cell = table.bin_of_row % (len(table) + 1)
        rate = np.append(table.observed / table.size, 0).clip(0, 1)[cell]
        variance = self._weight_products * self.rows.unit_variance(slice(None))
        return replace(self._residuals(cell, rate), variance=variance)

    def _effects(self, terms: RowTerms, loadings: Array) -> Array:
        if not self.sampling.is_clustered:
            return np.ones(loadings.shape[1])
        thinning = self.rows.trials / self.sampling.trials / self.weights.min(axis=0)
        return _cautious_effects(self.sampling, terms, loadings, thinning)

    def effective_size(self) -> float:
        whole = self.rows.tabulate(np.zeros(len(self.rows), np.intp), 1, keep_certain=True)
        return float(self.effective_sizes(whole)[0])

    def effective_sizes(self, table: Table) -> Array:
        terms = self.around_own_rates(table)
        of_weights = table.sum(terms.variance) / table.sum(self.rows.variance)
        of_clusters = self._effects(terms, np.eye(len(table) + 1)[:, :-1])
        sizes = np.asarray(table.size / of_weights / of_clusters)
        # A row that fills half a bin moves the cuts with its outcome. No bin is then worth more.
        heaviest = (self.rows.trials / self.sampling.trials).max()
        is_heavy = len(table) > 1 and heaviest > max(_HEAVY * self.rows.trials.sum(), 1 + 1e-9)
        return np.minimum(sizes, 1) if is_heavy else sizes

    def _cell_of_each_row(self, cells: Rows) -> Array:
        if cells is self.rows:
            return np.arange(len(cells))
        return np.searchsorted((cells.eta[1:] + cells.eta[:-1]) / 2, self.rows.eta)

    def _one_sum(self, if_event: Array, if_not: Array, chance: Array) -> tuple[RowTerms, float]:
        terms = self._terms(np.zeros(len(chance), np.intp), if_event, if_not, chance)
        return terms, float(self._effects(terms, np.ones((1, 1)))[0])

    def variance(self, cells: Rows, if_event: Array, if_not: Array) -> float:
        as_frequencies = super().variance(cells, if_event, if_not)
        rows, cell = self.rows, self._cell_of_each_row(cells)
        terms, effect = self._one_sum(if_event[cell], if_not[cell], rows.p)
        # A sample may lack its few heavy rows. So their mean weight is also taken from the model.
        modelled = rows.trials @ (rows.p * if_event[cell] ** 2 + (1 - rows.p) * if_not[cell] ** 2)
        weight = terms.variance.sum() / max(modelled, 1e-300)
        return float(max(terms.squares.sum(), weight * as_frequencies) * effect)

    def jumps(self, cells: Rows, if_event: Array, if_not: Array, chance: Array) -> Array:
        cell = self._cell_of_each_row(cells)
        if_event, if_not, chance = if_event[cell], if_not[cell], chance[cell]
        expected = self.rows.trials * np.array([1 - chance, chance]) / self.weights
        single = typical_jumps(np.array([if_not, if_event]) * self.weights, expected)
        return single * self._one_sum(if_event, if_not, chance)[1]

    def draws(self, *values: Array) -> float:
        """From Kish's number of the trials to that of the clusters, as these hold like values."""
        sampling, share = self.sampling, self.rows.trials / self.rows.trials.sum()
        singly, alike = share**2 / sampling.trials, 0.0
        for own in values if sampling.is_clustered else ():
            centred = own - share @ own
            seen, most = (
                (sampling.totals(share * v) ** 2).sum() - singly @ v**2
                for v in (centred, abs(centred))
            )
            alike = max(alike, seen / max(most, 1e-20))
        return float(
            1 / ((1 - alike) * singly.sum() + alike / effective_count(sampling.totals(share)))
        )

    def largest_draw(self, *values: Array) -> float:
        return float(max(1 / self.draws(*values), self.weights.max() / self.rows.trials.sum()))

    def variance_of_score(self, cells: Rows, loadings: Array, chance: Array) -> Any:
        cell, matrix = self._cell_of_each_row(cells), loadings.reshape(len(cells), -1)
        terms = self._residuals(cell, chance[cell])
        both = np.array([np.bincount(cell, v, len(cells)) for v in (terms.variance, terms.squares)])
        variance = (both @ matrix**2).max(axis=0) * self._effects(terms, matrix)
        return variance if loadings.ndim > 1 else variance[0]


def _cautious_effects(
    sampling: Sampling, terms: RowTerms, loadings: Array, thinning: Array
) -> Array:
    """A design effect for each column of loadings, which includes the square of Student's t over z.

    It is at least 1. Where too few clusters have events to show it, it is that of trials which are
    perfectly correlated within their clusters. That includes the trials which were not sampled: a
    row's `thinning` is how many times as many would have been, with the other outcome.
    """
    deviation = np.sqrt(terms.variance / sampling.trials)
    of_all = deviation * sampling.trials * np.sqrt(thinning)
    of_outcomes = deviation * sampling.events, deviation * (sampling.trials - sampling.events)
    values, whole, events, others = (
        sampling.by_cell(v, terms.cell, len(loadings)) for v in (terms.value, of_all, *of_outcomes)
    )
    squares, skew, variance = (
        np.bincount(terms.cell, v, len(loadings))
        for v in (terms.squares, terms.skew, terms.variance)
    )

    def effects(part: Array) -> Array:
        between = (sampling.deviations(values @ part) ** 2).sum(axis=0)
        single = np.maximum(squares @ part**2, 1e-100)
        seen = np.maximum(between / single, 1)
        of_events, of_others = events @ abs(part), others @ abs(part)
        most = ((whole @ abs(part)) ** 2).sum(axis=0) / np.maximum(variance @ part**2, 1e-300)
        widening = _widening(of_events, of_others, sampling.df)
        # A cluster's own risk multiplies its rare outcomes. So the standard error that the clusters
        # add grows with the count of those, and is taken at the interval's far end.
        growth = np.sqrt((seen - 1) * widening) * abs(skew @ abs(part) ** 3) / single**1.5
        left = 1 - NORMAL_QUANTILE * growth
        widened = widening * (1 + (seen - 1) / np.maximum(left, 1e-9))
        return np.asarray(np.minimum(widened, np.maximum(most, seen)))

    # A few columns at a time, as there may be a million clusters.
    parts = np.array_split(loadings, -(-loadings.shape[1] // 8), axis=1)
    return np.concatenate([effects(part) for part in parts])


def _widening(of_events: Array, of_others: Array, design_df: int) -> Array:
    """The factor by which a variance must grow so that a normal interval covers.

    A few large clusters leave Student's t few degrees of freedom. They also pull the mean towards
    themselves, which biases the variance downwards.
    """
    sizes = of_events + of_others
    share = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    squares = np.maximum((share**2).sum(axis=0), 1e-300)
    clusters = np.min([effective_count(v) for v in (of_events, of_others, sizes**2)], axis=0)
    df = np.clip(clusters - 1, 0.5, design_df)
    left = 1 - 2 * (share**3).sum(axis=0) / squares + squares
    # Equal clusters leave 1 - 1/C of the variance, which `deviations` has already corrected.
    bias = np.maximum((1 - 1 / len(sizes)) / np.maximum(left, 1e-6), 1)
    return np.asarray(bias * (scipy.special.stdtrit(df, 0.975) / NORMAL_QUANTILE) ** 2)
