"""The design that another formula would give, on the rows and with the engine of a fit."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit.toolkit import Array
from gofkit_builtin.adapters import statsmodels_formula as formula


@dataclass(frozen=True)
class FormulaDesign:
    """The `formula_design` of `Data.build`. `labels` are those of the frame's rows in question."""

    own_formula: str
    specification: Any
    frame: Any
    labels: Any

    @classmethod
    def of(cls, model: Any, given: Any = None) -> "FormulaDesign | None":
        """For the `given` rows, or else the fit's own."""
        import pandas as pd

        text = getattr(model, "formula", None)
        frame = getattr(model.data, "frame", None) if given is None else given
        if not (isinstance(text, str) and isinstance(frame, pd.DataFrame)):
            return None
        specification = formula.specification_of(model)
        if given is None and frame.index.is_unique and model.data.row_labels is not None:
            return cls(text, specification, frame.copy(deep=False), model.data.row_labels)
        positions = formula.fitted_positions(model) if given is None else np.arange(len(frame))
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
