"""From a rejected sample to its repair, the retest and the diagnosis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.sampled import under_its_design
from gofkit._nulls.training import Training
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import LONG, Array
from gofkit._refit import refit_to_maximum
from gofkit._repair.advice import read_off
from gofkit._repair.bench import Bench, Trial
from gofkit._repair.holdout_bench import HoldoutBench
from gofkit._repair.long_bench import LongBench
from gofkit._repair.maps import Predictor
from gofkit._repair.repair import Repair
from gofkit._repair.search import choose, search
from gofkit._repair.training_bench import TrainingBench, design_coefficients
from gofkit._result import LEVEL, Diagnosis
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._workers import Progress

# The p-value of the overall test, or NaN.
Verdict: TypeAlias = Callable[[DataSet], float]
_LARGE_DESIGN = 200_000
COLUMNS = ("kind", "term", "change", "gain", "df", "net_gain")


@dataclass(frozen=True)
class RepairSelection:
    """`tried` has a row of `COLUMNS` for each repair that was fitted, the chosen one first."""

    diagnosis: Diagnosis
    repair: Repair | None = None
    tried: list[tuple[Any, ...]] = field(default_factory=list)
    reads: tuple[str, ...] = ()
    # The rows that the repair was fitted to, and their mended predictions.
    rows: Rows | None = None
    p: Array | None = None


def mend(
    data_set: DataSet, verdict: Verdict, progress: Progress, bare: float | None = None
) -> RepairSelection:
    """`bare` is the verdict without the covariates, if that is known already."""
    null, rows = data_set.null, data_set.rows
    reads_only_p = not (null.training or rows.parsed.covariates) and rows.repeats is None
    if not rows.is_summary and not (reads_only_p and null.independent and len(rows) >= LONG):
        return _mend(data_set, verdict, progress, bare)
    outcome = _mend(DataSet(Holdout(rows.cells.but(positions=None))), verdict, progress)
    if (repair := outcome.repair) is None:
        return outcome

    def mended() -> Array:
        return np.empty(0) if rows.is_summary else _in_input_order(data_set, repair.predict(rows.p))

    return replace(outcome, repair=replace(repair, _p=mended))


def _mend(
    data_set: DataSet, verdict: Verdict, progress: Progress, bare: float | None = None
) -> RepairSelection:
    null, rows = data_set.null, data_set.rows
    regression = null.whole_fit
    whole, null = null, null if regression else under_its_design(Holdout(rows))
    bench = _bench_for(null)
    if rows.parsed.covariates and bare is None:
        bare = verdict(DataSet(whole.detached(rows.but(source=None), np.asarray)))
    calibrated = bare is not None and not bare <= LEVEL
    trials = search(bench, Sample(DataSet(null)), progress)
    fitting, bar = trials, 0.0
    if calibrated and not regression:
        # Another recalibration is no advice here, and a term need only beat the line beneath it.
        fitting = [trial for trial in trials if trial.candidate.reads]
        bar = min(bench.line_net, 0.0)
    # A refitted model can be mended again. A map is used as it is, so it must be nearly the best.
    left = -2 * bench.likelihood - max((trial.gain for trial in trials), default=0)
    best, rival = choose(fitting, math.inf if regression else 0.002 * left, bar)
    ranked = sorted(trials, key=lambda trial: trial is not best)
    if best is not None:
        ranked[0] = best = bench.complete(best)
    tried = [(t.candidate.kind, t.candidate.term, t.change, t.gain, t.df, t.net) for t in ranked]
    if best is None:
        return RepairSelection(read_off(None, None, trials, calibrated), None, tried)
    candidate = best.candidate
    assert best.p is not None
    calibrated &= candidate.kind == "covariate"
    repair = Repair(
        candidate.kind,
        candidate.term,
        best.change + _origins(data_set, candidate.reads),
        best.gain,
        best.df,
        _retest(data_set, best, verdict),
        _formula(data_set, best),
        candidate.link.name if candidate.link else None,
        best.coefficients,
        _in_input_order(data_set, best.p),
        None if regression else _predictor(data_set, best),
    )
    diagnosis = read_off(repair, rival, trials, calibrated)
    return RepairSelection(diagnosis, repair, tried, tuple(candidate.reads), rows, best.p)


def _bench_for(null: Null) -> Bench:
    if null.whole_fit is None:
        return HoldoutBench(null)
    if isinstance(null, Training) and len(null.rows) >= LONG:
        return LongBench(null)
    if isinstance(null, Training) and null.X.size > _LARGE_DESIGN:
        return LongBench(null, accuracy=1e-8)
    return TrainingBench(null, null.whole_fit)


def _origins(data_set: DataSet, names: Sequence[str]) -> str:
    origins = {name: data_set.rows.parsed.readings[name].origin for name in names}
    return "".join(
        f" ({k} in days since {str(v)[:10]})" for k, v in origins.items() if hasattr(v, "year")
    )


def _retest(data_set: DataSet, trial: Trial, verdict: Verdict) -> float:
    """The null allows for the repair's coefficients, though not for its being chosen."""
    if trial.candidate.gain is not None:  # It mends something other than p.
        return math.nan
    if trial.regression is None:
        mended = data_set.rows.but(p=trial.p, log_odds=None, slack=0.0)
        return verdict(DataSet(under_its_design(Holdout(mended))))
    if trial.whitener is not None:  # Known to be at its maximum.
        return verdict(DataSet(Training(trial.regression.rows, trial.regression, trial.whitener)))
    return verdict(refit_to_maximum(DataSet(UnknownFit(trial.regression.rows)), trial.regression))


def _formula(data_set: DataSet, trial: Trial) -> str | None:
    regression, terms = data_set.null.whole_fit, trial.candidate.formula
    if regression is None or data_set.extend_formula is None or terms is None:
        return None
    return data_set.extend_formula(
        terms, data_set.rows.parsed.covariates, design_coefficients(regression)
    )


def _predictor(data_set: DataSet, trial: Trial) -> Predictor:
    readings = {name: data_set.rows.parsed.readings[name] for name in trial.candidate.reads}
    fitted = trial.map or trial.candidate.mapping
    assert fitted is not None
    return Predictor(fitted, readings)


def _in_input_order(data_set: DataSet, p: Array) -> Array:
    """Rows that were set aside keep their predictions. A subgroup has only its own rows."""
    rows, own = data_set.rows, data_set.as_reported.rows
    if rows.positions is None:
        return p
    whole = np.full(rows.input_rows, np.nan)
    whole[np.s_[:] if own.positions is None else own.positions] = own.p
    whole[rows.positions] = p
    return whole[own.positions] if data_set.is_subgroup else whole
