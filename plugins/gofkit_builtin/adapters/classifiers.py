"""Anything with `predict_proba`: scikit-learn's estimators, and those that follow them."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from gofkit import InputError, Sample, hookimpl
from gofkit.toolkit import LINKS, Array, Data, take_rows

_LOGIT = LINKS["logit"]
_MOST_DESIGN_COLUMNS, _MOST_DESIGN_CELLS = 2000, 100_000_000
_CLASS_WEIGHTS = (
    "The model was fitted with class weights, which shift its probabilities on purpose. Expect a "
    "wrong level: drop the weights or recalibrate if you need calibrated probabilities."
)


@hookimpl(trylast=True)
def gofkit_adapt(model: Any, data: Data) -> Sample | None:
    if not hasattr(model, "predict_proba"):
        if hasattr(model, "fit") and hasattr(model, "predict"):
            raise InputError(
                f"model is a {type(model).__name__} without predict_proba, so it gives no "
                "probabilities. Wrap a classifier in CalibratedClassifierCV."
            )
        return None
    if data.X is None or data.y is None:
        raise InputError("A classifier keeps no data. Pass rows to test: run(model, X, y).")
    if data.offset is not None:
        raise InputError("offset was given, but predict_proba takes none. Omit it.")
    data, predictions = _predict(model, data)
    classes, column = _classes(model, predictions, data.pos_label)
    p = predictions if predictions.ndim == 1 else predictions[:, column]
    steps, final = _unwrap(model)
    if _has_class_weights(final):
        data = replace(data, notes=(*data.notes, _CLASS_WEIGHTS))
    data = replace(data, p=p)
    if data.sample != "training":
        looks_fitted = _penalised_equations_hold(steps, final, data, classes, column)
        return data.build(classes=classes, looks_fitted=looks_fitted)
    refit = partial(_refit, model, data.X, classes, column) if hasattr(model, "fit") else None
    regression = _as_regression(steps, final, data.X, p, column)
    if regression is None:
        return data.build(classes=classes, refit=refit)
    design, coefficients = regression
    data = replace(data, p=_LOGIT.inverse(design @ coefficients))
    return data.build(design=design, link=_LOGIT, classes=classes, refit=refit)


def _predict(model: Any, data: Data) -> tuple[Data, Array]:
    """Gaps in X are the model's business first: some models accept them."""
    data = data.complete(gaps_in_X=True)
    try:
        return data, np.asarray(model.predict_proba(data.X))
    except Exception as error:
        complete = data.complete()
        if complete is data:
            raise InputError(
                f"model cannot predict X: {type(error).__name__}: {error}\nPass a fitted model, "
                "and the columns that it was fitted to."
            ) from error
    return _predict(model, complete)


def _classes(model: Any, predictions: Array, pos_label: Any) -> tuple[list[Any] | None, int]:
    """The model's labels with the event last, and the event's column of predict_proba."""
    labels = np.asarray(model.classes_).tolist() if hasattr(model, "classes_") else None
    count = len(labels) if labels is not None else max((2, *predictions.shape[1:]))
    if count != 2 or predictions.ndim > 2:
        raise InputError(
            f"model has {count} classes, but the tests are for a binary outcome. Test one class "
            "against the rest: run(y=(y == label), p=its column of predict_proba)."
        )
    last = predictions.shape[-1] - 1 if predictions.ndim == 2 else 1
    if labels is None:
        if pos_label is not None and predictions.shape[1:] == (2,):
            raise InputError(
                "model has no classes_, so the column of pos_label is unknown. Pass that column of "
                "predict_proba as p, in place of the model."
            )
        return None, last
    if pos_label is None or pos_label == labels[1]:
        return labels, last
    if pos_label != labels[0] or predictions.shape[1:] != (2,):
        raise InputError(f"pos_label={pos_label!r} is not predicted. The classes are {labels}.")
    return labels[::-1], 0


def _unwrap(model: Any) -> tuple[list[Any], Any]:
    """The transformers and the final estimator, through search objects and pipelines."""
    if hasattr(model, "best_estimator_"):
        return _unwrap(model.best_estimator_)
    if hasattr(model, "named_steps"):
        steps, final = _unwrap(model.steps[-1][1])
        before = [step for _, step in model.steps[:-1] if hasattr(step, "transform")]
        return before + steps, final
    return [], model


def _has_class_weights(estimator: Any) -> bool:
    settings = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    return (
        settings.get("class_weight") is not None
        or bool(settings.get("is_unbalance"))
        or settings.get("scale_pos_weight") not in (None, 1)
    )


def _as_regression(
    steps: list[Any], final: Any, X: Any, p: Array, column: int
) -> tuple[Array, Array] | None:
    """The design and coefficients, intercept last, if the predictions are a logistic regression."""
    slopes = getattr(final, "coef_", None)
    if not isinstance(slopes, np.ndarray) or slopes.size > _MOST_DESIGN_COLUMNS - 1:
        return None
    if slopes.size * len(p) > _MOST_DESIGN_CELLS and (steps or hasattr(X, "toarray")):
        return None
    for step in steps:
        X = step.transform(X)
    design = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=np.float64)
    coefficients = slopes.ravel().astype(np.float64)
    if design.shape[1:] != coefficients.shape:
        return None
    if getattr(final, "fit_intercept", True):
        design = np.column_stack([design, np.ones(len(design))])
        coefficients = np.append(coefficients, getattr(final, "intercept_", 0.0))
    coefficients = coefficients if column else -coefficients
    matches = np.allclose(_LOGIT.inverse(design @ coefficients), p, rtol=0, atol=1e-4)
    return (design, coefficients) if matches else None


def _penalised_equations_hold(
    steps: list[Any], final: Any, data: Data, classes: list[Any] | None, column: int
) -> bool:
    """Whether the score balances the model's L1 or L2 penalty, as on its own training rows."""
    strength = getattr(final, "C_", getattr(final, "C", None))
    if strength is None or classes is None or data.weights is not None or data.trials is not None:
        return False
    y, p = np.ravel(data.y) == classes[1], data.p
    if y.shape != p.shape or (y - p).sum() ** 2 > 0.01 * (p @ (1 - p)):
        return False
    regression = _as_regression(steps, final, data.X, p, column)
    if regression is None:
        return False
    design, coefficients = regression
    active = coefficients != 0
    slopes = coefficients.copy()
    slopes[np.size(final.coef_) :] = 0
    score = ((y - p) @ design)[active]
    inverse = np.linalg.pinv((design[:, active].T * (p * (1 - p))) @ design[:, active])
    for lasso_share in (0.0, 1.0, getattr(final, "l1_ratio", None) or 0.0):
        pull = (lasso_share * np.sign(slopes) + (1 - lasso_share) * slopes) / np.ravel(strength)[0]
        gap = score - pull[active]
        if active.any() and scipy.special.chdtr(active.sum(), gap @ inverse @ gap) < 1e-4:
            return True
    return False


def _refit(
    model: Any, X: Any, classes: list[Any] | None, column: int, rows: Array, y: Array, seed: int
) -> Array:
    if hasattr(model, "__sklearn_clone__"):
        fresh = model.__sklearn_clone__()
        if fresh is model:
            raise TypeError("A frozen estimator cannot be refitted.")
        # An unseeded estimator would draw from NumPy's global state.
        settings = fresh.get_params()
        unseeded = [k for k in settings if k.endswith("random_state") and settings[k] is None]
        fresh.set_params(**dict.fromkeys(unseeded, seed))
    else:
        fresh = copy.deepcopy(model)
    X = take_rows(X, rows)
    fresh.fit(X, np.asarray(classes or [0, 1])[y.astype(np.intp)])
    predictions = np.asarray(fresh.predict_proba(X), dtype=np.float64)
    return predictions if predictions.ndim == 1 else predictions[:, column]
