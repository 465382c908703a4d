"""What the entry points share: from their arguments to checked settings and a Sample."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from gofkit._input.data import DESIGN_ARGUMENTS, Data, row_arguments, with_outcome_at_horizon
from gofkit._input.review import LOOK_FITTED
from gofkit._plugins.options import Settings, check_choice, settings_among
from gofkit._plugins.registry import registry
from gofkit._rows.columns import as_frame
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, data_set_of
from gofkit._streaming.dask_input import Collections, has_dask
from gofkit._streaming.passes import summed_sample
from gofkit._types.spec import GofTest
from gofkit._utils.errors import InputError, PluginError, warn_caller


def check_request(arguments: Mapping[str, Any]) -> tuple[list[str | GofTest], Settings]:
    """The tests and the settings among an entry point's arguments, checked before any data."""
    known = registry()
    words = known.check_selection(arguments["tests"])
    usable = known.tests | {test.name: test for test in words if isinstance(test, GofTest)}
    return words, settings_among(arguments, usable)


def data_among(arguments: Mapping[str, Any]) -> Data:
    """Those of an entry point's arguments that describe the rows."""
    data = Data(**{f.name: arguments[f.name] for f in fields(Data) if f.name in arguments})
    check_choice("sample", data.sample, (None, "training", "holdout"))
    check_choice("missing", data.missing, ("raise", "drop"))
    return data


def prepare(model: Any, data: Data, settings: Settings | None = None) -> Sample:
    """Send the input through an adapter, or straight to validation. Dask needs `settings`."""
    if has_dask(data):
        if data.X is not None:
            raise InputError("Only run examines the covariates of Dask input. Omit X.")
        return summed_sample(Collections(model, data), settings or Settings())[0]
    if hasattr(data.X, "column_names") and hasattr(data.X, "to_pandas"):  # Arrow has no row labels.
        table = data.X.to_pandas()
        has_labels = hasattr(data.y, "iloc") and len(data.y) == len(table)
        data = replace(data, X=table.set_axis(data.y.index) if has_labels else table)
    if isinstance(data.X, dict) and (model is None or data.time is not None):
        data = replace(data, X=as_frame(data.X, "X"))
    if model is None or data.y is not None:  # A survival model may bring its own status and time.
        data = with_outcome_at_horizon(data)
    sample = _adapted(model, data)
    if model is sample or LOOK_FITTED not in sample.notes:
        return sample
    if data.sample == "holdout":
        warn_caller(LOOK_FITTED)
        return sample
    sample = _as_training_rows(model, data, data_set_of(sample))
    warn_caller("These look like the model's training rows. Say which they are, with sample=.")
    return sample


def _as_training_rows(model: Any, data: Data, as_holdout: DataSet) -> Sample:
    """The holdout null would pass nearly any model on the rows that it was fitted to."""
    note = "These look like the model's training rows, and are tested as such."
    try:
        return _adapted(model, replace(data, sample="training", notes=(*data.notes, note)))
    except InputError:
        reason = (
            "These look like the model's training rows, and its fit cannot be allowed for. So pass "
            "other rows, or sample='holdout' if the model has never seen these."
        )
        if as_holdout.classes is not None:
            raise InputError(reason) from None
        notes = tuple(own for own in as_holdout.notes if own != LOOK_FITTED)
        return Sample(as_holdout.replace(obstacle=reason, notes=notes))


def _adapted(model: Any, data: Data) -> Sample:
    if model is None:
        return _from_arrays(data)
    if isinstance(model, Sample):
        if row_arguments(data) or data.sample is not None:
            raise InputError("A Sample brings its own rows. Pass no other data with it.")
        return model
    if data.p is not None:
        raise InputError(
            "Both a model and p were given. Pass the model, or pass y= and p= by keyword."
        )
    adapted = registry().manager.hook.gofkit_adapt(model=model, data=data)
    if isinstance(adapted, Sample):
        return adapted
    if adapted is not None:
        raise PluginError(
            f"An adapter returned a {type(adapted).__name__}. gofkit_adapt must return a Sample, "
            "or None for a model of another kind."
        )
    raise InputError(
        f"model is a {type(model).__name__}, which no adapter knows. Pass a fitted statsmodels "
        "result, a classifier with predict_proba or a Cox model; for arrays, write run(y=y, p=p)."
    )


def prepare_binary(model: Any, data: Data, settings: Settings | None = None) -> Sample:
    sample = prepare(model, data, settings)
    if (classes := data_set_of(sample).classes) is not None and not isinstance(model, Sample):
        raise InputError(
            f"There are {len(classes.labels)} classes, and this takes a binary outcome. Use run, "
            "or test one class against the rest: y=(y == label), p=its column."
        )
    return sample


def _from_arrays(data: Data) -> Sample:
    if data.y is None or data.p is None:
        absent = "y" if data.y is None else "p"
        raise InputError(f"{absent} was not given. Pass a fitted model, or both y= and p=.")
    if data.offset is not None:
        raise InputError("offset is for predicting from a model. p already includes it: omit it.")
    # Columns of X that describe the sampling are no part of the regression's design.
    given = [getattr(data, name) for name in DESIGN_ARGUMENTS] if hasattr(data.X, "iloc") else []
    named = [name for name in given if isinstance(name, str) and name in data.X]
    if data.X is not None and data.sample == "training":
        data = data.complete()
    return data.build(design=data.X.drop(columns=named) if named else data.X)
