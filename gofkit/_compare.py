"""The entry point `compare`."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gofkit._errors import InputError
from gofkit._input.data import AwaitingWeights, Data
from gofkit._options import Groups, Settings
from gofkit._prepare import Missing, SampleKind, Seed, check_request, prepare_binary
from gofkit._registry import Selection, registry
from gofkit._report.comparison import Comparison
from gofkit._report.influence import positions_of
from gofkit._report.report import build_report
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, behind
from gofkit._workers import Progress

DataSets: TypeAlias = Mapping[Hashable, DataSet]


def compare(
    models: Mapping[Any, Any],
    X: Any = None,
    y: Any = None,
    *,
    tests: Selection = "default",
    sample: SampleKind = None,
    groups: Groups = 10,
    binning: ArrayLike | None = None,
    weights: Any = None,
    trials: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    horizon: Any = None,
    tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Comparison:
    """Compare models on the same rows. The other arguments are those of `run`.

    models: by name, a fitted model or its predictions; or a data frame of predictions. The first
        is the reference for the differences.
    """
    if not hasattr(models, "items") or len(named := dict(models.items())) < 2:
        raise InputError('models must name two or more: compare({"old": p, "new": clf}, X, y).')
    tests, settings = check_request(
        tests, groups, binning, options, rng, n_jobs, progress, tolerance
    )
    design = {"cluster": cluster, "sampling_weights": sampling_weights, "strata": strata}
    design |= {"time": time, "horizon": horizon}
    data = Data(X, y, None, sample, weights, trials, None, None, pos_label, missing, **design)
    prepared = partial(_prepared, named, settings=settings)
    return comparison_of(with_common_censoring(prepared, data), tests, settings)


def _prepared(models: Mapping[Any, Any], data: Data, settings: Settings) -> DataSets:
    data_sets = {}
    for name, model in models.items():
        is_model = not hasattr(model, "__len__") or hasattr(model, "predict_proba")
        with _naming(name):
            given = data if is_model else replace(data, p=model)
            data_sets[name] = behind(prepare_binary(model if is_model else None, given, settings))
    return data_sets


@contextmanager
def _naming(model: Hashable) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{model!r}: {error}") from None


def with_common_censoring(prepared: Callable[[Data], DataSets], data: Data) -> DataSets:
    """Censoring may follow any model's predictions, and all must get the same weights for it."""
    if data.time is None and data.horizon is None:
        return prepared(data)
    predicted = prepared(replace(data, _is_compared=True))
    risks = np.full((len(data.y), len(predicted)), np.nan)
    for column, data_set in zip(risks.T, predicted.values(), strict=True):
        column[positions_of(data_set.rows)] = data_set.rows.eta
    data_sets = {}
    for name, own in predicted.items():
        with _naming(name):
            data_sets[name] = own.weighted(risks) if isinstance(own, AwaitingWeights) else own
    return data_sets


def comparison_of(data_sets: DataSets, tests: Selection, settings: Settings) -> Comparison:
    data_sets = _on_common_rows(data_sets)
    (first, reference), *others = ((k, s.as_reported.rows) for k, s in data_sets.items())
    for name, rows in others:
        if not _have_same_outcomes(rows, reference):
            raise InputError(
                f"{name!r} and {first!r} do not have the same outcomes. Pass the same rows for "
                "all, and predictions of the same class: pos_label names it."
            )
    samples = {name: Sample(data_set) for name, data_set in data_sets.items()}
    return Comparison(
        {k: build_report(s, registry().select(tests, s), settings) for k, s in samples.items()}
    )


def _have_same_outcomes(first: Rows, second: Rows) -> bool:
    """Sampling weights were scaled over each model's own rows."""
    scale = 1 if first.sampling is None else first.trials.sum() / second.trials.sum()
    pairs = (first.y, second.y), (first.trials, second.trials)
    return all(np.allclose(own, scale * other, 1e-12, 0) for own, other in pairs)


def _on_common_rows(data_sets: DataSets) -> DataSets:
    """A row that one model lacks is dropped for all."""
    if any(data_set.rows.is_summary for data_set in data_sets.values()):
        raise InputError("compare needs the rows in memory. Compute the Dask columns first.")
    kept = {name: positions_of(data_set.as_reported.rows) for name, data_set in data_sets.items()}
    common = reduce(np.intersect1d, kept.values())
    if all(len(own) == len(common) for own in kept.values()):
        return data_sets
    if not len(common) or any(data_set.null.training for data_set in data_sets.values()):
        raise InputError("The models have different rows. Drop the incomplete ones beforehand.")
    note = f"Only the {len(common):,} rows that every model predicts are compared."
    return {
        name: data_set.noting(note).but(null=data_set.null.take(kept[name].searchsorted(common)))
        for name, data_set in data_sets.items()
    }
