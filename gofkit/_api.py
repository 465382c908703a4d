"""The entry points `run` and `edge`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, overload

from numpy.typing import ArrayLike

from gofkit._edge import Method, edge_test
from gofkit._input.data import Data
from gofkit._input.subgroups import split
from gofkit._numerics.arrays import Array
from gofkit._options import (
    Groups,
    Settings,
    check_option,
    check_settings,
)
from gofkit._prepare import Missing, SampleKind, Seed, check_request, prepare, prepare_binary
from gofkit._registry import Selection, registry
from gofkit._report.by_class import ClassReport
from gofkit._report.classes_by_subgroup import ClassesBySubgroup
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report, build_report
from gofkit._result import Result
from gofkit._runner import run_test
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, behind
from gofkit._streaming.grouped_sums import summed_margin
from gofkit._workers import Progress


@overload
def run(
    model: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    p: Any = None,
    tests: Selection = "default",
    sample: SampleKind = None,
    groups: Groups = 10,
    binning: ArrayLike | None = None,
    weights: Any = None,
    trials: Any = None,
    offset: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    horizon: Any = None,
    by: None = None,
    tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Report: ...
@overload
def run(
    model: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    p: Any = None,
    tests: Selection = "default",
    sample: SampleKind = None,
    groups: Groups = 10,
    binning: ArrayLike | None = None,
    weights: Any = None,
    trials: Any = None,
    offset: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    horizon: Any = None,
    by: ArrayLike,
    tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> GroupedReport: ...
def run(
    model: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    p: Any = None,
    tests: Selection = "default",
    sample: SampleKind = None,
    groups: Groups = 10,
    binning: ArrayLike | None = None,
    weights: Any = None,
    trials: Any = None,
    offset: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    horizon: Any = None,
    by: Any = None,
    tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Report | GroupedReport:
    """Test whether a binary classifier's probabilities can be trusted.

    model: a statsmodels result, or anything with `predict_proba`. Without X and y, a statsmodels
        result is tested on its training rows.
    X, y, p: covariates, outcomes and, in place of a model, predicted probabilities. With three
        or more classes p has a column for each, and the result is a `GroupedReport` by class.
    tests: "default", "fast", "all", a family, a name, a `GofTest`, or a list of these.
    sample: "training" if the model was fitted to these rows. Rows that you pass are otherwise
        taken as "holdout".
    groups, binning: the number of bins or "auto"; and "rank", "quantile", "width", "rank_first",
        "stata", "sas" or a list of cut points. By default each test bins as it was published.
    weights, trials: whole numbers. A row repeats `weights` times; with `trials`, y counts events.
    cluster, sampling_weights, strata: the sampling design, each as a value per row or a column's
        name. Rows of one cluster may depend on each other.
    time, horizon: for censored holdout rows, each one's time to its event or last contact, and the
        time by which p is the risk. y is then 0 if censored, pos_label for the event, and any other
        value for a competing one.
    offset: the offset of new rows, for a statsmodels fit that has one.
    by: a label for each row, or the names of columns. Gives one report per subgroup.
    tolerance: the `rms_error` up to which a misfit does not matter, such as 0.02.
    pos_label: the label of the event, where y is not boolean, 0/1 or -1/1.
    missing: "raise", or "drop" to leave incomplete rows out, with a note.
    options: by test name, such as {"edge_poly3": {"method": "satterthwaite"}}.
    rng, n_jobs, progress: the seed, workers and progress bar of the resampling tests.
    """
    tests, settings = check_request(
        tests, groups, binning, options, rng, n_jobs, progress, tolerance
    )
    design = {"cluster": cluster, "sampling_weights": sampling_weights, "strata": strata}
    design |= {"time": time, "horizon": horizon}
    data = Data(X, y, p, sample, weights, trials, offset, by, pos_label, missing, **design)
    settings.about = _describe(model, data)
    return report_on(prepare(model, data, settings), tests, settings, by is not None)


def _describe(model: Any, data: Data) -> dict[str, str]:
    """What the page can say of where its numbers come from."""
    inner = getattr(model, "model", model)
    formula = getattr(inner, "formula", None)
    about = {
        "Model": model is not None and type(inner).__name__,
        "Formula": isinstance(formula, str) and formula,
    }
    for title, given in {
        "Outcome": data.y,
        "Predictions": data.p,
        "Subgroups": data.by,
        "Clusters": data.cluster,
        "Sampling weights": data.sampling_weights,
        "Strata": data.strata,
        "Time": data.time,
    }.items():
        about[title] = (
            given
            if isinstance(given, str)
            else hasattr(given, "iloc") and given.ndim == 1 and given.name
        )
    return {title: value for title, value in about.items() if isinstance(value, str)}


def report_on(
    rows: Sample, tests: Selection, settings: Settings, by_subgroup: bool
) -> Report | GroupedReport:
    data_set, report = behind(rows), _reporter(rows, tests, settings)
    if not by_subgroup:
        whole: Report | GroupedReport = report(data_set)
        return whole
    grouped = GroupedReport if data_set.classes is None else ClassesBySubgroup
    reports = {label: report(part) for label, part in split(data_set).items()}
    margins = {}
    for column in data_set.by_levels or ():
        parts = (summed_margin if data_set.parts else split)(data_set, column)
        margins[column] = grouped({label: report(part) for label, part in parts.items()})
    totals = report(data_set.but(parts=None)) if len(reports) > 1 else next(iter(reports.values()))
    return grouped(reports, totals=totals, margins=margins)


def _reporter(rows: Sample, tests: Selection, settings: Settings) -> Callable[[DataSet], Any]:
    """Reports on these rows or on a part of them, with the same tests."""
    if behind(rows).classes is not None:
        return partial(ClassReport, tests=registry().check_selection(tests), settings=settings)
    chosen = registry().select(tests, rows)
    return lambda part: build_report(
        rows if part is behind(rows) else Sample(part), chosen, settings
    )


def edge(
    model: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    p: Any = None,
    basis: str | Callable[[Array], ArrayLike] = "poly3",
    groups: Groups = 10,
    binning: ArrayLike | None = None,
    method: Method = "exact",
    replicates: int = 1000,
    sample: SampleKind = None,
    weights: Any = None,
    trials: Any = None,
    offset: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    horizon: Any = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Result:
    """The EDGE test alone. The data arguments are those of `run`.

    basis: a registered name, or a function from the bins' mean probabilities to shape columns.
    method: the "exact" weighted chi-square tail, the "satterthwaite" approximation to it, or the
        parametric "bootstrap" with this many `replicates`.
    """
    known = registry()
    shapes = known.basis(basis)
    test = edge_test(shapes) if callable(basis) else known.tests[f"edge_{basis}"]
    settings = check_settings({}, groups, binning, None, rng, n_jobs, progress)
    if method != "exact":
        given = {"method": method, "replicates": replicates}
        options = {key: check_option(test, key, value) for key, value in given.items()}
        settings = replace(settings, options={test.name: options})
    design = {"cluster": cluster, "sampling_weights": sampling_weights, "strata": strata}
    design |= {"time": time, "horizon": horizon}
    data = Data(X, y, p, sample, weights, trials, offset, None, pos_label, missing, **design)
    return run_test(test, prepare_binary(model, data, settings), settings)
