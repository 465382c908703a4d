"""The full repair: steps are added while they pay, and those that have become idle are dropped."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import scipy

from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps
from gofkit._repair.choice import choose, may_harm
from gofkit._repair.formula import short_spellings
from gofkit._repair.later_rows import borne_out
from gofkit._repair.ranking import Ranking
from gofkit._repair.rejection import Rejection, Retest
from gofkit._repair.repair import Repair, Step
from gofkit._repair.search import collect
from gofkit._repair.shrinkage import shrunken
from gofkit._repair.steps import AfterSteps, refitted, without_idle_steps
from gofkit._repair.times import without
from gofkit._repair.usual_fit import is_found_by_usual_fit
from gofkit._types.candidate import Candidate
from gofkit._types.functions import Within
from gofkit._types.result import LEVEL
from gofkit._utils.workers import with_progress

# The work that a search may do, in steps of few coefficients, dropped ones included. A step takes
# twice as long with the second number of coefficients, and the printed report with the third. All
# were set by timing, so that a search ends within about eight printed reports.
MOST_STEPS, _DOUBLES_A_STEP, _DOUBLES_A_REPORT = 14, 50, 150
# A step of a formula also fits each link, and is tried in the user's software.
_WORK_IN_A_FORMULA = 1.5
# Two cuts are nearly the same if this share of the rows, or of the interquartile range, is between.
_NEAR_CUT = 0.02


class Start(NamedTuple):
    """What the full repair takes over from the choice of the `single` one, and from its `retest`.

    The first step is the first of the `useful` candidates that can be refitted with others.
    `shapes` are a map's curves of the user's own predictions, so they are proposed only once.
    """

    single: Candidate
    retest: Retest
    useful: list[Candidate]
    shapes: list[Candidate]


def full_repair(rejection: Rejection, single: Repair, start: Start) -> Repair:
    """`single` is the repair of one step. It stands unless more steps improve on it."""
    base, searched = rejection.base, rejection
    if base.times:
        data_set = rejection.data_set.replace(null=without(rejection.data_set.null, base.times))
        searched = replace(rejection, data_set=data_set)
    # A step in time gains nothing on later rows, so it cannot stand for the others.
    is_in_time = base.reads_time(start.single)
    step = next((c for c in start.useful if _can_be_a_step(base, c)), None)
    goes_on = is_in_time or single.pvalue_after <= LEVEL
    if not goes_on or step is None or (fit := searched.base.fit(step)) is None:
        return single
    retest = start.retest if step is start.single and not base.times else searched.retest(fit)
    fitted, retest = _search(searched, [(step, fit)], retest, start.shapes)
    if base.times:  # The first step holds the shift and slope too, and so stays.
        lasting = [step for step, _ in compress(fitted, [1, *borne_out(base, fitted)[1:]])]
        fitted = refitted(base, [], lasting) or fitted
        retest = rejection.retest(fitted[-1][1])
    full = _as_repair(rejection, shrunken(base, fitted), retest.pvalue)
    return full if full.gain > (0 if is_in_time else single.gain * (1 + 1e-6)) else single


def _search(
    rejection: Rejection, fitted: FittedSteps, retest: Retest, shapes: list[Candidate]
) -> tuple[FittedSteps, Retest]:
    """It counts work and not seconds, so that the result does not depend on the machine."""
    base, rounds = rejection.base, with_progress(range(1, MOST_STEPS), rejection.progress, "steps")
    work_left = MOST_STEPS * (1 + (fitted[0][1].df / _DOUBLES_A_REPORT) ** 2)
    work_left /= 1 if base.gives_maps else _WORK_IN_A_FORMULA
    while True:
        steps, last, found = [step for step, _ in fitted], fitted[-1][1], None
        if retest.pvalue <= LEVEL and work_left >= _work(last.df):
            after = AfterSteps(base, fitted, retest.null)
            candidates = [c for c in collect(after) if c.reads or c.link]
            candidates = [
                c
                for c in candidates + [shape for shape in shapes if shape not in steps]
                if _can_be_a_step(after, c)
                and work_left >= _work(last.df + base.width(c))
                and not _repeats_a_cut(base, steps, c)
            ]
            found = _next_step(rejection, after, candidates, retest.pvalue)
        if found:
            step, fit = found
            work_left -= _work(fit.df)
            next(rounds, None)
            # A copy of a fit forgets its predictions, which would fill the memory over many steps.
            fitted = [*((own, replace(earlier)) for own, earlier in fitted), found]
            # A box often stands in for terms in its covariates, until those have been found.
            steps = [own for own in steps if set(own.reads) & set(step.reads)]
        kept = without_idle_steps(base, fitted, steps)
        # Idle steps stay if the user's software could not fit the formula without them.
        if kept is not fitted and (base.gives_maps or is_found_by_usual_fit(kept[-1][1])):
            fitted = kept
        elif not found:
            return fitted, retest
        retest = rejection.retest(fitted[-1][1])


def _work(df: int) -> float:
    return 1 + (df / _DOUBLES_A_STEP) ** 2


def _can_be_a_step(base: BaseModel, candidate: Candidate) -> bool:
    """A plugin has fitted its mapping itself, so that cannot be refitted with other terms."""
    is_fitted_alone = candidate.mapping or (candidate.link and base.gives_maps)
    return not (is_fitted_alone or base.reads_time(candidate))


def _next_step(
    rejection: Rejection, base: AfterSteps, candidates: list[Candidate], pvalue: float
) -> tuple[Candidate, FittedCandidate] | None:
    """With the joint fit of all steps. `pvalue` is the verdict's on those so far."""
    earlier_gain = base.so_far.net_gain
    is_publishable = cache(partial(_is_publishable, rejection, base))
    choice = choose(Ranking(base, candidates, False, False), is_publishable, earlier_gain)
    # A term in a formula is published as a finding. A map need only do no harm as a whole.
    best, cushion = choice and choice.publishable, earlier_gain if base.gives_maps else 0.0
    if not best or may_harm(base, best, len(candidates), pvalue, cushion):
        return None
    fit = base.with_steps(best.candidate)
    assert fit is not None
    return best.candidate, replace(fit, inflation=best.inflation)


def _repeats_a_cut(base: BaseModel, steps: list[Candidate], candidate: Candidate) -> bool:
    """Whether it cuts a covariate nearly where one of the steps does, but not exactly there."""
    earlier = {cut for step in steps for cut in _cuts(step)}
    for (name, cut), (other_name, other) in product(_cuts(candidate) - earlier, earlier):
        if name == other_name:
            x = base.covariates[name]
            between = np.average((x > cut) != (x > other), weights=base.rows.trials)
            if between < _NEAR_CUT or abs(cut - other) < _NEAR_CUT * scipy.stats.iqr(x):
                return True
    return False


def _cuts(candidate: Candidate) -> set[tuple[str, float]]:
    ranges = [(f.name, f.last) for term in candidate.adds or () for f in term.factors]
    ends = ((name, (own.low, own.high)) for name, own in ranges if isinstance(own, Within))
    return {(name, end) for name, both in ends for end in both if name and np.isfinite(end)}


def _is_publishable(rejection: Rejection, base: AfterSteps, fit: FittedCandidate) -> bool:
    """A further step must leave the repair a formula that is short, and that the user can fit."""
    if base.gives_maps:
        return True
    written, step = rejection.written.with_steps(base.fitted), fit.candidate
    if not (may_be_short := short_spellings(rejection.data_set, step)[0]) or written is None:
        return may_be_short
    joint = base.with_steps(step)
    assert joint is not None
    extended = written.with_steps([(step, joint)])
    return extended is not None and extended.is_short and is_found_by_usual_fit(joint)


def _as_repair(rejection: Rejection, fitted: FittedSteps, pvalue_after: float) -> Repair:
    repair = rejection.repair(fitted, pvalue_after)
    if len(fitted) == 1:
        return repair
    steps = tuple(_described(rejection, fitted))
    kinds = [step.kind for step in steps]
    kind = "covariate" if "covariate" in kinds else kinds[-1]
    term = " + ".join(step.term for step in steps if step.term) or None
    change = ". ".join(step.change for step in steps)
    return replace(repair, kind=kind, term=term, change=change, _steps=steps)


def _described(rejection: Rejection, fitted: FittedSteps) -> Iterator[Step]:
    gain, df = 0.0, 0
    for candidate, fit in fitted:
        # What a map does to the line and the ends is said once, by the first step.
        addendum = fit.addendum if fit is fitted[0][1] else ""
        change = replace(fit, candidate=candidate, addendum=addendum).change
        change += rejection.origins_of_dates(candidate.reads)
        yield Step(candidate.kind, candidate.term, change, fit.gain - gain, fit.df - df)
        gain, df = fit.gain, fit.df
