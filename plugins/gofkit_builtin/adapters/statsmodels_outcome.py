"""The outcome of a statsmodels fit: its counts, and the labels of its levels."""

import ast
import re
from typing import Any

import numpy as np

from gofkit import InputError
from gofkit.toolkit import Array
from gofkit_builtin.adapters.statsmodels_sampling import is_gee


def counts(model: Any) -> tuple[Array, Array | None, Array | None]:
    """The events, and the trials and frequency weights where they are not all 1."""
    y = model.endog
    if is_gee(model) and (y % 1).any():  # A GEE of shares.
        if model.weights is None:
            raise InputError("The GEE's outcome holds shares. Fit it with their totals as weights.")
        return y * model.weights, np.asarray(model.weights), None
    if not hasattr(model, "n_trials") or is_gee(model):
        return y, None, None
    trials, variance_weights, weights = (
        values if (values != 1).any() else None
        for values in map(np.asarray, (model.n_trials, model.var_weights, model.freq_weights))
    )
    if trials is None and (y % 1).any():  # Shares, whose totals are in either kind of weights.
        if variance_weights is not None:
            trials, variance_weights = variance_weights, None
        else:
            trials, weights = weights, None
    if variance_weights is not None:
        weights = variance_weights if weights is None else weights * variance_weights
    return (y if trials is None else y * trials), trials, weights


def level_names(model: Any) -> tuple[str, str] | None:
    """How the fit spells the two levels of a categorical outcome, the event last."""
    names = model.endog_names if model.data.orig_endog is not None else None
    if not isinstance(names, list) or len(names) != 2:
        return None
    first, second = map(str, names)
    # The outcome's expression can hold brackets, and so can a level.
    for start in (j for j, character in enumerate(first) if character == "["):
        alike = second.startswith(first[: start + 1]) and first[-1] == second[-1] == "]"
        if alike and _is_expression(first[:start]):
            return second[start + 1 : -1], first[start + 1 : -1]
    return None


def multinomial_levels(model: Any) -> tuple[str, ...]:
    names = [str(name) for name in vars(model)["_ynames_map"].values()]
    if hasattr(model, "formula") and all(name.endswith("]") for name in names):
        return tuple(name[name.index("[") + 1 : -1] for name in names)
    return tuple(names)


def _is_expression(text: str) -> bool:
    return all(text.count(left) == text.count(right) for left, right in ("()", "[]"))


def classes_in(levels: tuple[str, ...] | None, y: Any) -> list[Any] | None:
    """The labels that y has for the fit's levels: the text "1" and the number 1 are spelt alike."""
    if levels is None:
        return None
    import pandas as pd

    labels = pd.unique(np.ravel(np.asarray(y, dtype=object))).tolist()
    return [next((v for v in labels if _spells(v, level)), label_of(level)) for level in levels]


def _spells(label: Any, level: str) -> bool:
    return str(label) == level or (not isinstance(label, str) and bool(label == label_of(level)))


def label_of(level: str) -> Any:
    """The value that a level's name spells, or else the name."""
    try:
        return ast.literal_eval(re.sub(r"^np\.\w+\((.*)\)$|^np\.(True|False)_$", r"\1\2", level))
    except (ValueError, SyntaxError):
        return level
