"""Logit, Probit and binomial GLM results of statsmodels, penalised ones included."""

import ast
import re
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gofkit import InputError, Sample, hookimpl
from gofkit.toolkit import LINKS, Array, Data, Link, take_rows
from gofkit_builtin.adapters import statsmodels_formula as formula

_DEPENDENT = {"GEE", "MixedLM", "_BayesMixedGLM", "_ConditionalModel"}
_CORRELATED_ROWS = ("cluster", "hac", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")


@cache
def _ancestry(kind: type) -> frozenset[str]:
    # By name, as importing these classes would take longer than most tests do.
    return frozenset(c.__name__ for c in kind.__mro__ if c.__module__.startswith("statsmodels."))


@hookimpl
def gofkit_adapt(model: Any, data: Data) -> Sample | None:
    kind: type = type(model)
    if not _ancestry(kind):
        return None
    # The wrapper only adds pandas labels, slowly.
    fit = getattr(model, "_results", model)
    if not hasattr(fit, "model") or not hasattr(fit, "params"):
        raise InputError("model is not a fitted statsmodels result. Pass what .fit() returns.")
    link = _link(fit.model)
    if str(getattr(fit, "cov_type", "")).lower() in _CORRELATED_ROWS:
        note = "The fit allows for correlated rows, but these tests take the rows as independent."
        data = replace(data, notes=(*data.notes, note))
    if data.X is None and data.y is None:
        return _own_rows(fit, link, data)
    if data.X is None or data.y is None:
        raise InputError("Pass both X and y to test other rows, or neither for the fit's own rows.")
    return _given_rows(fit, link, data)


def _link(model: Any) -> Link:
    kind: type = type(model)
    ancestry, name = _ancestry(kind), kind.__name__
    if ancestry & _DEPENDENT:
        raise InputError(
            f"model is a {name}, whose rows are dependent; every test here needs independent rows. "
            "Test its predictions for one new row per cluster, with run(y=y, p=p)."
        )
    if "Logit" in ancestry or "Probit" in ancestry:
        return LINKS["logit" if "Logit" in ancestry else "probit"]
    if "GLM" in ancestry and type(model.family).__name__ == "Binomial":
        link = model.family.link
        link_name = type(link).__name__.lower().replace("cauchy", "cauchit")
        return LINKS.get(link_name) or Link(link_name, link.inverse, link.inverse_deriv, link)
    if "GLM" in ancestry:
        name = f"GLM of the {type(model.family).__name__} family"
    raise InputError(
        f"model is a {name}, which is not a model of a binary outcome. Pass a Logit, a Probit, or "
        "a GLM with family=Binomial()."
    )


def _own_rows(fit: Any, link: Link, data: Data) -> Sample:
    model = fit.model
    for name in ("weights", "trials", "offset", "pos_label"):
        if getattr(data, name) is not None:
            raise InputError(f"{name} was given, but the fit's own rows bring theirs. Omit it.")
    if model.exog is None or model.endog is None:
        raise InputError("The fit's data were removed. Pass X and y, with sample='training'.")
    eta = model.exog.dot(np.asarray(fit.params))
    for shift in _offsets(model):
        eta += shift
    y, trials, weights = _counts(model)
    covariates = None
    if formula.has_formula(model):
        covariates = partial(formula.training_covariates, model)
    X, by = (model.exog, None) if data.by is None else _labelled_rows(model, data.by)
    sample = data.sample or "training"
    p = link.inverse(eta)
    data = Data(X, y, p, sample, weights, trials, None, by, None, data.missing, data.notes)
    return data.build(
        design=model.exog,
        link=link,
        linear_predictor=eta,
        names=model.exog_names,
        covariates=covariates,
        looks_fitted=True,
    )


def _offsets(model: Any) -> list[Array]:
    found = getattr(model, "offset", None), getattr(model, "exposure", None)
    return [shift for shift in found if shift is not None and np.any(shift)]


def _counts(model: Any) -> tuple[Array, Array | None, Array | None]:
    """The events, and the trials and frequency weights where they are not all 1."""
    y = model.endog
    if not hasattr(model, "n_trials"):
        return y, None, None
    trials, variance_weights, weights = (
        values if (values != 1).any() else None
        for values in map(np.asarray, (model.n_trials, model.var_weights, model.freq_weights))
    )
    if variance_weights is not None:
        if trials is None and (y % 1).any():
            trials = variance_weights
        else:
            weights = variance_weights if weights is None else weights * variance_weights
    return (y if trials is None else y * trials), trials, weights


def _labelled_rows(model: Any, by: Any) -> tuple[Any, Any]:
    """The fit's rows with their pandas labels, and the entries of `by` for those rows."""
    frame = formula.fitted_frame(model) if formula.has_formula(model) else None
    positions = formula.fitted_positions(model)
    if not isinstance(by, str) and hasattr(by, "__len__") and len(by) > len(positions):
        dropped = len(getattr(model.data, "missing_row_idx", None) or ())
        by = take_rows(by, positions) if len(by) == len(positions) + dropped else by
    return (model.data.orig_exog if frame is None else frame), by


def _given_rows(fit: Any, link: Link, data: Data) -> Sample:
    model, params = fit.model, np.asarray(fit.params)
    if data.offset is None and _offsets(model):
        raise InputError("The fit has an offset, so these rows need theirs. Pass offset=.")
    if hasattr(data.X, "to_pandas"):
        data = replace(data, X=data.X.to_pandas())
        if hasattr(data.y, "iloc"):  # Polars has no row labels to compare with.
            data = replace(data, y=data.y.to_numpy())
    if formula.has_formula(model):
        data, design = _design_from_formula(model, data)
    else:
        data, design = _design_from_columns(model, data)
    if design.shape[1] != len(params):
        raise InputError(
            f"X has {design.shape[1]} columns, but the fit has {len(params)} coefficients. Pass "
            "the columns that were fitted, the constant included (statsmodels' add_constant)."
        )
    try:
        eta = design @ params
        eta += 0 if data.offset is None else np.asarray(data.offset, np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("offset is not one number per row. Pass a single column.") from error
    if not np.isfinite(eta).all():
        raise InputError("X or offset gives an infinite linear predictor. Remove those rows.")
    classes, p = _classes(model), link.inverse(eta)
    if classes is not None and data.trials is not None:
        raise InputError(
            f"The fit predicts the level {classes[1]!r}, and trials= leaves open what y counts. "
            "Fit a 0/1 outcome instead."
        )
    if classes is None and data.pos_label in (0, -1):
        raise InputError(f"pos_label={data.pos_label!r}, but the fit predicts y = 1. Omit it.")
    if classes is not None and data.pos_label not in (None, classes[1]):
        raise InputError(
            f"pos_label={data.pos_label!r}, but the fit predicts {classes[1]!r}: statsmodels takes "
            "the first level of a categorical outcome as the event. Omit pos_label."
        )
    same_rows = model.exog is not None and np.array_equal(design, model.exog)
    return replace(data, p=p).build(
        design=design,
        link=link,
        linear_predictor=eta,
        names=model.exog_names,
        classes=classes,
        looks_fitted=same_rows and np.array_equal(np.ravel(data.y), model.endog),
    )


def _design_from_formula(model: Any, data: Data) -> tuple[Data, Array]:
    import pandas as pd

    if isinstance(data.X, dict):
        data = replace(data, X=pd.DataFrame(data.X))
    if not isinstance(data.X, pd.DataFrame):
        raise InputError("The model has a formula, so X must be a data frame of its variables.")
    used = formula.variables(model, data.X.columns)
    data = (data if used is None else data.select(list(used))).complete()
    specification = getattr(model.data, "model_spec", None) or model.data.design_info
    try:
        if hasattr(specification, "get_model_matrix"):
            design = specification.get_model_matrix(data.X, na_action="raise")
        else:
            import patsy

            design = patsy.build_design_matrices([specification], data.X, NA_action="raise")[0]
    except Exception as error:
        raise InputError(
            f"X does not suit the model's formula: {error}\nPass the variables that were fitted, "
            "with the levels that the fit saw."
        ) from error
    design = np.asarray(design, dtype=np.float64)
    return replace(
        data, X=design if used is None else formula.with_categories(data.X, used)
    ), design


def _design_from_columns(model: Any, data: Data) -> tuple[Data, Array]:
    fitted = list(getattr(model.data.orig_exog, "columns", ()))
    if fitted and hasattr(data.X, "columns"):
        absent = [name for name in fitted if name not in data.X.columns]
        if absent:
            raise InputError(
                f"X lacks the fitted columns {absent}. Pass the columns that were fitted, the "
                "constant included (statsmodels' add_constant)."
            )
        data = data.select(fitted)
    data = data.complete()
    try:
        design = np.asarray(data.X.toarray() if hasattr(data.X, "toarray") else data.X, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"X is not numeric ({error}). Encode it as for the fit.") from error
    return data, design.reshape(len(design), -1)


def _classes(model: Any) -> tuple[Any, Any] | None:
    """The labels of a categorical outcome, the event last."""
    names = model.endog_names
    if not isinstance(names, list) or len(names) != 2:
        return None
    first, second = (re.fullmatch(r"(.*?)\[(.*)\]", str(name)) for name in names)
    if first is None or second is None or first[1] != second[1]:
        return None
    try:
        return ast.literal_eval(second[2]), ast.literal_eval(first[2])
    except (ValueError, SyntaxError):
        return second[2], first[2]
