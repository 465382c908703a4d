"""How a plugin proposes a repair."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias, get_args

from gofkit._errors import PluginError, suggestion
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import Link
from gofkit._result import Fault

Columns: TypeAlias = Callable[[Array, Mapping[str, Array]], Array]
# The kinds of repair that only reshape the predictions, and do so smoothly.
RECALIBRATIONS = ("level", "slope", "curve")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A change that might repair the model. gofkit screens it, fits it and penalises it.

    kind, term: as in the diagnosis.
    change: the advice, such as "Add log(age)"; or a function of the fitted coefficients, by name.

    Give one of three things.

    columns: a function of the linear predictor and of the values of the covariates in `reads`, by
        name, that returns the columns to add. On training rows they join the design; on holdout
        rows, an intercept and a slope on logit p. Put any main effects first: a candidate whose
        last column the model has is dropped. It is called on blocks of rows, and by `predict` on
        new ones. So it must pickle, and a row's result must not depend on the other rows.
    link: another link for the regression.
    mapping: a function from p to the repaired p that you have fitted yourself. `gain` replaces the
        deviance that it removes.

    names: the columns' names; `coefficients`: those of a mapping.
    formula: the columns as terms of a patsy formula, with C(name) for a category. Of a list of
        spellings, the first that gives the right design is used. A term in LINEAR_PREDICTOR gives
        no formula, as that would hold the fitted coefficients.
    column_formulas: a term for each column on its own. If the model already has some of the
        columns, the terms of the others replace `formula`, which would make the design singular.
    slope: on holdout rows, a fixed slope on logit p. `rising` forbids negative coefficients.
    df: the coefficients that you have fitted yourself, such as a mapping's, or the place of a cut.
    rivals: the number of like candidates that this one is, or was picked from.
    opacity: its complexity for a reader, from 0 for a shift over 2 for a log to 4 for a spline.
    """

    kind: Fault
    change: str | Callable[[Mapping[str, float]], str]
    _: KW_ONLY
    term: str | None = None
    columns: Columns | None = None
    link: Link | None = None
    mapping: Callable[[Array], Array] | None = None
    reads: Sequence[str] = ()
    names: Sequence[str] = ()
    formula: str | Sequence[str] | None = None
    column_formulas: Sequence[str] = ()
    slope: float | None = None
    rising: bool = False
    df: int = 0
    gain: float | None = None
    coefficients: Mapping[str, float] = field(default_factory=dict)
    rivals: int = 1
    opacity: int = 2

    def __post_init__(self) -> None:
        if self.kind not in get_args(Fault):
            raise PluginError(
                f"Candidate: kind={self.kind!r}. {suggestion(self.kind, get_args(Fault))}"
            )
        if sum(way is not None for way in (self.columns, self.link, self.mapping)) != 1:
            raise PluginError("A Candidate needs exactly one of columns, link and mapping.")


def spellings(candidate: Candidate) -> list[str]:
    formula = candidate.formula or ()
    return [formula] if isinstance(formula, str) else list(formula)


def is_of_linear_predictor(candidate: Candidate) -> bool:
    return any("LINEAR_PREDICTOR" in terms for terms in spellings(candidate))
