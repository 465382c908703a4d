"""The native boosters of LightGBM and XGBoost, with the interface of a classifier."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gofkit import InputError
from gofkit.toolkit import Array

# With these objectives, `predict` gives probabilities.
_LIGHTGBM = ("binary", "cross_entropy", "multiclass")
_XGBOOST = ("binary:logistic", "reg:logistic", "multi:softprob")


@dataclass(frozen=True)
class _Classifier:
    predict_proba: Callable[[Any], Array]
    feature_names_: list[str] | None


def as_classifier(model: Any) -> Any:
    """Any other model is returned as it is."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if ("lightgbm", "Booster") in kinds:
        _require(model.dump_model(1).get("objective", "custom").split()[0], _LIGHTGBM)
        return _Classifier(model.predict, model.feature_name())
    if ("xgboost", "Booster") in kinds:
        _require(json.loads(model.save_config())["learner"]["objective"]["name"], _XGBOOST)
        from xgboost import DMatrix

        return _Classifier(
            lambda X: model.predict(DMatrix(X, enable_categorical=True)), model.feature_names
        )
    return model


def _require(objective: str, known: tuple[str, ...]) -> None:
    if objective not in known:
        raise InputError(
            f"model is a booster with the objective {objective!r}, whose predictions are not "
            "known to be probabilities. Convert them, and pass run(y=y, p=p)."
        )
