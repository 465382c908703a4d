"""What can be read off a fitted estimator through its wrappers, or off a native booster."""

import copy
import json
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from gofkit import InputError, NotApplicable
from gofkit.toolkit import LINKS, Array, take_rows

_LOGIT = LINKS["logit"]
_MOST_DESIGN_COLUMNS, _MOST_DESIGN_CELLS = 2000, 100_000_000
_KEEPS_PROBABILITIES = {"TunedThresholdClassifierCV", "FixedThresholdClassifier", "FrozenEstimator"}
CLASS_WEIGHTS = (
    "The model was fitted with class weights, which shift its probabilities on purpose. Expect a "
    "wrong level: drop the weights or recalibrate if you need calibrated probabilities."
)
# With these objectives, a booster's `predict` gives probabilities.
_LIGHTGBM = ("binary", "cross_entropy", "multiclass")
_XGBOOST = ("binary:logistic", "reg:logistic", "multi:softprob")


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """The transformers and the final estimator, through searches, thresholds and pipelines."""
    if any(kind.__name__ in _KEEPS_PROBABILITIES for kind in type(model).__mro__):
        return unwrap(vars(model).get("estimator_", model.estimator))
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    if hasattr(model, "named_steps"):
        steps, final = unwrap(model.steps[-1][1])
        before = [step for _, step in model.steps[:-1] if hasattr(step, "transform")]
        return before + steps, final
    is_one_vs_rest = type(model).__name__ == "OneVsRestClassifier"
    if is_one_vs_rest and len(vars(model).get("estimators_", ())) == 1:
        return unwrap(model.estimators_[0])
    return [], model


def features(model: Any, X: Any) -> Any:
    """X as the final estimator gets it."""
    for step in unwrap(model)[0]:
        X = step.transform(X)
    return X


def recorded_columns(model: Any, given: Any) -> list[str] | None:
    """The names of the columns that the model was fitted to, if it was given any."""
    steps, final = unwrap(model)
    for reader in (model, [*steps, final][0]):
        for attribute in ("feature_names_in_", "feature_name_", "feature_names_"):
            names = getattr(reader, attribute, None)
            names = [] if names is None else list(map(str, names))
            if names and (set(names) <= set(map(str, given)) or not _are_made_up(names)):
                return names
    return None


def _are_made_up(names: list[str]) -> bool:
    """Whether they only number the columns, as some libraries do for an array."""
    return any(names == [f"{stem}{j}" for j in range(len(names))] for stem in ("", "Column_"))


def has_class_weights(estimator: Any) -> bool:
    settings = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    weights = settings.get("class_weight", settings.get("class_weights"))
    weights = list(weights.values()) if isinstance(weights, dict) else weights
    if isinstance(weights, list | tuple | np.ndarray):
        weights = None if len(weights) == 2 and weights[0] == weights[1] else weights
    # An ensemble passes its members' shift on; a calibrator takes it out.
    member = None if "Calibrated" in type(estimator).__name__ else settings.get("estimator")
    return (
        weights is not None
        or bool(settings.get("is_unbalance"))
        or settings.get("scale_pos_weight") not in (None, 1)
        or settings.get("auto_class_weights") not in (None, "None")
        or (member is not None and has_class_weights(unwrap(member)[1]))
    )


def margin(model: Any, X: Any, p: Array, column: int) -> Array | None:
    """The model's own log-odds, if p has lost digits to rounding and it has any."""
    if not hasattr(model, "decision_function") or not ((p <= 0) | (p > 1 - 1e-3)).any():
        return None
    eta = np.asarray(model.decision_function(X), dtype=np.float64) * (1 if column else -1)
    matches = eta.shape == p.shape and np.isfinite(eta).all()
    return eta if matches and np.allclose(_LOGIT.inverse(eta), p, rtol=0, atol=1e-6) else None


def as_regression(model: Any, X: Any, p: Array, column: int) -> tuple[Array, Array] | None:
    """The design and coefficients, intercept last, if the predictions are a logistic regression."""
    steps, final = unwrap(model)
    slopes = getattr(final, "coef_", None)
    if not isinstance(slopes, np.ndarray) or slopes.size > _MOST_DESIGN_COLUMNS - 1:
        return None
    if slopes.size * len(p) > _MOST_DESIGN_CELLS and (steps or hasattr(X, "toarray")):
        return None
    X = features(model, X)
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


@dataclass(frozen=True)
class Refitter:
    """Fits a fresh copy of the model to some rows of X, and predicts them or others."""

    model: Any
    X: Any
    classes: list[Any] | None
    column: int

    def __call__(self, rows: Array, y: Array, seed: int, predicted: Array | None = None) -> Array:
        if predicted is None and has_class_weights(unwrap(self.model)[1]):
            raise NotApplicable(f"{CLASS_WEIGHTS} Its refits would share that shift and hide it.")
        rows, y = rows[~np.isnan(y)], y[~np.isnan(y)]  # A censored row has no outcome to learn.
        table, fresh = self.X, fresh_copy(self.model, seed)
        if _is_pairwise(fresh):
            table = (table.tocsr() if hasattr(table, "tocsr") else np.asarray(table))[:, rows]
        X = take_rows(table, rows)
        fresh.fit(X, np.asarray(self.classes or [0, 1])[y.astype(np.intp)])
        X = X if predicted is None else take_rows(table, predicted)
        predictions = np.asarray(fresh.predict_proba(X), dtype=np.float64)
        return predictions if predictions.ndim == 1 else predictions[:, self.column]


def _is_pairwise(model: Any) -> bool:
    """Whether X is a precomputed matrix, which has a column for each training row."""
    try:
        return bool(model.__sklearn_tags__().input_tags.pairwise)
    except AttributeError:  # It does not follow scikit-learn that far.
        return False


def fresh_copy(model: Any, seed: int) -> Any:
    if not hasattr(model, "__sklearn_clone__"):
        return copy.deepcopy(model)
    fresh = model.__sklearn_clone__()
    # A frozen estimator is its own clone, also as a pipeline's last step.
    if fresh is model or unwrap(fresh)[1] is unwrap(model)[1]:
        raise NotApplicable("A frozen estimator cannot be refitted. Pass the one inside it.")
    # An unseeded estimator would draw from NumPy's global state.
    settings = fresh.get_params()
    unseeded = [k for k in settings if k.endswith("random_state") and settings[k] is None]
    return fresh.set_params(**dict.fromkeys(unseeded, seed))


def as_classifier(model: Any) -> Any:
    """A booster of LightGBM or XGBoost with a classifier's interface. Others stay as they are."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if ("lightgbm", "Booster") in kinds:
        _require_objective(model.dump_model(1).get("objective", "custom").split()[0], _LIGHTGBM)
        return SimpleNamespace(predict_proba=model.predict, feature_names_=model.feature_name())
    if ("xgboost", "Booster") in kinds:
        learner = json.loads(model.save_config())["learner"]
        _require_objective(learner["objective"]["name"], _XGBOOST)
        from xgboost import DMatrix

        def predict(X: Any) -> Any:
            return model.predict(DMatrix(X, enable_categorical=True))

        return SimpleNamespace(predict_proba=predict, feature_names_=model.feature_names)
    return model


def _require_objective(objective: str, known: tuple[str, ...]) -> None:
    if objective not in known:
        raise InputError(
            f"model is a booster with the objective {objective!r}, whose predictions are not "
            "known to be probabilities. Convert them, and pass run(y=y, p=p)."
        )
