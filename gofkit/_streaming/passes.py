"""The report with covariates on rows that are read in batches, in at most three passes.

1. Sum the rows in cells of p, and draw a sample by their content. It gets the report in memory,
   and fixes the bins. If it holds every row, that is all.
2. Sum all rows in pairs of bins. That shows the errors which the sample is too small for.
3. If there is an error, sum them again: in finer bins around it, in triples of those, and in the
   sample's segments.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from gofkit._input.data import Data, checked_rows
from gofkit._numerics.arrays import Array
from gofkit._plugins.options import Settings
from gofkit._plugins.registry import Selection, registry
from gofkit._report.analysis import Analysis
from gofkit._report.report import Report, analysis_of, build_report
from gofkit._rows.readings import Reading, as_numbers
from gofkit._rows.rows import Rows
from gofkit._sample.sample import Sample, data_set_of
from gofkit._streaming import grid as grids
from gofkit._streaming.bin_sums import STRATA, BinSums, Places, subsets
from gofkit._streaming.grid import Binned, Columns, Grid, columns_of
from gofkit._streaming.pool import Pool, pooled_rows
from gofkit._streaming.search import Lead, leads_of, line_of
from gofkit._streaming.summed_analysis import analysis_of_sample, analysis_of_sums
from gofkit._streaming.sums import GroupedSums, completed, fine_cuts
from gofkit._types.result import LEVEL
from gofkit._types.terms import Term
from gofkit._utils.errors import InputError, NotApplicable, restating

# So many covariates of the best boxes get finer bins. A triple of them has at most so many cells.
_REFINED, _MOST_CELLS = 4, 1 << 16
_SIXTEENTHS = np.arange(1, 16) / 16
# A segment of the sample is charged for so many conditions on each covariate. The scan has fewer.
_CONDITIONS = 200

Summary = Callable[[Data, int], tuple[Any, ...]]


class Source(Protocol):
    """Rows that can be read again. `event` is the label of the event, once they have been read."""

    event: str | None

    def total(self, summary: Summary) -> tuple[Any, ...]:
        """Call the function with each batch and its dropped rows, and `add` what it returns."""


def add(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    """A batch without rows gives a shorter tuple."""
    shorter, longer = sorted((first, second), key=len)
    return (*(a + b for a, b in zip(shorter, longer, strict=False)), *longer[len(shorter) :])


def summed_sample(source: Source, settings: Settings) -> tuple[Sample, list[Pool]]:
    """The cells of p; and the sample, if there are covariates."""
    sums, *pool = source.total(partial(_first_pass, fine_cuts(settings)))
    return Sample(sums.data_set(source.event)), pool


def _first_pass(cuts: Array, batch: Data, dropped: int) -> tuple[Any, ...]:
    sums = GroupedSums.of(cuts, batch, dropped)
    return (sums,) if batch.X is None else (sums, *_summary(Pool.of, batch))


def _summary(of: Callable[[Any, Rows], Any], batch: Data, _: int = 0) -> tuple[Any, ...]:
    """That of the complete rows, if there are any."""
    complete = completed(batch)
    return (of(complete.X, checked_rows(complete)),) if complete else ()


def _summed(source: Source, cells: Sample, blank: BinSums, among: Sequence[Places] = ()) -> BinSums:
    found = source.total(partial(_summary, partial(_sums_of, blank, among)))
    if not found or found[0].tables[()][:2].sum(axis=1).tolist() != [cells.n, cells.events]:
        raise InputError("The rows changed between two readings. Save them, and pass that copy.")
    return found[0]  # type: ignore[no-any-return]


def _sums_of(blank: BinSums, among: Sequence[Places], X: Any, rows: Rows) -> BinSums:
    return blank.emptied(among).of(blank.codes(columns_of(X)), rows)


def report_with_covariates(source: Source, tests: Selection, settings: Settings) -> Report:
    cells, (pool,) = summed_sample(source, settings)
    drawn = Sample(pooled_rows(pool.X, pool.sums, source.event))
    chosen, parsed = registry().select(tests, drawn), data_set_of(drawn).rows.parsed
    cells = Sample(data_set_of(cells).noting(*filter(None, [parsed.remark])))
    if not parsed.covariates:
        return build_report(cells, chosen, settings)
    with restating(NotApplicable):
        names = {parsed.readings[covariate.name].column for covariate in drawn.covariates}
    whole, sample = (analysis_of(build_report(own, chosen, settings)) for own in (cells, drawn))
    if drawn.n == cells.n:
        return Report(analysis_of_sample(whole, sample))
    columns = {name: own for name, own in columns_of(pool.X).items() if name in names}
    grid = grids.extended((), columns, np.array([0.001, *grids.QUANTILES, 0.999]), 100)
    blank = BinSums(grid, np.quantile(drawn.p, STRATA).tolist(), header=list(columns_of(pool.X)))
    sums = _summed(source, cells, blank)
    leads, indicators = leads_of(sums, line_of(cells)), list(_indicators(sample))
    if indicators or leads[0].log_bound <= math.log(LEVEL):
        grid, triples = _refined([*grid, *indicators], leads, columns)
        sums = _summed(source, cells, replace(blank, grid=grid), [*subsets(len(grid)), *triples])
    # The sample misses a row that is repeated very often, and then stands for fewer trials.
    coverage = min(drawn.n / cells.n * 2.0**64 / float(pool.keys[-1]), 1)
    return Report(analysis_of_sums(whole, sums, sample, leads[0], coverage))


def _refined(grid: list[Binned], leads: list[Lead], columns: Columns) -> tuple[Grid, list[Any]]:
    """The grid with finer bins around the best boxes' cuts; and the triples of those covariates."""
    ends: dict[int, list[int]] = {}
    for place, start, stop in (condition for lead in leads for condition in lead.box):
        ends.setdefault(place, [start - 1, start, stop - 1, stop])
    for place in (best := sorted(list(ends)[:_REFINED])):
        if (own := grid[place]).labels is None and not own.is_exact:
            values = as_numbers(columns[own.name], own.origin)[0]
            assert values is not None
            finer = grids.round_cuts(values[np.isin(own.codes(columns), ends[place])], _SIXTEENTHS)
            grid[place] = replace(own, cuts=sorted({*own.cuts, *finer}), cost=math.log(4))
    sizes = {at: math.prod(len(grid[j]) for j in at) for at in combinations(best, 3)}
    return tuple(grid), [at for at in sizes if sizes[at] <= _MOST_CELLS]


@dataclass(frozen=True, kw_only=True)
class _Indicator(Binned):
    """A segment of the sample, as a category whose one level has the rows in it."""

    segment: Term
    readings: Mapping[str, Reading]
    is_segment = True

    def codes(self, columns: Columns) -> Array:
        values, is_known = {}, np.array(True)
        for name in self.segment.reads:
            reading = self.readings[name]
            # New rows may lie beyond the sample's range.
            unbounded = replace(reading, span=reading.span and (-1e300, 1e300))
            values[name], unknown = unbounded.read(columns[reading.column])
            is_known = is_known & ~unknown
        return np.asarray((self.segment(unknown, values).ravel() > 0) & is_known)

    def term(self, *_: Any, **__: Any) -> Term:
        return self.segment


def _indicators(sample: Analysis) -> Iterator[Binned]:
    readings = sample.data_set.rows.parsed.readings
    for own in sample.segments:
        if own.pvalue_adjusted <= LEVEL and isinstance(own.term, Term):
            cost = len(own.term.factors) * math.log(_CONDITIONS * len(readings))
            yield _Indicator("", labels=[True], cost=cost, segment=own.term, readings=readings)
