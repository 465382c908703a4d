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
from gofkit._sample.sample import Sample
from gofkit._sample.settling import settle
from gofkit._sample.subject import Subject
from gofkit._workers import Progress

# The p-value of the overall test, or NaN.
Verdict: TypeAlias = Callable[[Subject], float]
_LARGE_DESIGN = 200_000
COLUMNS = ("kind", "term", "change", "gain", "df", "net_gain")


@dataclass(frozen=True)
class Outcome:
    """`tried` has a row of `COLUMNS` for each repair that was fitted, the chosen one first."""

    diagnosis: Diagnosis
    repair: Repair | None = None
    tried: list[tuple[Any, ...]] = field(default_factory=list)
    reads: tuple[str, ...] = ()
    # The rows that the repair was fitted to, and their mended predictions.
    rows: Rows | None = None
    p: Array | None = None


def mend(
    subject: Subject, verdict: Verdict, progress: Progress, bare: float | None = None
) -> Outcome:
    """`bare` is the verdict without the covariates, if that is known already."""
    null, rows = subject.null, subject.rows
    reads_only_p = not (null.training or rows.parsed.covariates) and rows.repeats is None
    if not rows.is_summary and not (reads_only_p and null.independent and len(rows) >= LONG):
        return _mend(subject, verdict, progress, bare)
    outcome = _mend(Subject(Holdout(rows.cells.but(positions=None))), verdict, progress)
    if (repair := outcome.repair) is None:
        return outcome

    def mended() -> Array:
        return np.empty(0) if rows.is_summary else _in_input_order(subject, repair.predict(rows.p))

    return replace(outcome, repair=replace(repair, _p=mended))


def _mend(
    subject: Subject, verdict: Verdict, progress: Progress, bare: float | None = None
) -> Outcome:
    null, rows = subject.null, subject.rows
    regression = null.whole_fit
    whole, null = null, null if regression else under_its_design(Holdout(rows))
    bench = _bench_for(null)
    if rows.parsed.covariates and bare is None:
        bare = verdict(Subject(whole.detached(rows.but(source=None), np.asarray)))
    calibrated = bare is not None and not bare <= LEVEL
    trials = search(bench, Sample(Subject(null)), progress)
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
        return Outcome(read_off(None, None, trials, calibrated), None, tried)
    candidate = best.candidate
    assert best.p is not None
    calibrated &= candidate.kind == "covariate"
    repair = Repair(
        candidate.kind,
        candidate.term,
        best.change + _origins(subject, candidate.reads),
        best.gain,
        best.df,
        _retest(subject, best, verdict),
        _formula(subject, best),
        candidate.link.name if candidate.link else None,
        best.coefficients,
        _in_input_order(subject, best.p),
        None if regression else _predictor(subject, best),
    )
    diagnosis = read_off(repair, rival, trials, calibrated)
    return Outcome(diagnosis, repair, tried, tuple(candidate.reads), rows, best.p)


def _bench_for(null: Null) -> Bench:
    if null.whole_fit is None:
        return HoldoutBench(null)
    if isinstance(null, Training) and len(null.rows) >= LONG:
        return LongBench(null)
    if isinstance(null, Training) and null.X.size > _LARGE_DESIGN:
        return LongBench(null, accuracy=1e-8)
    return TrainingBench(null, null.whole_fit)


def _origins(subject: Subject, names: Sequence[str]) -> str:
    origins = {name: subject.rows.parsed.readings[name].origin for name in names}
    return "".join(
        f" ({k} in days since {str(v)[:10]})" for k, v in origins.items() if hasattr(v, "year")
    )


def _retest(subject: Subject, trial: Trial, verdict: Verdict) -> float:
    """The null allows for the repair's coefficients, though not for its being chosen."""
    if trial.candidate.gain is not None:  # It mends something other than p.
        return math.nan
    if trial.regression is None:
        mended = subject.rows.but(p=trial.p, log_odds=None, slack=0.0)
        return verdict(Subject(under_its_design(Holdout(mended))))
    if trial.whitener is not None:  # Known to be at its maximum.
        return verdict(Subject(Training(trial.regression.rows, trial.regression, trial.whitener)))
    return verdict(settle(Subject(UnknownFit(trial.regression.rows)), trial.regression))


def _formula(subject: Subject, trial: Trial) -> str | None:
    regression, terms = subject.null.whole_fit, trial.candidate.formula
    if regression is None or subject.extend_formula is None or terms is None:
        return None
    return subject.extend_formula(
        terms, subject.rows.parsed.covariates, design_coefficients(regression)
    )


def _predictor(subject: Subject, trial: Trial) -> Predictor:
    readings = {name: subject.rows.parsed.readings[name] for name in trial.candidate.reads}
    fitted = trial.map or trial.candidate.mapping
    assert fitted is not None
    return Predictor(fitted, readings)


def _in_input_order(subject: Subject, p: Array) -> Array:
    """Rows that were set aside keep their predictions. A subgroup has only its own rows."""
    rows, own = subject.rows, subject.as_reported.rows
    if rows.positions is None:
        return p
    whole = np.full(rows.input_rows, np.nan)
    whole[np.s_[:] if own.positions is None else own.positions] = own.p
    whole[rows.positions] = p
    return whole[own.positions] if subject.is_subgroup else whole
