"""The variables behind a statsmodels formula, before they were encoded."""

import re
from typing import Any

import numpy as np

from gofkit.toolkit import Array

# Q("name"), `name`, or a name that is neither called nor a keyword argument.
_NAME = re.compile(
    r"""Q\(\s*(["'])(.*?)\1\s*\)|`([^`]*)`|(?<![\w."'])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def has_formula(model: Any) -> bool:
    return specification_of(model) is not None


def specification_of(model: Any) -> Any:
    """How patsy or formulaic encodes the right side; of a GAM, its linear part."""
    places = [(model.data, "model_spec"), (model.data, "design_info")]
    places += [(model, "model_spec_linear"), (model, "design_info_linear")]
    found = (getattr(owner, name, None) for owner, name in places)
    return next((spec for spec in found if spec is not None), None)


def smooth_variables(model: Any) -> list[str]:
    return list(model.smoother.variable_names) if hasattr(model, "smoother") else []


def variables(model: Any, columns: Any) -> dict[str, bool] | None:
    """The columns that the formula reads, each with whether C() makes it a category.

    None if a term reads none of them, as when it uses a variable from outside the data frame.
    """
    found = dict.fromkeys(smooth_variables(model), False)
    if not set(found) <= set(columns):
        return None
    for term in specification_of(model).terms:
        for factor in term.factors:
            code = getattr(factor, "code", None) or str(getattr(factor, "expr", factor))
            mentioned = [match[2] or match[3] or match[4] for match in _NAME.finditer(code)]
            names = [code] if code in columns else [n for n in mentioned if n in columns]
            if not names and code != "1":
                return None
            for name in names:
                bare = re.fullmatch(r"C\((Q\(.*?\)|`.*?`|\w+)\s*(,.*)?\)", code) is not None
                found[name] = found.get(name, False) or bare
    return found


def with_categories(frame: Any, used: dict[str, bool]) -> Any:
    return frame[list(used)].astype({name: "category" for name in used if used[name]})


def dropped_positions(model: Any) -> Array:
    """Where the rows that the fit dropped for their missing values stand in its data frame."""
    return np.array(getattr(model.data, "missing_row_idx", None) or (), np.intp)


def fitted_positions(model: Any) -> Array:
    """Where the fit's own rows stand in its data frame."""
    dropped = dropped_positions(model)
    return np.delete(np.arange(len(model.endog) + len(dropped)), dropped)


def fitted_frame(model: Any) -> Any:
    """The fit's own rows of its data frame, or None if the frame was changed after the fit."""
    import pandas as pd

    frame, positions = model.data.frame, fitted_positions(model)
    if not isinstance(frame, pd.DataFrame):
        try:
            frame = frame.to_pandas() if hasattr(frame, "to_pandas") else pd.DataFrame(frame)
        except (TypeError, ValueError):
            return None
    labels = model.data.row_labels
    if labels is not None and frame.index.is_unique and labels.isin(frame.index).all():
        frame = frame.loc[labels]
    elif len(frame) > positions[-1] and frame.index[positions].equals(labels):
        frame = frame.iloc[positions]
    else:
        return None
    fitted = dict(zip(model.exog_names, model.exog.T, strict=False))
    if isinstance(model.endog_names, str):
        fitted[model.endog_names] = model.endog
    for name, column in fitted.items():
        if name in frame and not np.array_equal(frame[name].to_numpy(), column):
            return None
    return frame


def training_covariates(model: Any) -> Any:
    """The formula's variables on the fit's rows, or else the columns of its design."""
    frame = fitted_frame(model)
    used = None if frame is None else variables(model, frame.columns)
    return design_frame(model) if used is None else with_categories(frame, used)


def design_frame(model: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(model.exog, columns=model.exog_names)
