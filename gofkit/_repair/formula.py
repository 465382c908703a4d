"""The model's formula with a repair's terms, checked before it is handed over."""

from collections.abc import Sequence

import numpy as np

from gofkit._candidate import Candidate, is_of_linear_predictor, spellings
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import independent_columns, least_squares
from gofkit._repair.base_model import FittedCandidate
from gofkit._sample.data_set import DataSet

# A formula rounds its constants, and so may miss this share of the gain.
_ROUNDING = 1e-3


def new_formula(
    data_set: DataSet, steps: Sequence[tuple[Candidate, FittedCandidate]]
) -> str | None:
    """None if the model has no formula, or if the new one would not refit to the stated gain.

    Each step comes with the fit of all steps up to and including it.
    """
    old, extend = data_set.null.whole_fit, data_set.extend_formula
    if old is None or extend is None:
        return None
    formula, written, df_before = None, list[str](), 0
    covariates, coefficients = data_set.rows.parsed.covariates, _named_coefficients(old)
    for candidate, fit in (step for step in steps if not step[0].link):
        if (new := fit.repaired.regression) is None or is_of_linear_predictor(candidate):
            return None
        tried = _spellings(candidate, new, fit.df - df_before)
        texts = [extend(" + ".join([*written, each]), covariates, coefficients) for each in tried]
        if (place := _best_of(texts, data_set, new, fit)) is None:
            return None
        formula, written, df_before = texts[place], [*written, tried[place]], fit.df
    return formula


def _spellings(candidate: Candidate, new: Regression, df: int) -> list[str]:
    """The candidate's own; then, if the model has some of its columns, a term for each other."""
    each = candidate.column_formulas
    if df >= len(each):
        return spellings(candidate)
    first = new.design.shape[1] - len(each)
    kept = (each[j - first] for j in independent_columns(new.design) if j >= first)
    return [*spellings(candidate), " + ".join(kept)]


def _best_of(
    formulas: Sequence[str | None], data_set: DataSet, new: Regression, fit: FittedCandidate
) -> int | None:
    """The place of the first that refits with the fewest columns.

    That is of full rank, unless the user's own formula is not.
    """
    old = data_set.null.whole_fit
    assert old is not None
    widths: dict[int, int] = {}
    for place, formula in enumerate(formulas):
        if formula is None:
            continue
        if (design := _design_of(data_set, old, formula)) is None:
            return len(formulas) - 1  # None can be checked, and the last is the safest.
        if _refits_to(design, old, new, fit):
            widths[place] = design.shape[1]
            if widths[place] == old.design.shape[1] + fit.df:
                break
    return min(widths, key=widths.__getitem__, default=None)


def _design_of(data_set: DataSet, old: Regression, formula: str) -> Array | None:
    design = data_set.formula_design(formula) if data_set.formula_design else None
    return design if design is None or old.rows.positions is None else design[old.rows.positions]


def _refits_to(design: Array, old: Regression, new: Regression, fit: FittedCandidate) -> bool:
    """Whether it has the repair's number of coefficients, and can make the repair's change."""
    if not np.isfinite(design).all():
        return False
    root_weight = new.root_weight(slice(None))
    weighted = design * root_weight[:, None]
    change = (new.linear_predictor - old.linear_predictor) * root_weight
    missed = change - weighted @ least_squares(weighted, change)
    added = len(independent_columns(design)) - len(independent_columns(old.design))
    return added == fit.df and bool(missed @ missed <= _ROUNDING * fit.gain)


def _named_coefficients(regression: Regression) -> dict[str, float] | None:
    """None if the linear predictor has an offset, or the columns have no names."""
    X, eta = regression.design[:], regression.linear_predictor
    coefficients = least_squares(X, eta)
    if regression.names is None or abs(X @ coefficients - eta).max() > 1e-6:
        return None
    return dict(zip(map(str, regression.names), coefficients.tolist(), strict=True))
