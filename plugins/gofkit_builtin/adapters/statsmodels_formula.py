"""A statsmodels formula: the variables behind it, and the design that another would give."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit.toolkit import Array

# Q("name"), `name`, or a name that is neither called nor a keyword argument.
_NAME = re.compile(
    r"""Q\(\s*(["'])(.*?)\1\s*\)|`([^`]*)`|(?<![\w."'])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def has_formula(model: Any) -> bool:
    return specification_of(model) is not None


def text_of(model: Any) -> str | None:
    text = getattr(model, "formula", None)
    return text if isinstance(text, str) else None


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
    is_unchanged = all(np.array_equal(frame[k], own) for k, own in fitted.items() if k in frame)
    return frame if is_unchanged else None


def training_covariates(model: Any) -> Any:
    """The formula's variables on the fit's rows, or else the columns of its design."""
    frame = fitted_frame(model)
    used = None if frame is None else variables(model, frame.columns)
    return design_frame(model) if used is None else with_categories(frame, used)


def design_frame(model: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(model.exog, columns=model.exog_names)


@dataclass(frozen=True)
class FormulaDesign:
    """The `formula_design` of `Data.build`, for the rows of `frame` that have these `labels`."""

    own_formula: str
    specification: Any
    frame: Any
    labels: Any

    @classmethod
    def of(cls, model: Any, given: Any = None) -> "FormulaDesign | None":
        """For the `given` rows, or else the fit's own."""
        import pandas as pd

        text = text_of(model)
        frame = getattr(model.data, "frame", None) if given is None else given
        if text is None or not isinstance(frame, pd.DataFrame):
            return None
        specification = specification_of(model)
        if given is None and frame.index.is_unique and model.data.row_labels is not None:
            return cls(text, specification, frame.copy(deep=False), model.data.row_labels)
        positions = fitted_positions(model) if given is None else np.arange(len(frame))
        return cls(text, specification, frame.reset_index(drop=True), positions)

    def __call__(self, text: str) -> Array | None:
        for tried in (text, self.own_formula):
            try:
                with warnings.catch_warnings(action="ignore"):
                    design = self._evaluate(tried.partition("~")[2])
            except Exception:  # A formula is the user's code, and may raise anything.
                continue
            matrix = np.asarray(design.reindex(self.labels), dtype=np.float64)
            return matrix if tried is text else matrix * np.nan
        return None  # Not even the fit's own formula can be evaluated here.

    def _evaluate(self, terms: str) -> Any:
        if hasattr(self.specification, "get_model_matrix"):
            import formulaic

            return formulaic.Formula(terms).get_model_matrix(self.frame, context={"np": np})
        import patsy

        # Each factor has kept the functions that it calls.
        states = (info.state for info in self.specification.factor_infos.values())
        known = [state["eval_env"].namespace for state in states if "eval_env" in state]
        environment = patsy.EvalEnvironment([*known, {"np": np}])
        return patsy.dmatrix(terms, self.frame, environment, return_type="dataframe")
