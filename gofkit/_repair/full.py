"""The full repair: steps are added while they pay, and those that have become idle are dropped."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress, product

import numpy as np
import scipy

from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps
from gofkit._repair.choice import choose, may_harm
from gofkit._repair.formula import (
    Written,
    is_found_by_usual_fit,
    is_short,
    may_be_short,
    written_with,
)
from gofkit._repair.later_rows import borne_out
from gofkit._repair.ranking import Ranking
from gofkit._repair.rejection import Rejection, Retest
from gofkit._repair.repair import Repair, Step
from gofkit._repair.search import collect
from gofkit._repair.shrinkage import shrunken
from gofkit._repair.steps import AfterSteps, refitted, without_idle_steps
from gofkit._repair.times import without
from gofkit._sample.data_set import DataSet
from gofkit._types.candidate import Candidate
from gofkit._types.functions import Within
from gofkit._types.result import LEVEL
from gofkit._utils.workers import with_progress

# The work that a search may do, in steps of few coefficients, dropped ones included. A step takes
# twice as long with the second number of coefficients, and the printed report with the third. All
# were set by timing, so that a search ends within about eight printed reports.
MOST_STEPS, _DOUBLES_A_STEP, _DOUBLES_A_REPORT = 14, 50, 150
# Two cuts are nearly the same if this share of the rows, or of the interquartile range, is between.
_NEAR_CUT = 0.02


@dataclass(frozen=True)
class _Model:
    """Each step with the joint fit of all up to it, and the verdict on the last of those fits."""

    fitted: FittedSteps
    retest: Retest

    @property
    def steps(self) -> list[Candidate]:
        return [step for step, _ in self.fitted]

    @property
    def fit(self) -> FittedCandidate:
        return self.fitted[-1][1]


@dataclass
class _Budget:
    """It counts work and not seconds, so that the result does not depend on the machine."""

    left: float
    progress: Iterator[int]

    def allows(self, df: int) -> bool:
        return self.left >= 1 + (df / _DOUBLES_A_STEP) ** 2

    def spend(self, df: int) -> None:
        self.left -= 1 + (df / _DOUBLES_A_STEP) ** 2
        next(self.progress, None)


@dataclass(frozen=True)
class Start:
    """What the full repair takes over from the choice of the single one.

    `step` is the first step, if any can be refitted with others. `retest` is its retest, if it is
    the single repair. `shapes` are a map's curves of the predictions. Those are curves of the
    user's own predictions, so they are proposed only once.
    """

    single: Candidate
    step: Candidate | None
    retest: Retest | None
    shapes: list[Candidate]

    @classmethod
    def of(
        cls,
        base: BaseModel,
        single: Candidate,
        retest: Retest,
        candidates: list[Candidate],
        fits: list[FittedCandidate],
        publishable: FittedCandidate | None,
    ) -> "Start":
        ranked = [single, *(fit.candidate for fit in fits if fit.net_gain > 0)]
        if not base.gives_maps:
            ranked = [publishable.candidate] if publishable else []
        step = next((c for c in ranked if _can_be_a_step(base, c)), None)
        shapes = [
            c for c in candidates if base.gives_maps and c.columns and c.names and not c.reads
        ]
        if not retest.pvalue <= LEVEL:  # No step will follow, so the report need not keep the fit.
            retest = Retest(retest.pvalue, None)
        return cls(single, step, retest if step is single and not base.times else None, shapes)


def full_repair(rejection: Rejection, single: Repair, start: Start) -> Repair:
    """`single` is the repair of one step. It stands unless more steps improve on it."""
    base, searched = rejection.base, rejection
    if base.times:
        data_set = rejection.data_set.replace(null=without(rejection.data_set.null, base.times))
        searched = replace(rejection, data_set=data_set)
    # A step in time gains nothing on later rows, so it cannot stand for the others.
    is_in_time = base.reads_time(start.single)
    goes_on = is_in_time or single.pvalue_after <= LEVEL
    if not goes_on or (model := _search(searched, start)) is None:
        return single
    if base.times:
        model = _lasting(rejection, model)
    full = _as_repair(rejection, model)
    return full if full.gain > (0 if is_in_time else single.gain * (1 + 1e-6)) else single


def _lasting(rejection: Rejection, model: _Model) -> _Model:
    """Without the steps that later rows do not bear out, and retested along the time as well."""
    base = rejection.base
    shares = borne_out(base, model.fitted)
    # The first step holds the shift and slope too.
    steps = [model.steps[0], *compress(model.steps[1:], shares[1:])]
    fitted = refitted(base, [], steps) or model.fitted
    return _Model(fitted, rejection.retest(fitted[-1][1]))


def _search(rejection: Rejection, start: Start) -> _Model | None:
    if start.step is None or (fit := rejection.base.fit(start.step)) is None:
        return None
    rounds = with_progress(range(1, MOST_STEPS), rejection.progress, "steps")
    budget = _Budget(MOST_STEPS * (1 + (fit.df / _DOUBLES_A_REPORT) ** 2), rounds)
    model = _Model([(start.step, fit)], start.retest or rejection.retest(fit))
    while True:
        model = _grown(rejection, model, start.shapes, budget)
        kept = _pruned(rejection.base, model.fitted, model.steps)
        if kept is model.fitted:
            return model
        model = _Model(kept, rejection.retest(kept[-1][1]))


def _pruned(base: BaseModel, fitted: FittedSteps, suspects: list[Candidate]) -> FittedSteps:
    """Idle steps stay if the user's software could not fit the formula without them."""
    kept = without_idle_steps(base, fitted, suspects)
    is_sound = kept is fitted or base.gives_maps or is_found_by_usual_fit(kept[-1][1])
    return kept if is_sound else fitted


def _can_be_a_step(base: BaseModel, candidate: Candidate) -> bool:
    """A plugin has fitted its mapping itself, so that cannot be refitted with other terms."""
    is_fitted_alone = candidate.mapping or (candidate.link and base.gives_maps)
    return not (is_fitted_alone or base.reads_time(candidate))


def _grown(rejection: Rejection, model: _Model, shapes: list[Candidate], budget: _Budget) -> _Model:
    written = None
    while model.retest.pvalue <= LEVEL and budget.allows(model.fit.df):
        base = AfterSteps(rejection.base, model.steps, model.fit, model.retest.null)
        if not base.gives_maps:
            written = written or written_with(rejection.data_set, model.fitted)
        extended = cache(partial(_extended, rejection.data_set, base, written))
        candidates = [c for c in collect(base) if (c.reads or c.link) and _can_be_a_step(base, c)]
        candidates += [shape for shape in shapes if shape not in model.steps]
        candidates = [
            c
            for c in candidates
            if budget.allows(model.fit.df + base.width(c))
            and not _repeats_a_cut(rejection.base, model.steps, c)
        ]
        is_publishable = partial(_is_publishable, rejection, written, extended)
        choice = choose(Ranking(base, candidates, False, False), is_publishable)
        # A term in a formula is published as a finding. A map need only do no harm as a whole.
        earlier_gain = model.fit.net_gain if base.gives_maps else 0.0
        if choice is None or (best := choice.publishable) is None:
            break
        if may_harm(base, best, len(candidates), model.retest.pvalue, earlier_gain):
            break
        fit = base.with_steps(best.candidate)
        assert fit is not None
        fit = replace(fit, inflation=best.inflation)
        budget.spend(fit.df)
        # A copy of a fit forgets its predictions, which would fill the memory over many steps.
        earlier = [(step, replace(own)) for step, own in model.fitted]
        fitted = [*earlier, (best.candidate, fit)]
        # A box often stands in for terms in its covariates, until those have been found.
        overlapping = [step for step in model.steps if set(step.reads) & set(best.candidate.reads)]
        kept = _pruned(rejection.base, fitted, overlapping)
        model = _Model(kept, rejection.retest(kept[-1][1]))
        written = extended(best.candidate) if kept is fitted else None
    return model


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
    return {
        (name, end)
        for name, own in ranges
        if name and isinstance(own, Within)
        for end in (own.low, own.high)
        if np.isfinite(end)
    }


def _extended(
    data_set: DataSet, base: AfterSteps, written: Written | None, step: Candidate
) -> Written | None:
    """The formula with this step too. None unless it is short, and the user could fit it."""
    if written is None or (fit := base.with_steps(step)) is None:
        return None
    extended = written.with_step(data_set, step, fit)
    return extended if is_short(extended) and is_found_by_usual_fit(fit) else None


def _is_publishable(
    rejection: Rejection,
    written: Written | None,
    extended: Callable[[Candidate], Written | None],
    fit: FittedCandidate,
) -> bool:
    """A further step must not cost the repair its formula either."""
    if rejection.base.gives_maps:
        return True
    if not may_be_short(rejection.data_set, fit.candidate):
        return False
    return written is None or extended(fit.candidate) is not None


def _as_repair(rejection: Rejection, model: _Model) -> Repair:
    fitted = shrunken(rejection.base, model.fitted)
    repair = rejection.repair(fitted, model.retest.pvalue)
    if len(model.steps) == 1:
        return repair
    steps = tuple(_described(rejection, fitted))
    kinds = [step.kind for step in steps]
    return replace(
        repair,
        kind="covariate" if "covariate" in kinds else kinds[-1],
        term=" + ".join(step.term for step in steps if step.term) or None,
        change=". ".join(step.change for step in steps),
        _steps=steps,
    )


def _described(rejection: Rejection, fitted: FittedSteps) -> Iterator[Step]:
    gain, df = 0.0, 0
    for candidate, fit in fitted:
        # What a map does to the line and the ends is said once, by the first step.
        addendum = fit.addendum if fit is fitted[0][1] else ""
        change = replace(fit, candidate=candidate, addendum=addendum).change
        change += rejection.origins_of_dates(candidate.reads)
        yield Step(candidate.kind, candidate.term, change, fit.gain - gain, fit.df - df)
        gain, df = fit.gain, fit.df
