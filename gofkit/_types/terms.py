"""The term: a product of functions of covariates. Segments and repairs are both made of terms."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.covariates import Covariate
from gofkit._types import functions
from gofkit._types.functions import Equals, Function, Within
from gofkit._types.queries import condition_as_query, negated
from gofkit._utils.errors import PluginError

# The rounding of float32, with room to spare.
_SINGLE_PRECISION = 2e-7
# For each column, its factors as a saved repair has them.
SavedColumns: TypeAlias = list[list[dict[str, Any]]]


@dataclass(frozen=True)
class Factor:
    """The covariate `name`, or the linear predictor if that is None, after some functions in turn.

    Only the last function may give several columns. A missing number is read as its filler, unless
    `gaps` names its indicator. The factor is then 0 there.
    """

    name: str | None
    functions: tuple[Function, ...] = ()
    gaps: str | None = None
    # What a query must know of the column. It holds no values.
    covariate: Covariate | None = field(default=None, compare=False)

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        x = index if self.name is None else values[self.name]
        for function in self.functions:
            x = function(x.ravel())
        return np.atleast_2d(x if self.gaps is None else x * (values[self.gaps] == 0))

    @property
    def last(self) -> Function | None:
        return self.functions[-1] if self.functions else None

    @property
    def labels(self) -> list[str]:
        labels = ["logit p" if self.name is None else self.name]
        for function in self.functions:
            labels = function.labels(labels[0])
        return labels

    def saved(self) -> SavedColumns:
        steps = itertools.product(*(function.saved() for function in self.functions))
        known = [{"of": self.gaps, "apply": Equals((0,), (0,), (False,)).saved()}] * bool(self.gaps)
        return [[{"of": self.name, "apply": list(apply)}, *known] for apply in steps]


@dataclass(frozen=True)
class Term:
    """A product of functions of covariates, such as log(dose) or the indicator of age > 60.

    Start with `of`, apply functions, and multiply terms with ``*``. ``Term()`` is the constant 1. A
    function applies to the last factor. A spline or several levels give a term several columns.

    gofkit writes a term as a formula and as JSON by itself. ``term(linear_predictor, values)``
    returns its columns, where `values` maps each name in `reads` to that covariate's values.

    Parameters
    ----------
    factors : tuple
        For gofkit's own use.

    See Also
    --------
    Candidate : A repair that adds terms.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import Covariate, Term
    >>> age = Covariate("age", np.array([50.0, 70.0]))
    >>> site = Covariate("site", np.array([1, 1]), levels=("A", "B"), labels=("A", "B"))
    >>> term = Term.of(age).within(60, np.inf) * Term.of(site).equals([1])
    >>> term.query
    "age > 60 and site == 'B'"
    >>> term(np.zeros(2), {"age": age.values, "site": site.values}).ravel()
    array([0., 1.])
    """

    factors: tuple[Factor, ...] = ()

    @classmethod
    def of(cls, covariate: Covariate | None = None) -> "Term":
        """Make the term that is one variable, as it stands.

        Parameters
        ----------
        covariate : Covariate, optional
            One of `Sample.covariates`. By default the variable is the model's linear predictor.

        Returns
        -------
        Term
            A term of one factor.
        """
        if covariate is None:
            return cls((Factor(None),))
        return cls((Factor(covariate.name, covariate=replace(covariate, values=np.empty(0))),))

    def __mul__(self, other: "Term") -> "Term":
        return Term(self.factors + other.factors)

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        columns, *others = [f(index, values) for f in self.factors] or [np.ones((1, len(index)))]
        for other in others:
            columns = (columns[:, None] * other).reshape(-1, len(index))
        return columns.astype(np.float64, copy=False).T

    def _then(self, function: Function, gaps: Covariate | None = None) -> "Term":
        *others, last = self.factors
        last = replace(last, functions=(*last.functions, function))
        last = replace(last, gaps=gaps.name) if gaps else last
        return Term((*others, last))

    def plus(self, value: float) -> "Term":
        """Add a number.

        Parameters
        ----------
        value : float
            The number.

        Returns
        -------
        Term
            The shifted term.
        """
        return self._then(functions.Add(float(value))) if value else self

    @property
    def square(self) -> "Term":
        """The square of the term."""
        return self._then(functions.Square())

    @property
    def log(self) -> "Term":
        """The natural log of the term."""
        return self._then(functions.Log())

    def spline(self, knots: Array, *, is_even: bool = False) -> "Term":
        """Make what a natural cubic spline adds to a line.

        Parameters
        ----------
        knots : ndarray
            At least three, in ascending order.
        is_even : bool, default False
            Whether patsy's ``cr`` would choose these knots, so that a formula need not list them.

        Returns
        -------
        Term
            A column for each inner knot, which is 1 there and 0 at the other knots.
        """
        values = tuple(map(tuple, np.eye(len(knots))[1:-1].tolist()))
        return self._then(functions.Spline(tuple(knots.tolist()), values, is_even))

    def ramp(self, knots: Array) -> "Term":
        """Make a smooth curve that rises if none of its coefficients is negative.

        Parameters
        ----------
        knots : ndarray
            At least two, in ascending order.

        Returns
        -------
        Term
            A column for each knot, whose coefficient is the curve's slope there.
        """
        slopes = tuple(map(tuple, np.eye(len(knots)).tolist()))
        return self._then(functions.Ramp(tuple(knots.tolist()), slopes))

    def within(self, low: float, high: float, gaps: Covariate | None = None) -> "Term":
        """Make the indicator of a range.

        Parameters
        ----------
        low, high : float
            The values above `low` and at most `high` are in the range. Either may be infinite.
        gaps : Covariate, optional
            The indicator of the variable's missing values. With it, they are in no range. Without
            it, they count as the value that they were filled with.

        Returns
        -------
        Term
            The indicator.
        """
        return self._then(Within(float(low), float(high)), gaps)

    def equals(
        self, values: Sequence[float], gaps: Covariate | None = None, *, is_category: bool = False
    ) -> "Term":
        """Make an indicator of each of some values.

        Parameters
        ----------
        values : sequence of float
            Some of `Covariate.values`. A fraction matches within the rounding of float32.
        gaps : Covariate, optional
            As in `within`.
        is_category : bool, default False
            Whether these are all levels but the reference, which a formula writes as ``C(name)``.

        Returns
        -------
        Term
            A column for each value.
        """
        covariate = self.factors[-1].covariate
        plain = tuple(value if value % 1 else int(value) for value in map(float, values))
        tolerances = tuple(_SINGLE_PRECISION * abs(value) * bool(value % 1) for value in plain)
        labels = covariate.labels if covariate else ()
        levels = tuple(labels[int(value)] if labels else value for value in plain)
        return self._then(Equals(plain, tolerances, levels, is_category), gaps)

    @property
    def reads(self) -> list[str]:
        """The names of the covariates that the term needs."""
        names = (name for factor in self.factors for name in (factor.name, factor.gaps))
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def names(self) -> list[str]:
        """A name for each column, such as "log(dose):site[B]"."""
        columns = itertools.product(*(factor.labels for factor in self.factors))
        return [":".join(labels) or "1" for labels in columns]

    @property
    def words(self) -> str:
        """A product of conditions in words, such as "age > 60 and site = B"."""
        return " and ".join(
            f"{f.name} = {f.last.shown[0]}" if isinstance(f.last, Equals) else f.labels[0]
            for f in self.factors
        )

    @property
    def query(self) -> str:
        """A product of conditions as a query for `pandas.DataFrame.query`.

        The opposite of a condition is ``condition.plus(-1).square``.
        """
        conditions = []
        for factor in self.factors:
            condition, *after = factor.functions or (None,)
            is_negated = after == [functions.Add(-1.0), functions.Square()]
            is_one = len(factor.labels) == 1 and (is_negated or not after)
            if factor.covariate is None or not (is_one and isinstance(condition, Within | Equals)):
                raise PluginError(f"{factor.labels[0]} is no condition on a covariate.")
            query = condition_as_query(factor.covariate, condition)
            conditions.append(negated(factor.covariate, query) if is_negated else query)
        return " and ".join(conditions)


@dataclass(frozen=True)
class TermColumns:
    """The columns of some terms, side by side."""

    terms: tuple[Term, ...]

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        if len(self.terms) == 1:  # This spares a copy.
            return self.terms[0](index, values)
        each = (term(index, values).T for term in self.terms)
        return np.concatenate([np.empty((0, len(index))), *each]).T

    def as_data(self) -> SavedColumns:
        return [
            list(itertools.chain(*factors))
            for term in self.terms
            for factors in itertools.product(*(factor.saved() for factor in term.factors))
        ]

    @classmethod
    def from_data(cls, columns: SavedColumns) -> "TermColumns":
        """It raises KeyError, TypeError or ValueError if the data are damaged."""

        def read(factor: Mapping[str, Any]) -> Factor:
            return Factor(factor["of"], tuple(map(functions.read_function, factor["apply"])))

        return cls(tuple(Term(tuple(map(read, factors))) for factors in columns))


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A map of the predictions through some points, for the `mapping` of a `Candidate`.

    It is linear between the points, and constant beyond them.

    Parameters
    ----------
    p : sequence of float
        The predictions, in ascending order.
    repaired : sequence of float
        The probability that each becomes.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import Interpolation
    >>> Interpolation([0, 1], [1, 0])(np.array([0.25]))
    array([0.75])
    """

    p: Sequence[float] | Array
    repaired: Sequence[float] | Array

    def __post_init__(self) -> None:
        is_ascending = (np.diff(self.p, prepend=-math.inf) >= 0).all()
        if not (is_ascending and 0 <= min(self.repaired) <= max(self.repaired) <= 1):
            raise ValueError("the points of its map are out of order, or outside [0, 1]")

    def __call__(self, p: Array) -> Array:
        return np.asarray(np.interp(p, self.p, self.repaired))

    def as_data(self) -> dict[str, list[float]]:
        """Describe the map as a saved repair does.

        Returns
        -------
        dict
            The lists `p` and `repaired`.
        """
        return {"p": list(map(float, self.p)), "repaired": list(map(float, self.repaired))}
