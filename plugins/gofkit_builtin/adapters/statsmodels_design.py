"""The design of new rows under a statsmodels fit, and what the fit left free."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from gofkit import InputError
from gofkit.toolkit import Array, Data, Link
from gofkit_builtin.adapters import statsmodels_formula as formula
from gofkit_builtin.adapters.columns import own_names, with_table
from gofkit_builtin.adapters.own_rows import is_at_maximum

ADD_CONSTANT = (
    "Pass the columns that were fitted, the constant included (statsmodels' add_constant)."
)
_NAMES_REMOVED = (
    "remove_data() took the fit's column names with it, so the columns of X were matched by "
    "position. Check that they are in the order of the fit."
)


def new_design(model: Any, data: Data) -> tuple[Data, Array]:
    """The data with only the model's variables as X, and their design."""
    data, smooth = with_table(data), formula.smooth_variables(model)
    if smooth and not set(smooth) <= set(getattr(data.X, "columns", ())):
        if not formula.has_formula(model) and np.shape(data.X)[1:] == model.exog.shape[1:]:
            data = data.complete()
            return data, _as_design(data.X)  # The spline basis is in X already.
        raise InputError(
            f"The fit has smooth terms in {smooth}, which X lacks. Pass a data frame with those "
            "columns too, or pass y= and p=fit.predict(exog, exog_smooth)."
        )
    if formula.has_formula(model):
        data, design = _from_formula(model, data)
    else:
        data = _in_fitted_order(model, data, smooth)
        design = _as_design(data.X.iloc[:, : model.k_exog_linear] if smooth else data.X)
    if not smooth:
        return data, design
    try:
        basis = model.smoother.transform(np.asarray(data.X[smooth], dtype=np.float64))
    except NotImplementedError as error:
        raise InputError(
            f"Some values of {smooth} lie outside the fit's outer knots. Leave those rows out, or "
            "refit with wider bounds in knot_kwds."
        ) from error
    return data, np.column_stack([design, basis])


def _from_formula(model: Any, data: Data) -> tuple[Data, Array]:
    import pandas as pd

    if not isinstance(data.X, pd.DataFrame):
        raise InputError("The model has a formula, so X must be a data frame of its variables.")
    used = formula.variables(model, data.X.columns)
    data = (data if used is None else data.select(list(used))).complete()
    specification = formula.specification_of(model)
    try:
        if hasattr(specification, "get_model_matrix"):
            with warnings.catch_warnings():
                # formulaic only warns of a level that it has not seen, and takes the reference.
                warnings.filterwarnings("error", ".*categories outside of the nominated levels")
                design = specification.get_model_matrix(data.X, na_action="raise")
        else:
            import patsy

            design = patsy.build_design_matrices([specification], data.X, NA_action="raise")[0]
    except Exception as error:
        raise InputError(
            f"X does not suit the model's formula: {error}\nPass the variables that were fitted, "
            "with the types and levels that the fit saw."
        ) from error
    design = np.asarray(design, dtype=np.float64)
    if used is None:
        return (data if formula.smooth_variables(model) else replace(data, X=design)), design
    return replace(data, X=formula.with_categories(data.X, used)), design


def _in_fitted_order(model: Any, data: Data, smooth: list[str]) -> Data:
    if not hasattr(data.X, "columns"):
        return data.complete()
    given, names = getattr(model, "data_linear", model.data).orig_exog, model.exog_names
    if given is None and names is None and "Pandas" in type(model.data).__name__:
        _require_constant_in_place(model, data)
        return replace(data, notes=(*data.notes, _NAMES_REMOVED)).complete()
    if given is None and names is not None and not _are_made_up(names, data.X):
        fitted = names
    elif given is not None and hasattr(given, "iloc"):
        fitted = given.columns if given.ndim == 2 else [given.name] * (given.name is not None)
    else:
        fitted = [label for label in data.X.columns if label not in smooth] if smooth else []
    found, absent = own_names(data.X, fitted)
    if absent:
        raise InputError(f"X lacks the fitted columns {absent}. {ADD_CONSTANT}")
    return (data.select(list(dict.fromkeys(found + smooth))) if found else data).complete()


def _are_made_up(names: list[str], X: Any) -> bool:
    """Whether statsmodels numbered the columns of an array, and X does not use those names."""
    numbered = all(re.fullmatch(r"const|x?\d+", str(name)) for name in names)
    return numbered and bool(own_names(X, names)[1])


def _require_constant_in_place(model: Any, data: Data) -> None:
    place = model.data.const_idx
    if place is not None and place < data.X.shape[1] and data.X.iloc[:, int(place)].nunique() > 1:
        raise InputError(
            f"The fit has its constant in column {place}, and X has not; remove_data() took the "
            f"columns' names with it. Put the columns in the order of the fit. {ADD_CONSTANT}"
        )


def _as_design(X: Any) -> Array:
    try:
        design = np.asarray(X.toarray() if hasattr(X, "toarray") else X, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"X is not numeric ({error}). Encode it as for the fit.") from error
    return design.reshape(len(design), -1)


def free_columns(fit: Any, design: Array, names: Any, score: Any) -> tuple[Array, Any]:
    """The directions in which the fit could move, with their names.

    `score()` gives the rows' scores for the linear predictor, and their variances.
    """
    constraints = getattr(getattr(fit, "constraints", None), "coefs", None)
    if constraints is not None:
        # Solve the constraints for some coefficients, and keep the others' names.
        triangle, order = scipy.linalg.qr(np.atleast_2d(constraints), mode="r", pivoting=True)
        rank = int((abs(triangle.diagonal()) > 1e-10 * abs(triangle[0, 0])).sum())
        bound, free = order[:rank], order[rank:]
        solved = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
        back = np.argsort(free)
        columns = (design[:, free] - design[:, bound] @ solved)[:, back]
        return columns, names and [names[j] for j in free[back]]
    used = np.flatnonzero(fit.params)
    if 0 < len(used) < design.shape[1] and is_at_maximum(design[:, used], *score()):
        # Unlike a lasso's zeros, these were fixed before an unpenalised fit of the others.
        return design[:, used], names and [names[j] for j in used]
    return design, names


def row_scores(link: Link, eta: Array, events: Array, trials: Any) -> tuple[Array, Array]:
    p = link.inverse(eta)
    variance = np.maximum(p * (1 - p), 1e-16)
    ratio = link.derivative(eta) / variance
    return (events - trials * p) * ratio, trials * variance * ratio**2
