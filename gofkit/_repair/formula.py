"""The model's formula with a repair's terms, checked before it is handed over."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import independent_columns, least_squares
from gofkit._repair.base_model import FittedCandidate, FittedSteps
from gofkit._repair.model_formula import ModelFormula
from gofkit._repair.spellings import Spelling, is_of_linear_predictor, spellings
from gofkit._repair.usual_fit import ROUNDING
from gofkit._sample.data_set import DataSet
from gofkit._types.candidate import Candidate

# The most characters that one step should add.
_LONGEST = 110


@dataclass(frozen=True, eq=False)
class Written:
    """The `formula` of the data set's model with some `steps`, which add `df` coefficients.

    `is_short` says whether a person would publish what the last of them added.
    """

    data_set: DataSet
    formula: str | None = None
    steps: tuple[Spelling, ...] = ()
    df: int = 0
    is_short: bool = True
    # A formula is slow to check, and a search asks for each again and again.
    _next: dict[Candidate, "Written | None"] = field(default_factory=dict, init=False)

    def with_steps(self, fitted: FittedSteps) -> "Written | None":
        """None if the model has no formula, or the new one would not refit to the stated gain."""
        (step, fit), *later = fitted
        if step not in self._next:
            self._next[step] = self._with_step(step, fit)
        written = self._next[step]
        return written.with_steps(later) if written and later else written

    def _with_step(self, step: Candidate, fit: FittedCandidate) -> "Written | None":
        data_set = self.data_set
        if not (data_set.null.whole_fit and has_formula(data_set)) or is_of_linear_predictor(step):
            return None
        if step.link:
            return replace(self)
        if (new := fit.repaired.regression) is None:
            return None
        own, written = _formula(data_set, ()) or "", None
        for spelling in dict.fromkeys(_spellings(data_set, step, new, fit.df - self.df)):
            if text := _formula(data_set, (*self.steps, spelling)):
                is_short = len(text) - len(self.formula or own) <= _LONGEST
                written = Written(data_set, text, (*self.steps, spelling), fit.df, is_short)
                design = _design(data_set, text)
                if design is not None and _refits_to(design, data_set, new, fit):
                    return written
        # If not even the user's own formula can be evaluated, the last spelling is the safest.
        return written if _design(data_set, own) is None else None


def has_formula(data_set: DataSet) -> bool:
    return bool(data_set.formula or data_set.extend_formula)


def short_spellings(data_set: DataSet, step: Candidate) -> list[bool]:
    """For each spelling of its terms, from the usual one on, whether a person would publish it."""
    each = spellings(step, _covariates(data_set))
    return [not is_of_linear_predictor(step) and len(s.text) <= _LONGEST for s in each] or [True]


def _covariates(data_set: DataSet) -> dict[str, Array]:
    return {covariate.name: covariate.values for covariate in data_set.rows.parsed.covariates}


def _spellings(data_set: DataSet, step: Candidate, new: Regression, df: int) -> Iterator[Spelling]:
    """`df` is the number of the step's columns that are new. They end the design of `new`."""
    width, is_new = len(step.column_formulas or step.names), None
    if df < width:
        kept, last = set(independent_columns(new.design)), new.design.shape[1]
        is_new = [j in kept for j in range(last - width, last)]
    return (own for own in spellings(step, _covariates(data_set), is_new) if own.terms)


def _formula(data_set: DataSet, steps: tuple[Spelling, ...]) -> str | None:
    if data_set.extend_formula is not None:  # An adapter writes its model's formula itself.
        terms = " + ".join(step.text for step in steps) or "1"
        return data_set.extend_formula(terms, data_set.rows.parsed.covariates, None)
    assert data_set.formula is not None
    assert data_set.null.whole_fit is not None
    formula = ModelFormula.of(data_set.formula, list(map(str, data_set.null.whole_fit.names or ())))
    for step in steps:
        formula = formula.with_terms(step, _covariates(data_set))
    return str(formula)


def _design(data_set: DataSet, formula: str) -> Array | None:
    """On the fit's rows. None, or not finite, if the formula cannot be evaluated."""
    rows = data_set.rows
    if data_set.formula_design is not None:
        design = data_set.formula_design(formula)
    else:
        design = _design_by_patsy(formula, rows.source and rows.source.load())
    return design if design is None or rows.positions is None else design[rows.positions]


def _design_by_patsy(formula: str, table: object) -> Array | None:
    import patsy

    try:
        with warnings.catch_warnings(action="ignore"):
            environment = patsy.EvalEnvironment([{"np": np}])
            return np.asarray(patsy.dmatrix(formula.partition("~")[2], table, environment, "raise"))
    except Exception:  # A formula is the user's code, and may raise anything.
        return None


def _refits_to(design: Array, data_set: DataSet, new: Regression, fit: FittedCandidate) -> bool:
    """Whether it has the repair's number of coefficients, and can make the repair's change."""
    old = data_set.null.whole_fit
    assert old is not None
    if not np.isfinite(design).all():
        return False
    if design.shape[1] - fit.df != old.design.shape[1]:
        # It may have as many dependent columns as the user's own formula has.
        own = _design(data_set, _formula(data_set, ()) or "")
        if own is None or design.shape[1] - fit.df != own.shape[1]:
            return False
    root_weight = new.root_weight(slice(None))
    weighted = design * root_weight[:, None]
    change = (new.linear_predictor - old.linear_predictor) * root_weight
    missed = change - weighted @ least_squares(weighted, change)
    added = len(independent_columns(design)) - len(independent_columns(old.design))
    return added == fit.df and bool(missed @ missed <= ROUNDING * fit.gain)
