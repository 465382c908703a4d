"""From a rejected data set to its single repair and the diagnosis."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render.advice import describe, diagnosis_of, none_helps, not_advised
from gofkit._repair.base_model import FittedCandidate
from gofkit._repair.choice import alternative_to, choose, may_harm
from gofkit._repair.full import Start
from gofkit._repair.maps import Ends, LinearMap, Predictor
from gofkit._repair.ranking import NEAR, Ranking
from gofkit._repair.rejection import Rejection
from gofkit._repair.repair import Repair
from gofkit._repair.search import collect
from gofkit._repair.shrinkage import shrunken
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet, PenalisedFit
from gofkit._types.findings import TriedRepair
from gofkit._types.result import LEVEL, Diagnosis, Fault
from gofkit._types.terms import TermColumns

# A shift and slope are advised from this fall in deviance on: the 5% point of its chi-square.
_WORTH_A_MAP = 6.0


@dataclass(frozen=True)
class RepairSelection:
    """`tried` has each candidate that was fitted, the chosen one first."""

    diagnosis: Diagnosis
    repair: Repair | None = None
    tried: list[TriedRepair] = field(default_factory=list)
    # The covariates that the repair reads, the rows that it was fitted to, and their repaired p.
    reads: tuple[str, ...] = ()
    rows: Rows | None = None
    p: Array | None = None
    # For a full repair. A plugin's candidates need not pickle, so a loaded report lacks it.
    start: Start | None = None


def select_repair(rejection: Rejection) -> RepairSelection:
    """Fit the candidates, choose one, retest the repaired model, and write the diagnosis."""
    base, only_covariates_fail = rejection.base, rejection.only_covariates_fail
    candidates = [*rejection.proposed, *collect(base)]
    ranking = Ranking(
        base, candidates, only_covariates_fail and base.gives_maps, rejection.progress
    )
    choice = choose(ranking, rejection.is_publishable)
    fits = ranking.fits

    def no_repair(advice: str, best: FittedCandidate | None = None) -> RepairSelection:
        diagnosis = diagnosis_of(advice, only_covariates_fail, _tried(best) if best else None)
        return RepairSelection(diagnosis, None, _table(fits, best))

    if choice is None:
        if fragile := [fit for fit in fits if fit.rests_on_few_rows]:
            return no_repair(not_advised(max(fragile, key=lambda fit: fit.gain).change, "few rows"))
        return no_repair(none_helps(len(fits), only_covariates_fail))
    harmless = [f for f in choice[:2] if not may_harm(base, f, len(candidates), rejection.pvalue)]
    best = harmless[0] if harmless else choice.best
    if not harmless:
        return no_repair(not_advised(best.change, "luck"), best)

    retest, alternative = rejection.retest(best), alternative_to(best, ranking)
    # A map is used as it is. So the most readable gives way to the best, if only that one passes.
    may_give_way = retest.pvalue <= LEVEL and base.gives_maps and harmless[-1] is not best
    if may_give_way and (other := rejection.retest(choice.strongest)).pvalue > LEVEL:
        best, retest, alternative = choice.strongest, other, None
    steps = shrunken(base, [(best.candidate, best)])
    if base.times and steps[0][1].gain < NEAR:
        return no_repair(not_advised(best.change, "later rows"), best)
    repair = rejection.repair(steps, retest.pvalue)
    advice = describe(repair.change, repair.gain, retest.pvalue)
    diagnosis = diagnosis_of(advice, only_covariates_fail, _tried(best))
    if alternative:
        advice += f' The evidence cannot tell this from "{alternative.change}".'
        diagnosis = replace(diagnosis, advice=advice, alternative=alternative.candidate.kind)
    first = best if rejection.is_publishable(best) else choice.publishable
    useful = [best, *(fit for fit in fits if fit.net_gain > 0)] if base.gives_maps else [first]
    shapes = [c for c in candidates if base.gives_maps and c.columns and c.names and not c.reads]
    start = Start(best.candidate, retest, [fit.candidate for fit in useful if fit], shapes)
    reads, p = tuple(best.candidate.reads), steps[0][1].repaired.p
    return RepairSelection(diagnosis, repair, _table(fits, best), reads, base.rows, p, start)


def _table(fits: list[FittedCandidate], first: FittedCandidate | None = None) -> list[TriedRepair]:
    return list(map(_tried, sorted(fits, key=lambda fit: fit is not first)))


def _tried(fit: FittedCandidate) -> TriedRepair:
    kind, term = fit.candidate.kind, fit.candidate.term
    return TriedRepair(kind, term, fit.change, fit.gain, fit.df, fit.net_gain)


def undo_penalty(data_set: DataSet, fit: PenalisedFit) -> RepairSelection:
    """The advice for a fit whose penalty or class weights have made its own probabilities wrong.

    The map is fitted to predictions with each row left out, and so holds for new rows.
    """
    if fit.gain < _WORTH_A_MAP:
        advice = (
            "The penalty distorts some coefficients far more than others. Standardise the "
            "covariates, or weaken the penalty, and fit again."
        )
        return RepairSelection(Diagnosis("covariate", None, advice))
    rows, weights = data_set.as_reported.rows, np.array([fit.intercept, fit.slope, 0, 0])
    line = LinearMap(TermColumns(()), Ends.of(rows.p), weights, np.empty(0))
    predictor = Predictor(line, {}, data_set.event_column)
    repaired = predictor(rows.p, None)
    change = repaired - rows.p
    level, square = (np.average(change**power, weights=rows.trials) for power in (1, 2))
    is_level = 2 * level**2 > square
    kind: Fault = "level" if is_level else "slope"
    verb = "add" if fit.intercept > 0 else "subtract"
    words = (
        f"Fit again {'without class weights' if is_level else 'with a weaker penalty'}. Or "
        f"multiply the log-odds by {fit.slope:.3g} and {verb} "
        f"{abs(fit.intercept):.3g}"
    )
    in_input = np.full(max(rows.input_rows, len(rows)), np.nan)
    in_input[np.s_[:] if rows.positions is None else rows.positions] = repaired
    coefficients = line.coefficients(())
    repair = Repair(
        kind, None, words, fit.gain, 2, math.nan, None, None, coefficients, in_input, predictor
    )
    diagnosis = Diagnosis(kind, None, describe(words, fit.gain, math.nan))
    return RepairSelection(diagnosis, repair, rows=rows, p=repaired)
