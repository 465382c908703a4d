"""The entry points `run` and `edge`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from gofkit._api.prepare import check_request, data_among, prepare, prepare_binary
from gofkit._engines.edge import Method, edge_test
from gofkit._input.data import NAMED_ARGUMENTS, Data, Missing, SampleKind
from gofkit._input.subgroups import split
from gofkit._numerics.arrays import Array
from gofkit._plugins.options import Groups, Seed, Settings, check_option, settings_among
from gofkit._plugins.registry import Selection, registry
from gofkit._plugins.runner import run_test
from gofkit._report.class_analysis import ClassAnalysis
from gofkit._report.grouped import ClassReport, GroupedReport
from gofkit._report.report import Report, build_report
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, data_set_of
from gofkit._streaming.dask_input import Collections, has_dask
from gofkit._streaming.passes import report_with_covariates
from gofkit._streaming.sums import summed_margin
from gofkit._types.result import Result
from gofkit._utils.workers import Progress, map_tasks

AnyReport = Report | GroupedReport


class _Arguments(TypedDict, total=False):
    """The other keywords of `run`, so that editors can offer them."""

    p: Any
    tests: Selection
    sample: SampleKind
    groups: Groups
    binning: ArrayLike | None
    weights: Any
    trials: Any
    offset: Any
    cluster: Any
    sampling_weights: Any
    strata: Any
    time: Any
    horizon: Any
    tolerance: float | None
    relative_tolerance: float | None
    segment_tolerance: float | None
    pos_label: Any
    missing: Missing
    options: Mapping[str, Mapping[str, Any]] | None
    rng: Seed
    n_jobs: int
    progress: Progress


@overload
def run(
    model: Any = None, X: Any = None, y: Any = None, *, by: None = None, **_: Unpack[_Arguments]
) -> Report: ...
@overload
def run(
    model: Any = None, X: Any = None, y: Any = None, *, by: ArrayLike, **_: Unpack[_Arguments]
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
    relative_tolerance: float | None = None,
    segment_tolerance: float | None = None,
    pos_label: Any = None,
    missing: Missing = "raise",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> Report | GroupedReport:
    """Test whether a classifier's probabilities can be trusted, and find what is wrong with them.

    Pass a fitted model, or pass outcomes and predictions as ``run(y=y, p=p)``. The report has one
    p-value for the whole question, the result of each test and the size of the error. If the model
    is rejected, it also has a diagnosis and a repair.

    Parameters
    ----------
    model : statsmodels result or classifier, optional
        The fitted model. It may be a statsmodels `Logit`, `Probit`, binomial `GLM` or binomial
        `GEE` result, any object with `predict_proba`, or a LightGBM or XGBoost `Booster`. With
        `horizon`, it may be a survival model of statsmodels (`PHReg`), lifelines or
        scikit-survival. A binomial regression without `X` and `y` is tested on its training rows.
        Leave `model` out to test predictions that you pass as `p`.
    X : DataFrame or array_like of shape (n_rows, n_columns), optional
        The covariates, from which a model predicts. Beside bare predictions they are optional, and
        serve the tests that look for errors along covariates. With bare predictions and
        `sample="training"`, `X` must be the design matrix of the regression that was fitted.
    y : array_like of shape (n_rows,), optional
        The outcomes. Booleans, 0 and 1, and -1 and 1 are read as they are. Other labels need a
        model that knows its classes, or `pos_label`. See also `trials` and `time`, which change
        what `y` holds.
    p : array_like of shape (n_rows,) or (n_rows, n_classes), optional
        The predicted probabilities, in place of `model`. One column is the probability of the
        event. Several columns are those of the classes, and are matched to the labels in `y` by
        name. Without names, two columns are in the order of the sorted labels, and more need the
        labels 0, 1, 2 and so on. `X`, `y` and `p` may be columns of a Dask data frame, which is
        then read once, or up to three times with `X`.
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
    offset : array_like of float, optional
        The offset of new rows, for a statsmodels fit that has one. Add the log of any exposure to
        it.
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
    Report, GroupedReport or ClassReport
        A `Report` for a binary outcome, a `ClassReport` for three or more classes, and a
        `GroupedReport` if `by` is given. A test that cannot run on these rows raises no error: its
        `Result` has the status "not_applicable", and a note with the reason.

    Raises
    ------
    InputError
        If the input cannot be tested. The message names the cause and the remedy.

    Warns
    -----
    GofkitWarning
        If supposed holdout rows look like the training rows of a regression. Without `sample`,
        they are then tested as training rows.

    See Also
    --------
    edge : Run the EDGE test alone.
    compare : Judge several models on the same rows.
    validate : Correct the performance on training rows for optimism.
    list_tests : Show the tests that `tests` can name.

    Notes
    -----
    Given covariates, the null hypothesis of the overall test is that the predictions are right for
    every value of the covariates. That asks for more than calibration. Pass only `y` and `p` to
    test calibration alone.

    On training rows, only a binomial regression has a known null distribution. Test other
    classifiers, and three or more classes, on holdout rows. With clusters, sampling weights or
    censoring, the tests that cannot allow for them are skipped.

    Examples
    --------
    Test a regression on its training rows:

    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> report = gofkit.run(fit)
    >>> print(f"{report.pvalue:.3f}", report.diagnosis.kind)
    0.016 curve
    >>> report.repair.change
    'Use the cloglog link'

    Test predictions on holdout rows. Here the true risks are 1.3 times the predictions:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> p = rng.uniform(0.05, 0.6, 1000)
    >>> y = rng.random(1000) < 1.3 * p
    >>> report = gofkit.run(y=y, p=p)
    >>> print(report.pvalue < 0.001, f"{report.metrics.observed_over_expected:.2f}")
    True 1.34
    """
    tests, settings = check_request(locals())
    data = data_among(locals())
    settings.about = _describe(model, data)
    if X is not None and has_dask(data):
        return report_with_covariates(Collections(model, data), tests, settings)
    return report_on(prepare(model, data, settings), tests, settings, by is not None)


def _describe(model: Any, data: Data) -> dict[str, str]:
    """What the page can say of where its numbers come from."""
    inner = getattr(model, "model", model)
    about: dict[str, Any] = {"Model": model is not None and type(inner).__name__}
    about["Formula"] = getattr(inner, "formula", False)
    titles = {"y": "Outcome", "p": "Predictions", "by": "Subgroups", "cluster": "Clusters"}
    for name in ("y", "p", "by", *NAMED_ARGUMENTS):
        given = getattr(data, name)
        is_series = hasattr(given, "iloc") and given.ndim == 1
        title = titles.get(name, name.replace("_", " ").capitalize())
        about[title] = given.name if is_series else given
    return {title: value for title, value in about.items() if isinstance(value, str)}


def report_on(rows: Sample, tests: Selection, settings: Settings, by_subgroup: bool) -> AnyReport:
    data_set, report = data_set_of(rows), _reporter(rows, tests, settings)
    if not by_subgroup:
        return report(data_set)

    def on_each(parts: Mapping[Hashable, DataSet]) -> dict[Hashable, Any]:
        found = map_tasks(report, list(parts.values()), 1, settings.progress, "subgroups")
        return dict(zip(parts, found, strict=True))

    reports = on_each(split(data_set))
    margins = {}
    for column in data_set.by_levels or ():
        parts = (summed_margin if data_set.parts else split)(data_set, column)
        margins[column] = GroupedReport(on_each(parts))
    only, *others = reports.values()
    totals = report(data_set.replace(parts=None)) if others else only
    return GroupedReport(reports, totals=totals, margins=margins)


def _reporter(rows: Sample, tests: Selection, settings: Settings) -> Callable[[DataSet], AnyReport]:
    """Reports on these rows or on a part of them, with the same tests."""
    if (whole := data_set_of(rows)).classes is not None:
        words = registry().check_selection(tests)
        return lambda part: ClassReport(ClassAnalysis.of(part, words, settings))
    chosen = registry().select(tests, rows)
    return lambda part: build_report(rows if part is whole else Sample(part), chosen, settings)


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
    """Run the EDGE test of calibration.

    The rows are grouped into bins by their predictions. Each bin has a standardised residual: its
    observed less its expected events, over their standard deviation. EDGE asks whether these
    residuals follow a few smooth shapes, such as a tilt or a bend. Compared with the
    Hosmer-Lemeshow test, it tends to have more power against a smooth error, and less against a
    rough one. The null hypothesis is that the probabilities are calibrated.

    Parameters
    ----------
    model : statsmodels result or classifier, optional
        The fitted model. It may be a statsmodels `Logit`, `Probit`, binomial `GLM` or binomial
        `GEE` result, any object with `predict_proba`, or a LightGBM or XGBoost `Booster`. With
        `horizon`, it may be a survival model of statsmodels (`PHReg`), lifelines or
        scikit-survival. A binomial regression without `X` and `y` is tested on its training rows.
        Leave `model` out to test predictions that you pass as `p`.
    X : DataFrame or array_like of shape (n_rows, n_columns), optional
        The covariates, from which a model predicts. Beside bare predictions they are optional, and
        serve the tests that look for errors along covariates. With bare predictions and
        `sample="training"`, `X` must be the design matrix of the regression that was fitted.
    y : array_like of shape (n_rows,), optional
        The outcomes. Booleans, 0 and 1, and -1 and 1 are read as they are. Other labels need a
        model that knows its classes, or `pos_label`. See also `trials` and `time`, which change
        what `y` holds.
    p : array_like of shape (n_rows,), optional
        The predicted probabilities of the event, in place of `model`. Both columns of a binary
        `predict_proba` are accepted too.
    basis : str or callable, default "poly3"
        The shapes to look for. "poly2" finds a tilt or one bend of the calibration curve, "poly3"
        also finds an S-shape, and "stukel" finds tails that are too heavy or too light. You can
        also name a basis from `register_basis`, or pass a function that maps the bins' mean
        predictions to an array with a column for each shape.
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
    method : {"exact", "satterthwaite", "bootstrap"}, default "exact"
        How the p-value is computed. "exact" is the tail of the weighted sum of chi-squares that the
        statistic follows in large samples. "satterthwaite" approximates that sum by one scaled
        chi-square, as R's ebrahim.gof does. "bootstrap" redraws the outcomes from the predictions,
        and on training rows refits the model each time. It is the only method for the training rows
        of a classifier that is not a regression, and it needs independent rows.
    replicates : int, default 1000
        The number of bootstrap samples. Only `method="bootstrap"` uses it.
    sample : {"training", "holdout"}, optional
        Whether the model was fitted to these rows ("training") or has never seen them ("holdout").
        A model fits its training rows better than chance would, so the p-values depend on this. By
        default, rows that you pass are holdout rows, and a statsmodels result's own rows are
        training rows.
    weights : array_like of int, optional
        Frequency weights: each row counts as that many identical rows. For survey weights, use
        `sampling_weights`.
    trials : array_like of int, optional
        The number of trials in each row, for grouped binomial data. `y` then counts the events.
    offset : array_like of float, optional
        The offset of new rows, for a statsmodels fit that has one. Add the log of any exposure to
        it.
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
    pos_label : int, str or bool, optional
        The label in `y` of the event whose probability is predicted. By default it is 1 or True, or
        the second of a model's two classes.
    missing : {"raise", "drop"}, default "raise"
        Whether a missing value raises an error, or has its row left out with a note. Covariates of
        holdout rows may have missing values, unless the model needs them.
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
    Result
        The statistic and its p-value. `df` is Satterthwaite's degrees of freedom, or NaN for the
        bootstrap. If the test cannot run, `status` is "not_applicable" and `note` says why.
        `details` has these keys:

        - "bins": the number of bins that were used.
        - "components": the residuals' coordinates along the shapes, after the shapes were made
          orthonormal. Their squares add up to the statistic.
        - "weights": the weights of the chi-squares in the null distribution. "unclipped_weights"
          are the same before they were held within their bounds.
        - "pvalue_exact" and "pvalue_satterthwaite": the p-value by each of those methods.
        - "pvalue_asymptotic": the published p-value, if `pvalue` corrects it for sparse bins or a
          crowded fit. "pvalue_finite" then repeats `pvalue`.
        - "replicates" and "failed": for the bootstrap, the numbers of usable and of failed samples.
          They take the place of the weights and the other p-values.

    Raises
    ------
    InputError
        If the input cannot be tested, or the outcome has more than two classes.

    See Also
    --------
    run : Run EDGE beside other tests, with a verdict, metrics and a repair.
    register_basis : Add shapes of your own.

    Notes
    -----
    With r the bins' residuals and Z the orthonormal shapes, the statistic is the squared length of
    Z'r. On training rows, the null distribution allows for the fitted coefficients. On holdout rows
    a constant joins the shapes, so that a wrong overall level is found too.

    EDGE reads only the predictions and the outcomes in each bin. It misses errors that cancel
    within a bin, such as those from an omitted covariate that is independent of the others.

    References
    ----------
    Ebrahim and El-Kotory (2026). EDGE: a closed-form directed test for the calibration of
    probabilistic binary classifiers.

    Examples
    --------
    The logit link does not suit Bliss's beetles:

    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> result = gofkit.edge(fit)
    >>> print(f"{result.statistic:.2f} {result.pvalue:.4f}")
    7.29 0.0216

    Predictions that are right by construction pass:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> p = rng.uniform(0.05, 0.6, 1000)
    >>> y = rng.random(1000) < p
    >>> print(f"{gofkit.edge(y=y, p=p, basis='poly2').pvalue:.2f}")
    0.55
    """
    shapes = registry().basis(basis)
    test = edge_test(shapes) if callable(basis) else registry().tests[f"edge_{basis}"]
    settings = settings_among(locals())
    if method != "exact":
        given = {"method": method, "replicates": replicates}
        settings.options = {test.name: {k: check_option(test, k, v) for k, v in given.items()}}
    return run_test(test, prepare_binary(model, data_among(locals()), settings), settings)
