"""Several candidates as one, and the model that a further candidate is added to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.base import Null
from gofkit._nulls.design import under_its_design
from gofkit._numerics.arrays import Array, Some
from gofkit._repair.base_model import BaseModel, FittedCandidate, as_training
from gofkit._repair.maps import Joined, Part


@dataclass(frozen=True, eq=False)
class Steps(Candidate):
    """The columns of all `steps`, under the last link that one of them names."""

    steps: tuple[Candidate, ...] = ()

    def __post_init__(self) -> None:
        """Unlike a plugin's candidate, it may have both columns and a link."""


def together(base: BaseModel, steps: Sequence[Candidate]) -> Candidate:
    if len(steps) == 1:
        return steps[0]
    widths = [base.columns(step, slice(1)).shape[1] if step.columns else 0 for step in steps]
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
        steps=tuple(steps),
    )


class AfterSteps(BaseModel):
    """The user's model with some steps. `so_far` is their fit to the `first` base model.

    A candidate is fitted together with those steps. Its gain and df are what it adds to theirs.
    """

    # A step is not compared with others in words, so only the likeliest are worth a fit.
    fits_each_form = False

    def __init__(
        self,
        first: BaseModel,
        steps: Sequence[Candidate],
        so_far: FittedCandidate,
        null: Null | None,
    ) -> None:
        """`null` is that of their retest, whose scan then serves the plugins too."""
        regression = so_far.repaired.regression
        assert regression is not None
        super().__init__(null or under_its_design(as_training(regression)))
        self.fit_for_screening = self.null
        self._first, self._steps, self._so_far = first, steps, so_far
        self.search_penalty, self.gives_maps = first.search_penalty, first.gives_maps

    def columns(self, candidate: Candidate, block: Some) -> Array:
        return self._first.columns(candidate, block)

    def fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        fit = self.with_steps(candidate)
        if fit is None or (fit.df <= self._so_far.df and not candidate.link):
            return None
        if fit.start is None and self._so_far.start is not None:
            return None  # The refit is separated, and has no finite coefficients to publish.
        gain, df = fit.gain - self._so_far.gain, fit.df - self._so_far.df
        return replace(
            fit, candidate=candidate, gain=gain, df=df, penalty=self.penalty(candidate, df)
        )

    def with_steps(self, candidate: Candidate) -> FittedCandidate | None:
        """The fit of the steps and this candidate to the first base model."""
        start = None
        if self._so_far.start is not None and not candidate.link and candidate.slope is None:
            start = np.pad(self._so_far.start, (0, self.columns(candidate, slice(1)).shape[1]))
        return self._first.fit_regression(together(self._first, [*self._steps, candidate]), start)
