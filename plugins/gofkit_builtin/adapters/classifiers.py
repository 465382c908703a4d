"""Anything with `predict_proba`: scikit-learn's estimators, and those that follow them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gofkit import InputError, Sample, hookimpl
from gofkit.toolkit import LINKS, Array, Data
from gofkit_builtin.adapters import estimators, own_rows
from gofkit_builtin.adapters.columns import own_names, with_table

_LOGIT = LINKS["logit"]
_MULTI_LABEL = (
    "model is a multi-label or multi-output model: its probabilities are not those of one "
    "outcome's classes. Test each label on its own: run(y=that label, p=its probability)."
)


@hookimpl(trylast=True)
def gofkit_adapt(model: Any, data: Data) -> Sample | None:
    model = estimators.as_classifier(model)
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
    _refuse_unfitted(model)
    data, fitted_columns = in_fitted_order(model, with_table(data))
    data, predictions = _predict(model, data, fitted_columns)
    X = data.X if fitted_columns is None else data.X[fitted_columns]
    _refuse_several_labels(model, predictions)
    if data.sample is None and own_rows.are_own_rows(model, X, data.y, predictions):
        raise InputError(
            "model was fitted to these very rows, and so predicts them far better than it will "
            "predict new ones. Pass other rows, or use gofkit.validate. To go on all the same, "
            "say sample='training' or sample='holdout'."
        )
    labels = np.asarray(model.classes_).tolist() if hasattr(model, "classes_") else None
    if predictions.ndim == 2 and predictions.shape[1] > 2:
        return replace(data, p=predictions).build(classes=labels)
    classes, column = with_event_last(labels, predictions, data.pos_label)
    p = predictions if predictions.ndim == 1 else predictions[:, column]
    if estimators.has_class_weights(estimators.unwrap(model)[1]):
        data = replace(data, notes=(*data.notes, estimators.CLASS_WEIGHTS))
    data, build = replace(data, p=p), partial(Data.build, classes=classes)
    if data.sample != "training":
        eta = estimators.margin(model, X, p, column)
        y = np.ravel(data.y)
        counts = data.weights, data.trials, data.sampling_weights
        plain = all(given is None for given in counts) and y.shape == p.shape
        seen = plain and classes and own_rows.looks_fitted(model, X, y == classes[1], p, column)
        link, seen = None if eta is None else _LOGIT, bool(seen)
        return build(data, link=link, linear_predictor=eta, looks_fitted=seen, event_column=column)
    refit = estimators.Refitter(model, X, classes, column) if hasattr(model, "fit") else None
    regression = estimators.as_regression(model, X, p, column)
    if regression is None:
        return build(data, refit=refit)
    design, eta = regression[0], regression[0] @ regression[1]
    data = replace(data, p=_LOGIT.inverse(eta))
    return build(data, design=design, link=_LOGIT, linear_predictor=eta, refit=refit)


def _refuse_unfitted(model: Any) -> None:
    if not hasattr(model, "fit"):
        return
    kind = type(model)
    is_fitted = getattr(model, "__sklearn_is_fitted__", None) or getattr(model, "is_fitted", None)
    if callable(is_fitted):
        unfitted = not is_fitted()
    else:
        ours = kind.__module__.startswith("sklearn.")
        unfitted = ours and not any(name.endswith("_") for name in vars(model))
    if unfitted:
        raise InputError(f"model is a {kind.__name__} that is not fitted. Pass a fitted model.")


def in_fitted_order(model: Any, data: Data) -> tuple[Data, list[Any] | None]:
    """X with the fitted columns first, and their labels if it has others too.

    Some models record their columns' names and then predict by position.
    """
    if not hasattr(data.X, "columns"):
        return data, None
    if (fitted := estimators.recorded_columns(model, data.X.columns)) is None:
        return data, None
    found, absent = own_names(data.X, fitted)
    others = [label for label in data.X.columns if label not in found]
    if absent and len(found) + len(others) == len(fitted):
        raise InputError(
            f"X lacks the fitted columns {absent}, and has {others}. Give the columns the names "
            "that they were fitted under."
        )
    if absent:  # A model that can do without them picks its columns by name.
        return data, None
    if found + others != list(data.X.columns):
        data = data.select(found + others)
    return data, found if others else None


def _predict(model: Any, data: Data, columns: list[Any] | None) -> tuple[Data, Array]:
    """Gaps in X are the model's business first: some models accept them."""
    data = data.complete(gaps_in_X=True)
    try:
        predictions = model.predict_proba(data.X if columns is None else data.X[columns])
    except Exception as error:
        complete = _complete_in(data, columns)
        if complete is data:
            raise cannot_predict(error) from error
        return _predict(model, complete, columns)
    if isinstance(predictions, list) and np.ndim(predictions[0]) == 2:
        raise InputError(_MULTI_LABEL)
    return data, np.asarray(predictions)


def cannot_predict(error: Exception) -> InputError:
    return InputError(
        f"model cannot predict X: {type(error).__name__}: {error}\nPass a fitted model, and the "
        "columns that it was fitted to."
    )


def _complete_in(data: Data, columns: list[Any] | None) -> Data:
    """A gap in a column that the model does not read costs no row."""
    if columns is None or data.missing != "drop" or not hasattr(data.X, "isna"):
        return data.complete()
    if not (has_gap := data.X[columns].isna().any(axis=1).to_numpy()).any():
        return data
    return replace(data, p=np.where(has_gap, np.nan, 0)).complete(gaps_in_X=True)


def _refuse_several_labels(model: Any, predictions: Array) -> None:
    several = predictions.ndim == 2 and predictions.shape[1] > 1
    unsummed = several and (abs(predictions.sum(axis=1, dtype=np.float64) - 1) > 5e-3).any()
    if unsummed or predictions.ndim > 2 or getattr(model, "multilabel_", False):
        raise InputError(_MULTI_LABEL)


def with_event_last(labels: Any, predictions: Array, pos_label: Any) -> tuple[Any, int]:
    """The model's labels with the event last, and the event's column of predict_proba."""
    count = len(labels) if labels is not None else max((2, *predictions.shape[1:]))
    if count != 2:
        raise InputError(
            f"model has {count} classes, but not a column of predict_proba for each of two or "
            "more. Pass y= and p= in its place."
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
