"""From a rejected data set to its repair, the retest and the diagnosis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from gofkit._nulls.holdout import Holdout
from gofkit._nulls.sampled import under_its_design
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._refit import refit_to_maximum
from gofkit._repair.advice import diagnose, diagnose_without_repair
from gofkit._repair.base_model import BaseModel, FittedCandidate, RepairedModel
from gofkit._repair.choice import choose
from gofkit._repair.formula import new_formula
from gofkit._repair.holdout import HoldoutModel
from gofkit._repair.maps import Predictor
from gofkit._repair.repair import Repair
from gofkit._repair.search import fit_candidates
from gofkit._repair.training import TrainingModel
from gofkit._result import LEVEL, Diagnosis
from gofkit._rows import shortcuts
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._workers import Progress

# Gives the verdict's p-value for a data set, or NaN.
Verdict: TypeAlias = Callable[[DataSet], float]
COLUMNS = ("kind", "term", "change", "gain", "df", "net_gain")


@dataclass(frozen=True)
class RepairSelection:
    """`tried` has a row of `COLUMNS` for each candidate that was fitted, the chosen one first."""

    diagnosis: Diagnosis
    repair: Repair | None = None
    tried: list[tuple[Any, ...]] = field(default_factory=list)
    # The covariates that the repair reads, the rows that it was fitted to, and their repaired p.
    reads: tuple[str, ...] = ()
    rows: Rows | None = None
    p: Array | None = None


def select_repair(
    data_set: DataSet, verdict: Verdict, only_covariates_fail: bool, progress: Progress
) -> RepairSelection:
    """Fit the candidates, choose one, retest the repaired model, and write the diagnosis.

    `only_covariates_fail` says that the verdict passes the predictions without the covariates.
    A large holdout set without covariates is repaired on narrow cells of p, in place of its rows.
    """
    rows = data_set.rows
    cells = None if data_set.null.training else shortcuts.cells_for_repairs(rows, "the repairs")
    if cells is None:
        return _select(data_set, verdict, only_covariates_fail, progress)
    found = _select(
        DataSet(Holdout(cells.but(positions=None))), verdict, only_covariates_fail, progress
    )
    if (repair := found.repair) is None:
        return found

    def p_of_rows() -> Array:
        return np.empty(0) if rows.is_summary else _in_input_order(data_set, repair.predict(rows.p))

    return replace(found, repair=replace(repair, _p=p_of_rows))


def _select(
    data_set: DataSet, verdict: Verdict, only_covariates_fail: bool, progress: Progress
) -> RepairSelection:
    base = _base_model(data_set)
    fitted = fit_candidates(base, progress)
    if (choice := choose(base, fitted, only_covariates_fail)) is None:
        return RepairSelection(
            diagnose_without_repair(fitted, only_covariates_fail), None, _table(fitted)
        )

    def retested(fit: FittedCandidate) -> tuple[FittedCandidate, RepairedModel, float]:
        repaired = fit.apply()
        # A candidate that states its own gain changes something other than p.
        is_of_p = fit.candidate.gain is None
        return fit, repaired, verdict(_for_retest(data_set, repaired)) if is_of_p else math.nan

    (best, repaired, pvalue_after), alternative = retested(choice.best), choice.alternative
    # A map is used as it is. So the most readable gives way to the best, if only that one passes.
    if pvalue_after <= LEVEL and data_set.null.whole_fit is None and choice.strongest is not best:
        other = retested(choice.strongest)
        if other[2] > LEVEL:
            (best, repaired, pvalue_after), alternative = other, None
    candidate = best.candidate
    repair = Repair(
        candidate.kind,
        candidate.term,
        best.change + _origins_of_dates(data_set, candidate.reads),
        best.gain,
        best.df,
        pvalue_after,
        new_formula(data_set, best, repaired),
        candidate.link.name if candidate.link else None,
        best.coefficients,
        _in_input_order(data_set, repaired.p),
        None if data_set.null.whole_fit else _predictor(data_set, best),
    )
    only_covariates_fail &= candidate.kind == "covariate"
    diagnosis = diagnose(repair, alternative, fitted, only_covariates_fail)
    tried = _table(sorted(fitted, key=lambda fit: fit is not best))
    return RepairSelection(diagnosis, repair, tried, tuple(candidate.reads), base.rows, repaired.p)


def _base_model(data_set: DataSet) -> BaseModel:
    """A subgroup of training rows has no fit of its own, so it gets a map as holdout rows do."""
    null = data_set.null
    if null.whole_fit is None:
        return HoldoutModel(under_its_design(Holdout(null.rows)) if null.training else null)
    return TrainingModel(null, null.whole_fit)


def _table(fitted: Sequence[FittedCandidate]) -> list[tuple[Any, ...]]:
    return [
        (f.candidate.kind, f.candidate.term, f.change, f.gain, f.df, f.net_gain) for f in fitted
    ]


def _origins_of_dates(data_set: DataSet, names: Sequence[str]) -> str:
    """Says from which day each date among these covariates is counted."""
    readings = (data_set.rows.parsed.readings[name] for name in names)
    dates = {r.column: r.origin for r in readings if r.span and hasattr(r.origin, "year")}
    return "".join(f" ({name} in days since {str(day)[:10]})" for name, day in dates.items())


def _for_retest(data_set: DataSet, repaired: RepairedModel) -> DataSet:
    """The repaired rows. Their null allows for the repair's fit, but not for its being chosen."""
    if repaired.regression is None:
        rows = data_set.rows.but(
            p=repaired.p, log_odds=None, slack=0.0, parsed=data_set.rows.parsed
        )
        return DataSet(under_its_design(Holdout(rows)))
    return refit_to_maximum(DataSet(UnknownFit(repaired.regression.rows)), repaired.regression)


def _predictor(data_set: DataSet, best: FittedCandidate) -> Predictor:
    """The function behind `Repair.predict`."""
    readings = {name: data_set.rows.parsed.readings[name] for name in best.candidate.reads}
    fitted_map = best.map or best.candidate.mapping
    assert fitted_map is not None
    return Predictor(fitted_map, readings, data_set.event_column)


def _in_input_order(data_set: DataSet, p: Array) -> Array:
    """The repaired `p` of the tested rows, each put back in its place in the user's input.

    Rows that the tests set aside keep their predictions, and dropped rows get NaN. For a subgroup,
    the result has only that subgroup's rows.
    """
    tested, reported = data_set.rows, data_set.as_reported.rows
    if tested.positions is None:
        return p
    whole = np.full(tested.input_rows, np.nan)
    whole[np.s_[:] if reported.positions is None else reported.positions] = reported.p
    whole[tested.positions] = p
    return whole[reported.positions] if data_set.is_subgroup else whole
