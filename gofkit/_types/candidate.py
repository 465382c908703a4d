"""How a plugin proposes a repair."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias, get_args

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import Link
from gofkit._types.result import Fault
from gofkit._types.terms import Term, TermColumns
from gofkit._utils.errors import PluginError, suggestion

Columns: TypeAlias = Callable[[Array, Mapping[str, Array]], Array]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A change that might repair a model, as the hook `gofkit_repairs` proposes it.

    gofkit fits it, penalises it for its complexity, and compares it with all other candidates. Give
    exactly one of `adds`, `columns`, `link` and `mapping`. Most candidates need only `kind`,
    `change`, `term` and `adds`.

    Parameters
    ----------
    kind : {"level", "slope", "curve", "rough", "covariate"}
        The fault that it mends, as in `gofkit.Diagnosis`.
    change : str or callable
        The advice, such as "Add log(age)". It may be a function that takes the fitted coefficients,
        by name, and returns the advice.
    term : str, optional
        A short name for the term that it adds, such as "log(age)".
    adds : sequence of Term, optional
        The terms to add. On training rows their columns join the design. On holdout rows they join
        an intercept and a slope on the log-odds of p. Put any main effects first, since a candidate
        is dropped if the model already has its last column. The terms supply `columns`, `reads`,
        `names` and the formula, and the repair can be saved as JSON.
    columns : callable, optional
        For columns that no `Term` can make. ``columns(linear_predictor, values)`` returns them,
        where `values` maps each name in `reads` to that covariate's values. The function is called
        on blocks of rows, and by `gofkit.Repair.predict` on new ones. So it must pickle, and one
        row's result must not depend on the other rows.
    link : Link, optional
        Another link for the regression.
    mapping : callable, optional
        A function from p to the repaired p, which you have fitted yourself.
    reads : sequence of str, default ()
        The names of the covariates that `columns` needs.
    names : sequence of str, default ()
        The names of the columns.
    formula : str or sequence of str, optional
        The columns as terms of a patsy formula, with ``C(name)`` for a category. Of several
        spellings, the first that gives the right design is used. A term in ``LINEAR_PREDICTOR``
        gives the repair no formula, since that would hold the fitted coefficients.
    column_formulas : sequence of str, default ()
        A term for each column on its own. If the model already has some of the columns, `formula`
        would make the design singular, so the terms of the other columns replace it.
    slope : float, optional
        On holdout rows, a fixed slope on the log-odds of p in place of a fitted one.
    rising : bool, default False
        On holdout rows, whether the columns' coefficients must not be negative.
    df : int, default 0
        The number of parameters that you have fitted yourself, such as the place of a cut.
    gain : float, optional
        For a `mapping`, the fall in deviance to credit it with, in place of that on these rows.
    coefficients : mapping of str to float, optional
        For a `mapping`, the coefficients to report.
    rivals : int, default 1
        The number of similar candidates that this one is among, or was picked from. The penalty
        grows with its logarithm.
    opacity : int, default 2
        How hard the change is to read: 0 for a shift, 2 for a log and 4 for a spline. Of candidates
        that do about equally well, the one with the lowest opacity wins.

    Raises
    ------
    PluginError
        If `kind` is unknown, or not exactly one of `adds`, `columns`, `link` and `mapping` is
        given.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import Candidate
    >>> def root_of_dose(linear_predictor, values):
    ...     return np.sqrt(values["dose"])
    >>> root = Candidate(
    ...     "covariate", "Add the root of dose", term="sqrt(dose)", columns=root_of_dose,
    ...     reads=["dose"], formula="np.sqrt(dose)",
    ... )
    """

    kind: Fault
    change: str | Callable[[Mapping[str, float]], str]
    _: KW_ONLY
    term: str | None = None
    adds: Sequence[Term] | None = None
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
            hint = suggestion(self.kind, get_args(Fault))
            raise PluginError(f"Candidate: kind={self.kind!r}. {hint}")
        if self.adds is not None and isinstance(self.columns, TermColumns | None):
            self._describe(tuple(self.adds))
        if sum(way is not None for way in (self.columns, self.link, self.mapping)) != 1:
            raise PluginError("A Candidate needs exactly one of adds, columns, link and mapping.")

    def _describe(self, terms: tuple[Term, ...]) -> None:
        if self.columns != TermColumns(terms):  # A copy has them already.
            reads = list(dict.fromkeys(name for term in terms for name in term.reads))
            names = [name for term in terms for name in term.names]
            vars(self).update(columns=TermColumns(terms), reads=reads, names=names)
