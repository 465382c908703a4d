"""A report whose covariates were examined in sums over all rows, and perhaps in a sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofkit._repair.rejection import Rejection
from gofkit._repair.repair import Repair
from gofkit._repair.selection import RepairSelection
from gofkit._report.analysis import Analysis
from gofkit._report.total_error import TotalError
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._streaming.bin_sums import BinSums
from gofkit._streaming.grid import Binned
from gofkit._streaming.pool import pooled_rows
from gofkit._streaming.search import Lead, leads_of, line_of, segments_of, total_error_of
from gofkit._types.candidate import Candidate
from gofkit._types.result import LEVEL, Diagnosis, Result
from gofkit._types.spec import WITHOUT_COVARIATES
from gofkit._types.terms import Term
from gofkit._utils.extras import pd

# The members of the verdict share its level in these proportions.
_SHARES = {"predictions": 4, "boxes": 3, "sample": 3}
# Below this p-value the sample shows enough of the error to repair it.
_CLEAR = 1e-6
# A table's cells are split into so many pieces, each with its own value in a number's bin. With
# few values, a repair could give each an effect of its own, which no new row would get.
_FEWEST_VALUES = 4000
# As plain data: each box's cost, and for each condition the fields of its `Binned` and its bins.
Boxes = Sequence[tuple[float, Sequence[Any]]]


@dataclass(eq=False)
class SummedAnalysis(Analysis):
    """Its own rows are cells of p. The repairs are fitted to `for_repairs`.

    The scan of those rows could overlook the `boxes`, which are therefore proposed to them.
    """

    found_segments: Sequence[Mapping[str, Any]] = ()
    along_covariates: Mapping[str, float] | None = None
    for_repairs: Any = None
    boxes: Boxes = ()

    def ask_for(self, detail: str) -> Result:
        if detail == "segments":
            return Result(details={"segments": self.found_segments})
        return super().ask_for(detail)

    @cached_property
    def _total_error(self) -> TotalError | None:
        if self.along_covariates is None:
            return None
        return TotalError(self._rms, self.along_covariates)

    def _rejection(self) -> Rejection | Diagnosis:
        other = Analysis(self.board, self.for_repairs, self.settings, self.tests)
        if not isinstance(found := Analysis._rejection(other), Rejection):  # noqa: SLF001
            return found
        return replace(found, proposed=list(_indicators(self.boxes, self.for_repairs)))

    @cached_property
    def selection(self) -> RepairSelection:
        found = super().selection
        return replace(found, repair=_without_rows(found.repair))

    @cached_property
    def full_repair(self) -> Repair | None:
        return _without_rows(super().full_repair)


def _indicators(boxes: Boxes, data_set: DataSet) -> Iterator[Candidate]:
    among = data_set.rows.parsed.covariates
    for cost, conditions in boxes:
        with suppress(KeyError, ValueError):  # These rows may lack a covariate or a level.
            factors = (Binned(**own).term(start, stop, among) for own, start, stop in conditions)
            term, rivals = math.prod(factors, start=Term()), round(math.exp(cost))
            change = f"Add an indicator of {term.words}"
            yield Candidate("covariate", change, term=term.words, adds=[term], rivals=rivals)


def _without_rows(repair: Repair | None) -> Repair | None:
    """Those that it was fitted to are in no order that the user knows."""
    return repair and replace(repair, _p=np.empty(0))


def analysis_of_sample(whole: Analysis, sample: Analysis) -> SummedAnalysis:
    """`whole` is that of the cells of p. The covariates are examined in the sample alone."""
    given = sample.board, whole.data_set, whole.settings, whole.tests
    return SummedAnalysis(*given, sample.segments, _error_in(sample), sample.data_set)


def _error_in(sample: Analysis) -> Any:
    return sample.ask_for("total_error").details.get("total_error")


def analysis_of_sums(
    whole: Analysis,
    sums: BinSums,
    sample: Analysis | None = None,
    lead: Lead | None = None,
    coverage: float = 1.0,
) -> SummedAnalysis:
    """The verdict reads the best `lead` in the bins that were fixed without the outcomes."""
    leads = leads_of(sums, line_of(Sample(whole.data_set)))
    given, error = (whole.board, whole.data_set, whole.settings, whole.tests), total_error_of(sums)
    # The sample sees errors of more shapes. If it shows none, it could only add its noise.
    if sample and (theirs := _error_in(sample)) and theirs["lower"] > 0:
        error = {end: max(own, math.sqrt(coverage) * theirs[end]) for end, own in error.items()}
    found = SummedAnalysis(*given, segments_of(sums, leads), error, whole.data_set)
    if (name := whole.board.verdict) is None:
        return found
    verdict, shortcuts = whole.board.results[name], whole.data_set.rows.shortcuts
    members = {"predictions": verdict.pvalue, "boxes": (lead or leads[0]).pvalue}
    if sample:
        members["sample"] = sample.board.results[name].pvalue
        shortcuts.add(("subsample", "a part of the search of the covariates"))
    shares = np.array([_SHARES[member] for member in members])
    least = float(np.nanmin([*members.values()] / shares) * shares.sum())
    details = {"members": members, WITHOUT_COVARIATES: verdict.pvalue}
    statistic, pvalue = -math.log10(max(least, 1e-300)), -math.expm1(-least)
    verdict = replace(verdict, statistic=statistic, pvalue=pvalue, details=details)
    found.board = replace(whole.board, results={**whole.board.results, name: verdict})
    # Both sides of a cut are equally significant, and the smaller one reads better.
    boxes = (own for own in leads if not sums.grid[own.box[0][0]].is_segment)
    best = min(boxes, key=lambda own: (own.log_bound, sums.inside(own.box)[0].sum()))
    if sample and members["sample"] <= (_CLEAR if best.pvalue <= LEVEL else LEVEL):
        found.for_repairs = sample.data_set
        shortcuts.add(("subsample", "the repairs"))
    elif best.pvalue <= LEVEL:
        found.for_repairs, found.boxes = _table_of(best, sums, whole.data_set.event)
    return found


def _table_of(lead: Lead, sums: BinSums, event: str | None) -> tuple[DataSet, Boxes]:
    """The cells of the table that holds this box, as rows; and the box."""
    places = tuple(place for place, _, _ in lead.box)
    table, rng = sums.tables[places], np.random.default_rng(0)
    cells = np.nonzero(table[0])
    trials, events, expected = (own[cells] for own in table)
    pieces = np.arange(math.ceil(_FEWEST_VALUES / len(trials)))[:, None]
    sizes, hits = ((own + pieces) // len(pieces) for own in (trials, events))
    # The repair must know of all columns, to read a bare array.
    X, box = dict.fromkeys(sums.header, 0), []
    for (place, start, stop), codes in zip(lead.box, cells, strict=False):
        own = sums.grid[place]
        X[own.name] = own.values(np.tile(codes, len(pieces)), rng)
        box.append((vars(own) | {"own_origin": own.origin}, start, stop))
    in_pieces = np.reshape([sizes, hits, sizes * expected / trials], (3, -1))
    return pooled_rows(pd.DataFrame(X), in_pieces, event), [(lead.cost, box)]
