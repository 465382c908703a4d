"""The joint fit of several candidates, as one is added to them or dropped from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.design import under_its_design
from gofkit._numerics.arrays import Array, Some
from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps, as_training
from gofkit._repair.maps import Joined, Part
from gofkit._types.candidate import Candidate

# The fit of a separated row ends far nearer than this to 0 or 1.
_CERTAIN = 1e-9


class Steps(Candidate):
    """The columns of several steps, under the last link that one of them names."""

    def __post_init__(self) -> None:
        """Unlike a plugin's candidate, it may have both columns and a link."""


def together(base: BaseModel, steps: Sequence[Candidate]) -> Candidate:
    if len(steps) == 1:
        return steps[0]
    widths = [base.width(step) for step in steps]
    parts = tuple(
        Part(step.columns, tuple(step.reads), width, step.rising)
        for step, width in zip(steps, widths, strict=True)
        if step.columns and width
    )
    names = [
        name
        for number, (step, width) in enumerate(zip(steps, widths, strict=True), 1)
        for name in step.names or [f"step {number}, column {j + 1}" for j in range(width)]
    ]
    return Steps(
        steps[0].kind,
        "",
        columns=Joined(parts),
        link=next((step.link for step in reversed(steps) if step.link), None),
        reads=list(dict.fromkeys(name for step in steps for name in step.reads)),
        names=names,
        # A rising map holds the line among its own columns.
        slope=0.0 if any(step.slope == 0 for step in steps) else None,
        df=sum(step.df for step in steps),
    )


class AfterSteps(BaseModel):
    """The user's model with some steps. `so_far` is their fit to the `first` base model.

    A candidate is fitted together with those steps. Its gain and df are what it adds to theirs.
    """

    # A step is not compared with others in words, so only the likeliest are worth a fit.
    fits_each_form = False

    def __init__(self, first: BaseModel, fitted: FittedSteps, null: Null | None) -> None:
        """`null` is that of their retest, whose scan then serves the plugins too."""
        self._first, self.fitted, self.so_far = first, fitted, fitted[-1][1]
        regression = self.so_far.repaired.regression
        assert regression is not None
        super().__init__(null or under_its_design(as_training(regression)))
        self._joint_fits: dict[Candidate, FittedCandidate | None] = {}
        self.search_penalty, self.gives_maps = first.search_penalty, first.gives_maps

    def columns(self, candidate: Candidate, block: Some) -> Array:
        return self._first.columns(candidate, block)

    def fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        fit = self.with_steps(candidate)
        if fit is None or (fit.df <= self.so_far.df and not candidate.link):
            return None
        if fit.start is None and _separated_rows(fit) > _separated_rows(self.so_far):
            return None  # It has no finite coefficient to publish.
        gain, df = fit.gain - self.so_far.gain, fit.df - self.so_far.df
        penalty = self.penalty(candidate, df)
        return replace(fit, candidate=candidate, gain=gain, df=df, penalty=penalty)

    def with_steps(self, candidate: Candidate) -> FittedCandidate | None:
        """The fit of the steps and this candidate to the first base model."""
        if candidate not in self._joint_fits:
            joint = together(self._first, [*dict(self.fitted), candidate])
            start = _start(self._first, self.so_far, [candidate])
            self._joint_fits[candidate] = self._first.fit_regression(joint, start)
        return self._joint_fits[candidate]


def _separated_rows(fit: FittedCandidate) -> int:
    """How many rows a separated fit calls certain."""
    if fit.start is not None:
        return 0
    p = fit.repaired.p
    return max(int((np.minimum(p, 1 - p) < _CERTAIN).sum()), 1)


def without_idle_steps(
    base: BaseModel, fitted: FittedSteps, suspects: Sequence[Candidate]
) -> FittedSteps:
    """Without each of the `suspects` that is not worth its penalty beside the other steps."""
    kept = fitted
    for step in suspects:
        # The last step was chosen beside all the others, so it pays unless one of those has gone.
        if len(kept) == 1 or (kept is fitted and step is fitted[-1][0]):
            break
        place = list(dict(kept)).index(step)
        earlier, later = list(kept[:place]), [other for other, _ in kept[place + 1 :]]
        without = _fit_after(base, earlier, later) if later else earlier[-1][1]
        if without is None or _pays(base, step, kept[-1][1], without):
            continue
        kept = refitted(base, earlier, later) or kept
    return kept


def refitted(base: BaseModel, earlier: FittedSteps, later: Sequence[Candidate]) -> FittedSteps:
    """Each later step with a fit of its own, which states its gain. Empty if one fails."""
    for step in later:
        if (fit := _fit_after(base, earlier, [step])) is None:
            return []
        earlier = [*earlier, (step, fit)]
    return earlier


def _pays(base: BaseModel, step: Candidate, fit: FittedCandidate, without: FittedCandidate) -> bool:
    penalty = base.penalty(step, max(fit.df - without.df, 1)) / base.dispersion
    return fit.gain - without.gain >= penalty * without.inflation


def _fit_after(
    base: BaseModel, earlier: FittedSteps, added: Sequence[Candidate]
) -> FittedCandidate | None:
    start = _start(base, earlier[-1][1], added) if earlier else None
    return base.fit(together(base, [*dict(earlier), *added]), start)


def _start(base: BaseModel, so_far: FittedCandidate, added: Sequence[Candidate]) -> Array | None:
    """The coefficients so far, unless an added step changes what they mean."""
    if so_far.start is None or any(step.link or step.slope is not None for step in added):
        return None
    return np.pad(so_far.start, (0, sum(map(base.width, added))))
