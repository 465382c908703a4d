"""The entry point `compare`."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gofkit._api.prepare import check_request, data_among, prepare_binary
from gofkit._input.data import AwaitingWeights, Data, Missing, SampleKind
from gofkit._input.subgroups import split
from gofkit._numerics.arrays import Array
from gofkit._plugins.options import Groups, Seed, Settings, check_choice
from gofkit._plugins.registry import Selection, registry
from gofkit._report.comparison import Comparison
from gofkit._report.report import Report, build_report
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, data_set_of
from gofkit._utils.errors import InputError, restating
from gofkit._utils.workers import Progress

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
    by: Any = None,
    rank_by: Literal["log_loss", "brier"] = "log_loss",
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    segment_tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Comparison:
    """Compare two or more models of a binary outcome on the same rows.

    Each model gets the report that `run` would give it. The comparison adds each model's paired
    differences from the first model in log loss, Brier score and AUC, with 95% intervals. With
    `by`, it does so on all rows and within each subgroup.

    Parameters
    ----------
    models : dict or DataFrame
        For each name, a fitted model of a kind that `run` takes, or its predicted probabilities. A
        data frame has a column of predictions for each model. The first model is the reference for
        the differences.
    X : DataFrame or array_like of shape (n_rows, n_columns), optional
        The covariates, from which a model predicts. Beside bare predictions they are optional, and
        serve the tests that look for errors along covariates. With bare predictions and
        `sample="training"`, `X` must be the design matrix of the regression that was fitted.
    y : array_like of shape (n_rows,), optional
        The outcomes. Booleans, 0 and 1, and -1 and 1 are read as they are. Other labels need a
        model that knows its classes, or `pos_label`. See also `trials` and `time`, which change
        what `y` holds.
    tests : str, GofTest or list of these, default "default"
        The tests to run. "default" gives the overall test and a few classic ones, "fast" all tests
        that neither resample nor take quadratic time, and "all" every test. You can also name a
        test, such as "stukel", or a family, such as "binned". `list_tests` shows the names. A very
        slow test runs only if you name it.
    sample : {"training", "holdout"}, optional
        Whether the model was fitted to these rows ("training") or has never seen them ("holdout").
        A model fits its training rows better than chance would, so the p-values depend on this. By
        default, rows that you pass are holdout rows, and a statsmodels result's own rows are
        training rows.
    groups : int or "auto", default 10
        The number of bins into which the predictions are grouped, from 2 to 1,000. "auto" takes one
        bin for every 25 rows, within the limits of 10 and 1,000. Tied predictions share a bin, so
        there may be fewer.
    binning : str or array_like of float, optional
        How the bins are formed. "rank" makes bins of nearly equal size, "quantile" cuts at the
        quantiles of the predictions, and "width" makes bins of equal width. "stata" and "sas"
        follow those programs. "rank_first" is "rank" with ties split by row order, as in R's
        ebrahim.gof. A list gives the cut points themselves. By default each test bins as it was
        published, which for EDGE is "rank".
    weights : array_like of int, optional
        Frequency weights: each row counts as that many identical rows. For survey weights, use
        `sampling_weights`.
    trials : array_like of int, optional
        The number of trials in each row, for grouped binomial data. `y` then counts the events.
    cluster : array_like or str, optional
        A label for each row, or the name of a column of `X`. Rows with the same label, such as the
        visits of one patient, may depend on each other. About 30 clusters are needed.
    sampling_weights : array_like or str, optional
        How much of the population each row stands for, or the name of a column of `X`. The weights
        may depend on the outcome, as in a case-control sample. Their scale does not matter.
    strata : array_like or str, optional
        The stratum within which each row's cluster, or else the row, was drawn. It may be the name
        of a column of `X`.
    time : array_like or str, optional
        For holdout rows that may be censored, the time from entry to the event or the last contact,
        as numbers or timedeltas. It may be the name of a column of `X`. `y` is then the status at
        that time: 0 or "censored" for a censored row, `pos_label` (by default 1) for the event, and
        any other value for a competing event.
    horizon : float or timedelta, optional
        The time by which the predictions are the risk of the event, in the units of `time`. It is
        required with `time`.
    by : array_like, DataFrame, str or list of str, optional
        Subgroups, each of which gets a report of its own. Give a label for each row, a frame of
        labels, or the names of columns of `X`. There may be up to 1,000 subgroups.
    rank_by : {"log_loss", "brier"}, default "log_loss"
        The loss that decides which model predicts best. Take the Brier score for predictions that
        can be exactly 0 or 1, since one wrong certainty decides a log loss.
    tolerance : float, optional
        The largest `Metrics.total_error` that you can accept, such as 0.02.
        `Report.within_tolerance` then says whether the error is shown to be smaller or larger.
    relative_tolerance : float, optional
        The same as a share of the mean prediction, such as 0.25, which suits rare risks. Each
        subgroup is held to its own mean.
    segment_tolerance : float, optional
        The largest gap between event rate and mean prediction that you can accept in any segment or
        bin, such as 0.05. It can only be shown to be exceeded.
    pos_label : int, str or bool, optional
        The label in `y` of the event whose probability is predicted. By default it is 1 or True, or
        the second of a model's two classes.
    missing : {"raise", "drop"}, default "raise"
        Whether a missing value raises an error, or has its row left out with a note. Covariates of
        holdout rows may have missing values, unless the model needs them.
    options : dict, optional
        The options of single tests, by the test's name, such as ``{"edge_poly3": {"groups": 5}}``.
        Giving options for a test does not select it.
    rng : int, numpy.random.Generator or None, default 0
        The seed for anything that is drawn at random. The result does not depend on `n_jobs`. None
        takes a fresh seed.
    n_jobs : int, default 1
        The number of workers for resampling. -1 uses every core.
    progress : bool or "auto", default "auto"
        Whether a progress bar appears when work takes over two seconds. "auto" shows it only in a
        terminal or a notebook.

    Returns
    -------
    Comparison
        A mapping from each name to its `Report`. Print it, or call its `summary`.

    Raises
    ------
    InputError
        If there are fewer than two models, if they do not have the same outcomes, or if the input
        of one cannot be tested.

    See Also
    --------
    run : Test one model.

    Notes
    -----
    With `missing="drop"`, a holdout row that one model cannot predict is left out for all. Under
    censoring, all models get the same weights. Training rows favour the larger model, so
    there the intervals of the losses allow for optimism, and the others are withheld.

    Examples
    --------
    >>> import gofkit
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> p = rng.uniform(0.05, 0.6, 1000)
    >>> y = rng.random(1000) < 1.3 * p
    >>> comparison = gofkit.compare({"old": p, "new": 1.3 * p}, y=y)
    >>> comparison.summary()[["model", "pvalue", "log_loss_difference"]].round(3)
      model  pvalue  log_loss_difference
    0   old   0.000                0.000
    1   new   0.782               -0.033
    """
    if not hasattr(models, "items") or len(named := dict(models.items())) < 2:
        raise InputError('models must name two or more: compare({"old": p, "new": clf}, X, y).')
    tests, settings = check_request(locals())
    check_choice("rank_by", rank_by, ("log_loss", "brier"))
    data = data_among(locals())
    prepared = partial(_prepared, named, settings=settings)
    return comparison_of(with_common_censoring(prepared, data), tests, settings, rank_by)


def _prepared(models: Mapping[Any, Any], data: Data, settings: Settings) -> DataSets:
    data_sets = {}
    for name, model in models.items():
        can_predict = hasattr(model, "predict_proba") or hasattr(model, "fit")
        is_column = hasattr(model, "__len__") and not can_predict
        fitted, given = (None, replace(data, p=model)) if is_column else (model, data)
        with restating(InputError, f"{name!r}: "):
            data_sets[name] = data_set_of(prepare_binary(fitted, given, settings))
    if data.cluster is None and (cluster := _cluster_of_any(data_sets)) is not None:
        return _prepared(models, replace(data, cluster=cluster), settings)
    return data_sets


def _cluster_of_any(data_sets: DataSets) -> Array | None:
    """The clusters that some fits have brought along, if the others lack them."""
    designs = [own.as_reported.rows.sampling for own in data_sets.values()]
    found = [design.cluster for design in designs if design and design.is_clustered]
    if not all(np.array_equal(own, found[0]) for own in found):
        raise InputError("The fits have different clusters. Pass cluster=, which serves for all.")
    return found[0] if 0 < len(found) < len(designs) else None


def with_common_censoring(prepared: Callable[[Data], DataSets], data: Data) -> DataSets:
    """Censoring may follow any model's predictions, and all must get the same weights for it."""
    if data.time is None and data.horizon is None:
        return prepared(data)
    predicted = prepared(replace(data, _is_compared=True))
    rows = max(data_set.rows.input_rows for data_set in predicted.values())
    risks = np.full((rows, len(predicted)), np.nan)
    for column, data_set in zip(risks.T, predicted.values(), strict=True):
        column[data_set.rows.in_input] = data_set.rows.eta
    data_sets = {}
    for name, own in predicted.items():
        with restating(InputError, f"{name!r}: "):
            data_sets[name] = own.weighted(risks) if isinstance(own, AwaitingWeights) else own
    return data_sets


def comparison_of(
    data_sets: DataSets, tests: Selection, settings: Settings, rank_by: str
) -> Comparison:
    data_sets = _on_common_rows(data_sets)
    (first, reference), *others = ((k, s.as_reported.rows) for k, s in data_sets.items())
    for name, rows in others:
        if not _have_same_outcomes(rows, reference):
            raise InputError(
                f"{name!r} and {first!r} do not have the same outcomes. Pass the same rows for "
                "all, and predictions of the same class: pos_label names it."
            )
    chosen = {k: registry().select(tests, Sample(own)) for k, own in data_sets.items()}

    def reports(of: DataSets) -> dict[Hashable, Report]:
        return {name: build_report(Sample(own), chosen[name], settings) for name, own in of.items()}

    parts = {k: split(own) for k, own in data_sets.items() if own.subgroups}
    subgroups = {
        label: Comparison(reports({k: own[label] for k, own in parts.items()}), rank_by)
        for label in parts.get(first, ())
    }
    return Comparison(reports(data_sets), rank_by, subgroups)


def _have_same_outcomes(first: Rows, second: Rows) -> bool:
    """Sampling weights were scaled over each model's own rows."""
    scale = 1 if first.sampling is None else first.trials.sum() / second.trials.sum()
    pairs = (first.y, second.y), (first.trials, second.trials)
    return all(np.allclose(own, scale * other, 1e-12, 0) for own, other in pairs)


def _on_common_rows(data_sets: DataSets) -> DataSets:
    """A row that one model lacks is dropped for all."""
    if any(data_set.rows.is_summary for data_set in data_sets.values()):
        raise InputError("compare needs the rows in memory. Compute the Dask columns first.")
    kept = {name: data_set.as_reported.rows.in_input for name, data_set in data_sets.items()}
    common = reduce(np.intersect1d, kept.values())
    if all(len(own) == len(common) for own in kept.values()):
        return data_sets
    if not len(common) or any(data_set.null.training for data_set in data_sets.values()):
        raise InputError("The models have different rows. Drop the incomplete ones beforehand.")
    note = f"Only the {len(common):,} rows that every model predicts are compared."
    nulls = {k: own.null.take(kept[k].searchsorted(common)) for k, own in data_sets.items()}
    return {name: own.noting(note).replace(null=nulls[name]) for name, own in data_sets.items()}
