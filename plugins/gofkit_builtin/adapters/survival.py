"""Survival models of statsmodels, lifelines and scikit-survival, as risks by a horizon.

Each library has a class, which narrows the caller's `data` to the rows and columns that the `fit`
can predict. It gives the `risks` of those rows under that fit, or under a `refit` to some of them.
"""

import copy
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from gofkit import InputError, NotApplicable, Sample, hookimpl
from gofkit.toolkit import Array, Data, row_blocks, take_rows
from gofkit_builtin.adapters import estimators
from gofkit_builtin.adapters import statsmodels_formula as formula
from gofkit_builtin.adapters.classifiers import cannot_predict, in_fitted_order
from gofkit_builtin.adapters.columns import with_table
from gofkit_builtin.adapters.statsmodels_design import new_design

# New rows do not have just the times of the fit, if so many of those belong to one row each.
_SINGLE_TIMES = 10


class _Statsmodels:
    """It calls its Cox model PHReg."""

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


class _Lifelines:
    def __init__(self, fit: Any, data: Data) -> None:
        if not hasattr(fit, "regressors") or not hasattr(data.X, "iloc"):
            raise InputError("Pass a fitted regression of lifelines, and a data frame as X.")
        self.fit, self.times, self.has_entry = fit, fit.durations, bool(fit.entry_col)
        if data.y is None and {fit.event_col, fit.duration_col} <= set(data.X):
            data = replace(data, y=data.X[fit.event_col], time=fit.duration_col)
        if data.sample == "training" and data.cluster is None:
            data = replace(data, cluster=getattr(fit, "cluster_col", None))
        read = set(np.ravel(getattr(fit, "strata", None) or []))
        for terms in fit.regressors.mappings.values():
            read.update(getattr(terms, "variables", terms))
        self.data = data.select([name for name in data.X if name in read]).complete()
        self.X = self.data.X.reset_index(drop=True)

    def risks(self, fit: Any, horizon: float) -> Array:
        with warnings.catch_warnings():
            # formulaic only warns of a level that it has not seen, and takes the reference.
            warnings.filterwarnings("error", ".*categories outside of the nominated levels")
            survival = fit.predict_survival_function(self.X, times=[horizon])
        # A stratified model may answer stratum by stratum.
        return np.asarray(1 - survival.iloc[0].loc[self.X.index])

    def refit(self, rows: Array, event: Array, time: Array, seed: int) -> Any:
        if getattr(self.fit, "baseline_estimation_method", "") != "breslow" or self.fit.weights_col:
            raise NotApplicable("Of lifelines' models, only a plain CoxPHFitter can be refitted.")
        table = self.X.iloc[rows].reset_index(drop=True).assign(_time=time, _event=event)
        return copy.copy(self.fit).fit(table, "_time", "_event", formula=self.fit.formula)


class _ScikitSurvival:
    has_entry = False

    def __init__(self, model: Any, data: Data) -> None:
        if data.X is None:
            raise InputError("A model of scikit-survival keeps no data. Pass X and y.")
        data, columns = in_fitted_order(model, data)
        self.fit, self.data = model, data.complete(gaps_in_X=True)
        self.X = self.data.X if columns is None else self.data.X[columns]
        if data.sample == "training" and not hasattr(estimators.unwrap(model)[1], "unique_times_"):
            event, time = self.data.follow_up()
            self.fit = self.refit(np.arange(len(time)), event, time, 0)
        self.times = getattr(estimators.unwrap(self.fit)[1], "unique_times_", [np.inf])

    def risks(self, fit: Any, horizon: float) -> Array:
        predict = getattr(fit, "best_estimator_", fit).predict_survival_function
        # Each row's answer is a whole curve, so only a few are kept at a time.
        rows, width = np.arange(len(self.X)), len(self.times) // 16
        blocks = (take_rows(self.X, rows[own]) for own in row_blocks(len(rows), width))
        return np.array([1 - curve(horizon) for block in blocks for curve in predict(block)])

    def refit(self, rows: Array, event: Array, time: Array, seed: int) -> Any:
        records = np.array(list(zip(event, time, strict=True)), [("event", bool), ("time", float)])
        return estimators.fresh_copy(self.fit, seed).fit(take_rows(self.X, rows), records)


@hookimpl(tryfirst=True)
def gofkit_adapt(model: Any, data: Data) -> Sample | None:
    if (library := _library_of(model)) is None:
        return None
    horizon: Any = data.horizon
    if not isinstance(horizon, Real):
        raise InputError("A survival model needs horizon=, as a number in the units of its times.")
    if data.offset is not None and library is not _Statsmodels:
        raise InputError("offset was given, but this model takes none. Omit it.")
    try:
        reader = library(model, with_table(data))
        event, time = reader.data.follow_up()
        _refuse_unsuitable(reader, time, float(horizon))
        p = reader.risks(reader.fit, horizon)
    except InputError:
        raise
    except Exception as error:
        raise cannot_predict(error) from error

    def refit(rows: Array, y: Array, seed: int, predicted: Array) -> Array:
        fit = reader.refit(rows, event[rows], time[rows], seed)
        return np.asarray(reader.risks(fit, horizon)[predicted])

    predicted: Data = replace(reader.data, p=p)
    return predicted.build(refit=refit)


def _library_of(model: Any) -> Any:
    if type(getattr(model, "model", None)).__name__ == "PHReg":
        return _Statsmodels
    final = estimators.unwrap(model)[1]
    package = type(getattr(final, "estimator", final)).__module__.partition(".")[0]
    return {"lifelines": _Lifelines, "sksurv": _ScikitSurvival}.get(package)


def _refuse_unsuitable(reader: Any, time: Array, horizon: float) -> None:
    if reader.has_entry:
        raise InputError("The model has delayed entry, which gofkit cannot allow for.")
    if horizon > (last := np.max(reader.times)):
        raise InputError(f"horizon={horizon:g} is beyond the model's last time, {last:g}.")
    times, counts = np.unique(time, return_counts=True)
    is_own = (counts == 1).sum() >= _SINGLE_TIMES and np.array_equal(times, np.unique(reader.times))
    if is_own and reader.data.sample is None:
        raise InputError(
            "These are the rows that the survival model was fitted to, where no test of it holds. "
            "Pass new rows, or call gofkit.validate."
        )
