"""What a statsmodels fit knows of its rows: their counts and labels, clusters and weights."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np

from gofkit import InputError
from gofkit.toolkit import Array, Data

_CORRELATED_ROWS = ("cluster", "hac", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")
_VARIANCE_WEIGHTS = (
    "The fit's var_weights are taken as sampling weights. If they count identical rows, pass them "
    "to the fit as freq_weights."
)
_WORKING_CORRELATION = (
    "A GEE is tested as a model of the mean, through its refit with an independent working "
    "correlation. The variances allow for any dependence within a cluster."
)


def counts(model: Any) -> tuple[Array, Array | None, Array | None]:
    """The events, and the trials and frequency weights where they are not all 1."""
    y = model.endog
    if is_gee(model) and (y % 1).any():  # A GEE of shares.
        if model.weights is None:
            raise InputError("The GEE's outcome holds shares. Fit it with their totals as weights.")
        return y * model.weights, np.asarray(model.weights), None
    if not hasattr(model, "n_trials") or is_gee(model):
        return y, None, None
    given = map(np.asarray, (model.n_trials, model.var_weights, model.freq_weights))
    trials, variance_weights, weights = (own if (own != 1).any() else None for own in given)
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


def is_gee(model: Any) -> bool:
    return hasattr(model, "cov_struct")


def has_correlated_rows(fit: Any) -> bool:
    return is_gee(fit.model) or str(getattr(fit, "cov_type", "")).lower() in _CORRELATED_ROWS


def with_known_dependence(fit: Any, data: Data) -> Data:
    """To take correlated rows as independent would reject many true models."""
    if data.cluster is None and has_correlated_rows(fit):
        raise InputError(
            "The fit allows for correlated rows, and no clusters are known for these. Pass "
            "cluster=, with one label for all rows that may depend on each other. If none do, "
            "pass cluster=range(len(y))."
        )
    return data


def with_own_design(fit: Any, data: Data) -> Data:
    """`data` has the fit's own rows, with its weights as frequency weights."""
    model, weights = fit.model, data.weights
    if data.cluster is None:
        data = replace(data, cluster=_clusters(fit))
    if is_gee(model):
        weights = getattr(model, "weights", None) if data.trials is None else None
        is_independent = type(model.cov_struct).__name__ == "Independence"
        notes = data.notes if is_independent else (*data.notes, _WORKING_CORRELATION)
        data = replace(data, weights=None, notes=notes)
    if weights is not None and (given := data.sampling_weights) is not None:
        if isinstance(given, str) or _are_proportional(weights, given):
            data = replace(data, weights=None)
    elif weights is not None and (is_gee(model) or _are_sampling_weights(model, weights, data)):
        data = replace(data, weights=None, sampling_weights=np.asarray(weights))
    elif weights is not None and data.trials is None and (model.var_weights != 1).any():
        # A 0/1 outcome has no variance to scale, so such weights nearly always undo a sampling.
        repeats = np.asarray(model.freq_weights) if (model.freq_weights != 1).any() else None
        data = replace(data, weights=repeats, sampling_weights=np.asarray(model.var_weights))
        data.notes += (_VARIANCE_WEIGHTS,)
    return with_known_dependence(fit, data)


def _clusters(fit: Any) -> Array | None:
    if is_gee(fit.model):
        return np.asarray(fit.model.groups)
    groups = np.asarray(getattr(fit, "cov_kwds", {}).get("groups"))
    if groups.shape[:1] != fit.model.endog.shape[:1]:
        return None
    import pandas as pd

    # Of two ways, one serves only if the other is nested in it.
    ways = pd.DataFrame(groups)
    coarsest = ways[ways.nunique().idxmin()]
    is_nested = all(coarsest.groupby(ways[way]).nunique().max() == 1 for way in ways)
    return np.asarray(coarsest) if is_nested else None


def _are_proportional(own: Array, given: Any) -> bool:
    """The caller says that the fit's weights are sampling weights, or adds others to them."""
    try:
        given = np.ravel(given).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("sampling_weights is not numeric. Pass one number per row.") from error
    return len(given) == len(own) and np.allclose(given * own.sum(), own * given.sum(), 1e-5, 0)


def _are_sampling_weights(model: Any, weights: Array, data: Data) -> bool:
    """Fractional frequency weights are left to be refused, unless the fit has clusters too."""
    declared = data.cluster is not None or bool((np.asarray(model.freq_weights) == 1).all())
    return declared and bool((abs(weights - np.round(weights)) > 1e-6 * weights).any())
