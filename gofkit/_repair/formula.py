"""The model's formula with a repair's terms, checked before it is handed over."""

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import independent_columns, least_squares
from gofkit._repair.base_model import FittedCandidate, RepairedModel
from gofkit._sample.data_set import DataSet

# A formula rounds its constants, and so may miss this share of the gain.
_ROUNDING = 1e-3


def new_formula(data_set: DataSet, best: FittedCandidate, repaired: RepairedModel) -> str | None:
    """None if the model has no formula, or if the new one would not refit to the stated gain."""
    old, new, terms = data_set.null.whole_fit, repaired.regression, _new_terms(best, repaired)
    if old is None or data_set.extend_formula is None or terms is None:
        return None
    covariates = data_set.rows.parsed.covariates
    formula = data_set.extend_formula(terms, covariates, _named_coefficients(old))
    if formula is None or new is None or data_set.formula_design is None:
        return formula
    if (design := data_set.formula_design(formula)) is None:
        return formula
    design = design if old.rows.positions is None else design[old.rows.positions]
    return formula if _refits_to(design, old, new, best) else None


def _refits_to(design: Array, old: Regression, new: Regression, best: FittedCandidate) -> bool:
    """Whether it has the repair's number of coefficients, and can make the repair's change."""
    if not np.isfinite(design).all():
        return False
    root_weight = old.root_weight(slice(None))
    weighted = design * root_weight[:, None]
    change = (new.linear_predictor - old.linear_predictor) * root_weight
    missed = change - weighted @ least_squares(weighted, change)
    added = len(independent_columns(design)) - len(independent_columns(old.design))
    return added == best.df and bool(missed @ missed <= _ROUNDING * best.gain)


def _new_terms(best: FittedCandidate, repaired: RepairedModel) -> str | None:
    """The candidate's terms, without any column that the model already has."""
    each = best.candidate.column_formulas
    if repaired.regression is None or best.df >= len(each):
        return best.candidate.formula
    design = repaired.regression.design
    first = design.shape[1] - len(each)
    return " + ".join(each[j - first] for j in independent_columns(design) if j >= first)


def _named_coefficients(regression: Regression) -> dict[str, float] | None:
    """None if the linear predictor has an offset, or the columns have no names."""
    X, eta = regression.design[:], regression.linear_predictor
    coefficients = least_squares(X, eta)
    if regression.names is None or abs(X @ coefficients - eta).max() > 1e-6:
        return None
    return dict(zip(map(str, regression.names), coefficients.tolist(), strict=True))
