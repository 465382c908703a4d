"""The risks by a horizon under a Cox model of statsmodels, which calls it PHReg."""

from dataclasses import replace
from typing import Any

import numpy as np

from gofkit import InputError, NotApplicable
from gofkit.toolkit import Array, Data
from gofkit_builtin.adapters import statsmodels_formula as formula
from gofkit_builtin.adapters.statsmodels_design import new_design


class StatsmodelsCox:
    def __init__(self, fit: Any, data: Data) -> None:
        self.fit, model = fit, fit.model
        self.times, self.has_entry = model.endog, model.entry is not None and model.entry.any()
        frame = formula.fitted_frame(model) if formula.has_formula(model) else None
        self.strata, named = model.strata, {}
        if data.X is None and data.y is None:
            own = {"y": model.status, "time": model.endog, "offset": model.offset}
            own["cluster"] = model.groups if data.cluster is None else data.cluster
            # Until there are predictions, p tells which rows are left after any are dropped.
            own |= {"X": model.exog if frame is None else frame, "p": np.arange(len(model.exog))}
            data = replace(data, **own).complete(gaps_in_X=True)
            self.strata = None if model.strata is None else model.strata[data.p]
        elif data.X is None or (model.offset is None) != (data.offset is None):
            raise InputError("Pass the new rows' X, and their offset only if the fit has one.")
        elif model.strata is not None:
            name = _strata_column(model, frame, data.X)
            used = formula.variables(model, data.X.columns) or data.X.columns
            data = data.select(list(dict.fromkeys([*used, name]))).complete()
            self.strata, named = np.asarray(data.X[name]), {name: data.X[name]}
        data, self.design = new_design(model, data)
        self.data = replace(data, X=data.X.assign(**named)) if named else data
        offset = 0 if data.offset is None else np.ravel(data.offset)
        self.offset = np.zeros(len(self.design)) + offset

    def risks(self, fit: Any, horizon: float) -> Array:
        model, params = fit.model, np.asarray(fit.params)
        fitted = model.exog @ params + (0 if model.offset is None else model.offset)
        new = np.exp(self.design @ params + self.offset - fitted.mean())
        for stratum in [None] if self.strata is None else np.unique(self.strata).tolist():
            rows = np.flatnonzero(np.broadcast_to(model.strata == stratum, len(fitted)))
            if not (model.endog[rows] >= horizon).any():
                raise ValueError(f"it followed no one to the horizon in the stratum {stratum!r}")
            own = model.endog[rows], model.status[rows] == 1, np.exp(fitted[rows] - fitted.mean())
            new[self.strata == stratum] *= _baseline_hazard(*own, horizon, model.ties)
        return np.asarray(-np.expm1(-new))

    def refit(self, rows: Array, event: Array, time: Array, seed: int) -> Any:
        if type(self.fit).__name__ != "PHRegResults":
            raise NotApplicable("A penalised PHReg cannot be refitted. Pass a plain fit.")
        strata, model = None if self.strata is None else self.strata[rows], self.fit.model
        design, offset = self.design[rows], self.offset[rows]
        again = type(model)(time, design, event * 1, strata=strata, offset=offset, ties=model.ties)
        return again.fit(start_params=self.fit.params)


def _strata_column(model: Any, frame: Any, X: Any) -> str:
    """The fit keeps the values of its strata, and not their name."""
    for name in () if frame is None else frame.columns:
        if name in getattr(X, "columns", ()) and np.array_equal(frame[name], model.strata):
            return str(name)
    raise InputError(
        "The fit has strata, and those of these rows are unknown. Fit it by a formula, with "
        "strata as a column's name, and pass that column in X."
    )


def _baseline_hazard(time: Array, event: Array, risk: Array, horizon: float, ties: str) -> float:
    """The cumulative hazard at a relative risk of 1, as in R's survfit.

    statsmodels' own curve lags by one event time, and ignores Efron's rule for ties.
    """
    times, place = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, risk, len(times))[::-1])[::-1]
    events = np.sort(place[event & (time <= horizon)])
    # Under Efron's rule, the k-th of d tied events has k / d of their risk taken out.
    gone = (np.arange(len(events)) - events.searchsorted(events)) / np.bincount(events)[events]
    of_events = np.bincount(place, risk * event)[events] * (ties == "efron")
    return float((1 / (at_risk[events] - gone * of_events)).sum())
