"""A rejected data set, with what it takes to retest a repair and to hand it over."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gofkit._engines.refit import refit_to_maximum
from gofkit._nulls.base import Holdout, Null
from gofkit._nulls.design import under_its_design
from gofkit._nulls.training import UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._render.advice import untested
from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps, RepairedModel
from gofkit._repair.formula import Written, has_formula, short_spellings
from gofkit._repair.holdout import HoldoutModel
from gofkit._repair.maps import Predictor
from gofkit._repair.repair import Repair
from gofkit._repair.training import TrainingModel
from gofkit._rows import shortcuts
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._types.candidate import Candidate
from gofkit._types.functions import Equals
from gofkit._types.result import LEVEL, Diagnosis, Result
from gofkit._types.spec import WITHOUT_COVARIATES, GofTest
from gofkit._utils.workers import Progress

# A number with more effects than this is no scale of grades. By judgement.
_MOST_GRADES = 10


class Retest(NamedTuple):
    """`null` is that of a repaired model that fails, unless the verdict set some rows aside."""

    pvalue: float
    null: Null | None


@dataclass(eq=False)
class Rejection:
    """`verdict` gives the verdict's p-value for any data set, or NaN; for this one it is `pvalue`.

    `only_covariates_fail` says that the verdict passes the predictions without the covariates.
    `proposed` are candidates beside those of the plugins.
    """

    data_set: DataSet
    verdict: Callable[[DataSet], float]
    pvalue: float
    only_covariates_fail: bool
    progress: Progress
    proposed: Sequence[Candidate] = ()

    @cached_property
    def _cells(self) -> Rows | None:
        """A large holdout set without covariates is repaired on narrow cells of p."""
        null = self.data_set.null
        return None if null.training else shortcuts.cells_for_repairs(null.rows, "the repairs")

    @cached_property
    def base(self) -> BaseModel:
        """A subgroup of training rows has no fit of its own, so it too gets a map."""
        null = self.data_set.null
        if self._cells is not None:
            return HoldoutModel(Holdout(self._cells.replace(positions=None)))
        if null.whole_fit is None:
            return HoldoutModel(under_its_design(Holdout(null.rows)) if null.training else null)
        return TrainingModel(null)

    @cached_property
    def written(self) -> Written:
        return Written(self.data_set)

    def is_publishable(self, fit: FittedCandidate) -> bool:
        """As the first step. A map has no formula, so it always is."""
        if self.base.gives_maps or all(short := short_spellings(self.data_set, fit.candidate)):
            return True
        if not (short[0] and has_formula(self.data_set)):
            return short[0]
        return bool((new := self.written.with_steps([(fit.candidate, fit)])) and new.is_short)

    def retest(self, fit: FittedCandidate) -> Retest:
        """Its null allows for the repair's fit, but not for its being chosen."""
        if fit.candidate.gain is not None:  # It changes something other than p.
            return Retest(math.nan, None)
        repaired = self._repaired(fit.repaired)
        is_whole = not repaired.obstacle and len(repaired.rows) == len(self.base.rows)
        allows_for_fit = is_whole and repaired.null.training
        pvalue = self.verdict(repaired)
        return Retest(pvalue, repaired.null if allows_for_fit and pvalue <= LEVEL else None)

    def repair(self, steps: FittedSteps, pvalue_after: float) -> Repair:
        fit, data_set = steps[-1][1], self.data_set
        candidate, predictor = fit.candidate, None
        if self.base.gives_maps:
            ends_say_nothing = {time.name for time in self.base.times} | _codes(steps)
            readings = {
                name: replace(
                    data_set.rows.parsed.readings[name], holds_ends=name not in ends_say_nothing
                )
                for name in candidate.reads
            }
            fitted_map = fit.map or candidate.mapping
            assert fitted_map is not None
            predictor = Predictor(fitted_map, readings, data_set.event_column)

        def p_of_rows() -> Array:
            assert predictor is not None
            rows = data_set.rows
            return np.empty(0) if rows.is_summary else self._in_input_order(predictor(rows.p, None))

        return Repair(
            candidate.kind,
            candidate.term,
            fit.change + self.origins_of_dates(candidate.reads),
            fit.gain,
            fit.df,
            pvalue_after,
            written.formula if (written := self.written.with_steps(steps)) else None,
            candidate.link.name if candidate.link else None,
            fit.coefficients,
            self._in_input_order(fit.repaired.p) if self._cells is None else p_of_rows,
            predictor,
        )

    def origins_of_dates(self, names: Sequence[str]) -> str:
        """Says from which day each date among these covariates is counted."""
        readings = (self.data_set.rows.parsed.readings[name] for name in names)
        dates = {r.column: r.origin for r in readings if r.span and hasattr(r.origin, "year")}
        return "".join(f" ({name} in days since {str(day)[:10]})" for name, day in dates.items())

    def _repaired(self, repaired: RepairedModel) -> DataSet:
        if (fit := repaired.regression) is not None:
            refitted = refit_to_maximum(DataSet(UnknownFit(fit.rows)), fit)
            # A map has a prior where its likelihood has no maximum, and can still be tested.
            if not (refitted.obstacle and self.base.gives_maps):
                return refitted
        rows = self.base.rows
        rows = rows.replace(p=repaired.p, log_odds=None, slack=0.0, parsed=rows.parsed)
        return DataSet(under_its_design(Holdout(rows)))

    def _in_input_order(self, p: Array) -> Array:
        """The repaired `p` of the tested rows, each put back in its place in the user's input.

        Rows that the tests set aside keep their predictions, and dropped rows get NaN. For a
        subgroup, the result has only that subgroup's rows.
        """
        tested, reported = self.data_set.rows, self.data_set.as_reported.rows
        if tested.positions is None:
            return p
        whole = np.full(tested.input_rows, np.nan)
        whole[np.s_[:] if reported.positions is None else reported.positions] = reported.p
        whole[tested.positions] = p
        return whole[reported.positions] if self.data_set.is_subgroup else whole


def _codes(steps: FittedSteps) -> set[str | None]:
    """The covariates with an effect for each of many values. A greater one is a new code."""
    factors = (f for step, _ in steps for term in step.adds or () for f in term.factors)
    return {f.name for f in factors if isinstance(f.last, Equals) and len(f.labels) > _MOST_GRADES}


def rejection_by(
    test: GofTest,
    result: Result,
    verdict: Callable[[DataSet], float],
    data_set: DataSet,
    progress: Progress,
) -> Rejection | Diagnosis:
    """The rejection in this result of the verdict's test; or else why nothing is repaired."""
    if result.status != "ok":
        return untested(result.note)
    if result.pvalue > LEVEL:
        return Diagnosis("none", None, "The overall test finds nothing to repair.", calibrated=True)
    if not len(rows := data_set.rows):
        return untested("Repairs need the rows.")
    only_covariates_fail = False
    if rows.parsed.covariates:
        pvalue = result.details.get(WITHOUT_COVARIATES)
        if pvalue is None or WITHOUT_COVARIATES not in test.provides:
            pvalue = verdict(DataSet(data_set.null.detached(rows.replace(source=None), np.asarray)))
        only_covariates_fail = not pvalue <= LEVEL
    return Rejection(data_set, verdict, result.pvalue, only_covariates_fail, progress)
