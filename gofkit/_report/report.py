"""The Report: the results of a run, with what is needed to read them."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from numpy.typing import ArrayLike

from gofkit._plugins.options import Settings, check_choice
from gofkit._plugins.runner import run_test
from gofkit._render import export, html, plots, rates_plot, reliability_plot, sheets, text
from gofkit._repair.repair import Repair
from gofkit._report import influence
from gofkit._report.analysis import Analysis
from gofkit._report.net_benefit import decision_curve, net_benefit_frame
from gofkit._sample.data_set import snapshot
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.findings import SEGMENT_COLUMNS, Metrics, Scoreboard, TriedRepair
from gofkit._types.result import Diagnosis, Result
from gofkit._types.spec import GofTest
from gofkit._utils.extras import Axes, Figure, pd


def build_report(
    sample: Sample, chosen: Sequence[tuple[GofTest, bool]], settings: Settings, owned: bool = False
) -> Report:
    """`owned` says that the sample holds no array of the caller's, and needs no copy."""
    families = {test.name: test.family for test, _ in chosen}
    verdict = next((test.name for test, _ in chosen if "diagnosis" in test.provides), None)
    # A report with a verdict is copied first, so that the repair reuses what the tests work out.
    if verdict and not owned:
        given, owned = data_set_of(sample), True
        sample = Sample(snapshot(given).replace(estimator=given.estimator))
    results = {test.name: run_test(test, sample, settings, named) for test, named in chosen}
    data_set = data_set_of(sample)
    data_set = data_set.replace(estimator=None) if owned else snapshot(data_set)
    tests = {test.name: test for test, _ in chosen}
    board = Scoreboard(results, families, verdict, None, {k: t.purpose for k, t in tests.items()})
    analysis = Analysis(board, data_set, settings, tests)
    for test, _ in chosen:
        # A test cannot call the repairs, which lie above it. So they add this detail for it.
        result, options = results[test.name], settings.options.get(test.name, {})
        if "repairs" in test.provides and options.get("diagnosis") and result.status == "ok":
            details = {"diagnosis": analysis.diagnosis, **result.details}
            results[test.name] = replace(result, details=details)
    return Report(analysis)


def analysis_of(report: Report) -> Analysis:
    return report._analysis  # noqa: SLF001 - the core's one way past the users' view


class Report(Mapping[str, Result]):
    """The report on one model, as `run` returns it.

    Print it to read the verdict, how large the error is, where, and what to do. In a notebook it
    shows as a page. It is also a read-only mapping from the name of each test to its `Result`,
    so ``report["edge_poly3"].pvalue`` is that test's p-value.

    The main answers are `pvalue`, `metrics`, `diagnosis` and `repair`. `segments` and `influence`
    say where the model fails. The pictures need matplotlib, which comes with ``gofkit[plot]``.

    See Also
    --------
    GroupedReport : The reports on several subgroups.
    Comparison : The reports on several models.

    Notes
    -----
    The metrics, the diagnosis and the pictures are computed when you first ask for them, from a
    copy of the data. An `X` of more than 8 million cells may not be copied, so leave it unchanged
    until you have read the diagnosis. A report can be pickled, and then holds that copy.

    Examples
    --------
    >>> import gofkit
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> p = rng.uniform(0.05, 0.6, 1000)
    >>> y = rng.random(1000) < 1.3 * p
    >>> report = gofkit.run(y=y, p=p)
    >>> list(report)
    ['overall', 'edge_poly3', 'hosmer_lemeshow']
    >>> report["edge_poly3"].pvalue < 0.001
    True
    >>> print(report.diagnosis.kind, f"{report.metrics.rms_error:.2f}")
    level 0.12
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._results = analysis, analysis.board.results

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return text.render(sheets.of_model(self._analysis.findings()))

    def _repr_html_(self) -> str:
        return html.fragment(sheets.of_model(self._analysis.findings()))

    @property
    def notes(self) -> tuple[str, ...]:
        """The caveats that hold for the whole sample, as a tuple of sentences.

        One may say that rows were dropped, for example. The note of each test that ran repeats
        them.
        """
        return self._analysis.data_set.notes

    @property
    def table(self) -> pd.DataFrame:
        """The reliability table: a data frame with a row for each bin of the predictions.

        The bins are those that `groups` and `binning` ask for. But up to 20 distinct predictions
        each have their own bin, unless you chose a `binning` or fewer than 10 `groups`. The table
        describes your own predictions, even where the tests use a refit of your model. Under
        sampling weights or censoring, the counts are weighted and rounded. The columns are:

        - `size`: the number of trials, which for ungrouped data is the number of rows.
        - `observed`, `expected`: the number of events, and the sum of the predictions.
        - `mean_p`, `rate`: the mean prediction, and the observed event rate.
        - `lower`, `upper`: Wilson's 95% interval for the rate.
        - `residual`: observed less expected events, over their standard deviation.
        - `robust_lower`, `robust_upper`: the interval that the pictures show. It is Wilson's,
          widened to a Poisson bound in a bin with up to three events or non-events.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3", groups=3)
        >>> report.table[["size", "mean_p", "rate"]].round(2)
             size  mean_p  rate
        bin
        0      62    0.25  0.21
        1      67    0.33  0.30
        2      60    0.39  0.43
        """
        return pd.DataFrame(self._analysis.columns).rename_axis("bin")

    @property
    def curve(self) -> pd.DataFrame:
        """The smooth calibration curve, as a data frame with a row for each of its points.

        The smoother is that of R's ``lowess(p, y, iter = 0)``, held between 0 and 1. The frame is
        empty for the report of an `Accumulator`. The columns are:

        - `p`: a prediction.
        - `rate`: the smoothed event rate at that prediction.
        - `lower`, `upper`: the pointwise 95% interval for the rate.
        """
        return pd.DataFrame(self._analysis.curve, columns=["p", "rate", "lower", "upper"])

    @property
    def pvalue(self) -> float:
        """The one p-value of the report. At 0.05 or below, the verdict rejects the model.

        It is the p-value of the test "overall". If that test did not run, it is the least p-value
        times the number of valid tests, and at most 1. It is NaN if no test ran. On the training
        rows of a penalised or class-weighted fit, it also rejects if that has made the fit's own
        probabilities wrong.
        """
        return self._analysis.pvalue

    @property
    def segments(self) -> pd.DataFrame:
        """The segments of the data in which the model is most surely wrong, as a data frame.

        A segment is the set of rows that meet a condition on each of one to three covariates. The
        frame has up to ten significant segments, the most significant first. If none is significant
        it has the worst alone, and without covariates it is empty. The columns are:

        - `segment`: the conditions, as a query for `DataFrame.query`. The columns of an array are
          called x0, x1 and so on.
        - `n`, `events`: the numbers of trials and of events in the segment. Under sampling weights,
          `n` counts rows, and the events are weighted.
        - `expected`: the sum of your own predictions, even if the search used a refit.
        - `observed_over_expected`: the ratio of `events` to `expected`. It overstates the error
          somewhat, since the segment was picked for its error.
        - `pvalue_adjusted`: the p-value, which allows for the whole search.
        - `gap`: the event rate less the mean prediction.
        - `gap_lower`, `gap_upper`: its interval. The intervals allow for the search, and cover all
          the true gaps together in 95% of samples.

        Examples
        --------
        >>> import gofkit
        >>> import numpy as np
        >>> import pandas as pd
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"age": rng.integers(20, 80, 1000)})
        >>> p = rng.uniform(0.1, 0.4, 1000)
        >>> y = rng.random(1000) < p + 0.4 * (X.age > 70)
        >>> gofkit.run(X=X, y=y, p=p).segments[["segment", "n", "events"]]
            segment    n  events
        0  age > 70  157     110
        """
        return pd.DataFrame(map(dict, self._analysis.segments), columns=list(SEGMENT_COLUMNS))

    @property
    def influence(self) -> pd.DataFrame:
        """How much each row affects the fit and its tests, as a data frame.

        These are the diagnostics of chapter 5 of Hosmer and Lemeshow's *Applied Logistic
        Regression*. The frame has a row for each row of the input, under the input's index. Rows
        with the same covariates form one pattern, and share its values. A row that was not tested
        has NaN. The changes are approximations by one step from the fit, and take no account of
        clusters. The columns are:

        - `leverage`: the diagonal of the hat matrix. It is 0 on holdout rows.
        - `pearson`: the pattern's Pearson residual.
        - `delta_chi2`: how far Pearson's statistic falls without the pattern.
        - `delta_deviance`: how far the deviance falls without the pattern.
        - `delta_beta`: how far the coefficients move without the pattern, in squared standard
          errors. A value above 1 is large.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> import statsmodels.formula.api as smf
        >>> fit = smf.logit("y ~ age + lwt + race + smoke", births).fit(disp=0)
        >>> influence = gofkit.run(fit, tests="edge_poly3").influence
        >>> influence.nlargest(2, "delta_beta").round(2)
            leverage  pearson  delta_chi2  delta_deviance  delta_beta
        29      0.12    -1.26        1.81            2.56        0.26
        30      0.12    -1.26        1.81            2.56        0.26
        """
        return pd.DataFrame(*influence.by_input_row(self._analysis.data_set))

    @property
    def within_tolerance(self) -> bool | None:
        """Whether the error is shown to be within the tolerances that `run` was given.

        It is True if the interval of `Metrics.total_error` lies at or below the tolerance. It is
        False if the interval lies above it, or if some rows are shown to be further off than
        `segment_tolerance`. It is None if the rows cannot tell, or if no tolerance was given. To
        release only a model whose error is shown to be small, require
        ``report.within_tolerance is True``.
        """
        tolerance = self._analysis.tolerance
        return tolerance.within if tolerance else None

    @property
    def metrics(self) -> Metrics:
        """The size of the errors in your own predictions. `Metrics` defines each measure."""
        return self._analysis.metrics

    @property
    def diagnosis(self) -> Diagnosis:
        """What is wrong with the predictions and what to do about it, as a `Diagnosis`.

        Its kind is "none" unless the overall test rejects at 5%. If `tests` left the overall test
        out, it is run now.
        """
        return self._analysis.diagnosis

    @property
    def repair(self) -> Repair | None:
        """The best single change to the model, already fitted, as a `Repair`.

        It is None if the overall test does not reject, or if no repair is likely to help on new
        rows. On holdout rows, `Repair.predict` corrects new predictions. On training rows, the
        repair says how to refit the model.
        """
        return self._analysis.selection.repair

    @property
    def full_repair(self) -> Repair | None:
        """A `Repair` of as many steps as help, all fitted together. It is None if `repair` is.

        Steps are added until the overall test passes, or until no further step would help on new
        rows. On holdout rows each step is then shrunk, which makes it safer on new rows than
        `repair` is. The search runs when you first ask for it, and each step takes about as long as
        `repair` did.
        """
        return self._analysis.full_repair

    @property
    def repairs(self) -> pd.DataFrame:
        """Every single repair that was fitted, as a data frame with the chosen one first.

        The others follow from the best to the worst. The frame is empty if the overall test does
        not reject. The columns are:

        - `kind`, `term`: the kind of error and the covariate term, as in `Diagnosis`.
        - `change`: what to do, in words.
        - `gain`: how far the repair lowers the deviance.
        - `df`: the number of coefficients that it adds.
        - `net_gain`: the gain, less a penalty for those coefficients and for the number of similar
          candidates.
        """
        return pd.DataFrame(self._analysis.selection.tried, columns=list(TriedRepair._fields))

    def net_benefit(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """Compute the net benefit of treating the rows whose prediction reaches a threshold.

        Someone who would treat from a risk t counts a needless treatment as t / (1 - t) of a needed
        one. The net benefit is the share of all rows that are treated and have the event, less the
        share that are treated needlessly, weighted by that ratio. It allows for weights and
        censoring. On training rows it is optimistic.

        Parameters
        ----------
        thresholds : array_like of float, optional
            The risks from which one would treat, each above 0 and below 1. By default they are
            0.01, 0.02 and so on up to 0.99.

        Returns
        -------
        pandas.DataFrame
            A row for each `threshold`. The column `model` has the net benefit of treating by the
            predictions, and `treat_all` that of treating everyone. Treating no one has a net
            benefit of 0.

        Raises
        ------
        InputError
            If a threshold is not between 0 and 1, or if the report is that of an `Accumulator`.

        References
        ----------
        Vickers and Elkin (2006). Medical Decision Making 26, 565-574.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> report.net_benefit([0.2, 0.3]).round(3)
           threshold  model  treat_all
        0        0.2  0.148      0.140
        1        0.3  0.055      0.017
        """
        return net_benefit_frame({"model": [self._analysis.data_set.as_reported.rows]}, thresholds)

    def to_frame(self) -> pd.DataFrame:
        """Put the results of the tests into a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each test. The columns `test` and `family` name it, and `statistic`, `df`,
            `pvalue`, `status` and `note` are the fields of its `Result`.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> report.to_frame()[["test", "family", "pvalue", "status"]].round(2)
                 test family  pvalue status
        0  edge_poly3   edge    0.83     ok
        """
        return pd.DataFrame(export.result_rows(self._analysis.board))

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the report as JSON.

        The JSON is strict, with null for NaN and infinity. Later releases may add keys, and remove
        none.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            A JSON object with these keys:

            - "format", "version": "gofkit.Report" and 1.
            - "sample": "training" or "holdout".
            - "n", "events": the numbers of trials and of events, without any sampling weights.
            - "link": the name of the model's link, or null if it is unknown.
            - "bins", "binning": the number of bins in the table, and the rule that made them. The
              rule is "fixed" if you gave cut points.
            - "event": the label of the event, or null if it is 1 or True.
            - "design": the clusters, strata, weights and censoring in words, or null.
            - "is_weighted": whether the figures other than "n" and "events" are weighted.
            - "coefficients": the number of coefficients that a regression fitted to just these
              rows, or null.
            - "notes": a list of the `notes`.
            - "results": an object for each test, with the columns of `to_frame` and its "details".
            - "metrics": the attributes of `Metrics`. An interval is a list of its two ends.
            - "diagnosis": the fields of `Diagnosis`, or null if `tests` left out the overall test.
              "repair", "repairs" and "segments" are then null or empty too.
            - "repair": null, or the "kind", "term", "change", "gain", "df", "pvalue_after",
              "formula", "link" and "coefficients" of `repair`, and under "reads" the names of the
              covariates that it uses. To save a repair for use, call `Repair.to_json`.
            - "repairs": an object for each row of `repairs`.
            - "segments": an object for each significant row of `segments`, if the model is
              rejected.
            - "outliers": null, or an object if a few rows alone make some tests reject. It has
              those "rows", and the "pvalues" of those tests without them. Its "named_by" says
              whether the rows are given by "label", by "position" from 0, or by a file's own unit,
              such as "line". Its "keeps_fit" is true if the model was fitted to those rows and
              could not be refitted without them.
            - "tolerance": null, or its "value", the answer "within" as in `within_tolerance`, and
              the "pvalue" of the hypothesis that the error is no larger than the tolerance. It also
              has the "relative" tolerance, that "of_segments" with its worst "breach", and whether
              it "is_too_wide" for the risks.
            - "table": a list for each column of `table`.
            - "shortcuts": the approximations that were used for a large sample. Each has a
              "method", which is "cells" or "subsample", and the "purpose" that it served.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> import json
        >>> saved = json.loads(report.to_json())
        >>> saved["n"], saved["events"], saved["results"][0]["test"]
        (189, 59, 'edge_poly3')
        """
        contents = export.contents(self._analysis.findings())
        return export.deliver(export.as_json("gofkit.Report", contents), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the results of the tests as CSV.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The rows and columns of `to_frame`.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> print(report.to_csv().splitlines()[0])
        "test","family","statistic","df","pvalue","status","note"
        """
        return export.deliver(export.as_csv(export.result_rows(self._analysis.board)), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the report as a web page that needs no other file.

        The page names the model or the columns, the options, the date and gofkit's version. It has
        pictures if matplotlib is installed, and leads with the one that shows the error.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The page.
        """
        findings = self._analysis.findings()
        drawings = plots.pictures(self._analysis.panels(), findings)
        page = html.page(sheets.of_model(findings), drawings, self._analysis.about)
        return export.deliver(page, path)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the main pictures of the report in one figure.

        There are up to four panels: those of `plot_reliability`, `plot_residuals`, `plot_belt` and
        `plot_repair`. The belt is left out if it does not apply, or if the repair needs two panels.
        If seven or more tests ran, the last panel is that of `plot_pvalues`.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> figure = report.plot()
        """
        return plots.compose(self._analysis.panels(), figure or plots.new_figure())

    def plot_reliability(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        scale: reliability_plot.Scale = "auto",
        **style: Any,
    ) -> Axes:
        """Draw the calibration curve, which shows the event rate against the prediction.

        The picture has the smooth curve with its 95% band, the bins with their intervals, the
        spread of the predictions by outcome, and the main metrics.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        label : str, optional
            The model's name in the legend. With a label, the spread and the metrics are left out,
            so that several models can share the axes.
        scale : {"auto", "linear", "log", "logit"}, default "auto"
            The scale of both axes. "auto" is "log" for rare events, and otherwise "linear".
        **style
            The style of the curve, as for `matplotlib.axes.Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> ax = report.plot_reliability(label="By weight", color="black")
        """
        check_choice("scale", scale, get_args(reliability_plot.Scale))
        diagram = self._analysis.reliability
        return reliability_plot.draw(diagram, ax or plots.new_axes((5.4, 5.4)), label, scale, style)

    def plot_residuals(
        self, ax: Axes | None = None, *, x: Any = None, label: str | None = None, **style: Any
    ) -> Axes:
        """Draw the residuals in bins of the predictions, or in bins of a covariate.

        A positive residual means that the bin has more events than were predicted. Along the
        predictions they are standardised, and have the shape that EDGE fits to them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        x : str or array_like, optional
            The name of a covariate, or the values of any variable, in the model or not. It is cut
            into the report's number of `groups`, unless it is a category or has at most 20 values.
            Each bin shows its event rate less its mean prediction. A true model keeps 95% of them
            within the band, which allows for the fit, clusters, weights and censoring.
        label : str, optional
            The model's name in the legend, so that several models can share the axes.
        **style
            The style of the line, as for `matplotlib.axes.Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> ax = report.plot_residuals()
        >>> ax = report.plot_residuals(x=births.age)
        """
        if x is not None:
            data_set, settings = self._analysis.data_set, self._analysis.settings
            variable, bins = influence.binned_residuals(data_set, x, settings)
            ax = ax or plots.new_axes((5.6, 4.0))
            return plots.binned_residuals(variable, bins, ax, label, style)
        shape, table = self._analysis.ask_for("shape"), self._analysis.columns
        return plots.residuals(shape, table, ax or plots.new_axes(), label, style)

    def plot_belt(self, ax: Axes | None = None, *, label: str | None = None, **style: Any) -> Axes:
        """Draw the GiViTI calibration belt, a confidence band for the calibration curve.

        The predictions are shown to be wrong where the belt leaves the diagonal.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        label : str, optional
            The model's name in the legend, so that several models can share the axes.
        **style
            The style of the line, as for `matplotlib.axes.Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> ax = report.plot_belt()
        """
        return plots.belt(self._analysis.ask_for("belt"), ax or plots.new_axes(), label, style)

    def plot_repair(self, ax: Axes | None = None) -> Axes:
        """Draw the errors of the predictions before and after `repair`.

        An error is a bin's event rate less its mean prediction. The bins lie along the predictions
        or along the repair's covariate, whichever has the larger part of the gain. Without a
        repair, only the errors as they stand are drawn.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> p = rng.uniform(0.05, 0.6, 1000)
        >>> y = rng.random(1000) < 1.3 * p
        >>> ax = gofkit.run(y=y, p=p).plot_repair()
        """
        profiles, reason = self._analysis.error_profiles, self._analysis.selection.diagnosis.advice
        return plots.repair(profiles[0] if profiles else reason, ax or plots.new_axes())

    def plot_segments(self, ax: Axes | None = None) -> Axes:
        """Draw the event rate of each of the `segments` beside its mean prediction.

        If there are no segments, the axes say why.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(X=births[["smoke"]], y=births.y, p=40 / births.lwt, tests="scan")
        >>> ax = report.plot_segments()
        """
        found = self._analysis.segments
        ax = ax or plots.new_axes((7.5, 1.6 + 0.5 * max(len(found), 2)))
        reason = self._analysis.ask_for("segments").note or "The scan found no box to examine."
        return rates_plot.of_segments(found or reason, ax)

    def plot_influence(self, ax: Axes | None = None) -> Axes:
        """Draw the `influence` of each covariate pattern against its prediction.

        A point's height is its `delta_chi2`, and its area shows its `delta_beta`. The worst rows
        are named.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> import statsmodels.formula.api as smf
        >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
        >>> ax = gofkit.run(fit, tests="edge_poly3").plot_influence()
        """
        found = influence.for_picture(self._analysis.data_set)
        return plots.influence(found, ax or plots.new_axes((5.6, 4.4)))

    def plot_net_benefit(
        self, ax: Axes | None = None, *, thresholds: ArrayLike | None = None
    ) -> Axes:
        """Draw the decision curve, which shows `net_benefit` against the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        thresholds : array_like of float, optional
            The risks at which the curve is drawn, each above 0 and below 1. By default they run
            from near 0 to about the 0.99 quantile of the predictions.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> report = gofkit.run(y=births.y, p=40 / births.lwt, tests="edge_poly3")
        >>> ax = report.plot_net_benefit()
        """
        return decision_curve({"Model": [self._analysis.data_set.as_reported.rows]}, thresholds, ax)

    def plot_pvalues(self, ax: Axes | None = None) -> Axes:
        """Draw the p-value of every test that ran, grouped by family.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> ax = gofkit.run(y=births.y, p=40 / births.lwt, tests="binned").plot_pvalues()
        """
        ax = ax or plots.new_axes((6.0, max(4.0, 0.22 * len(self) + 1)))
        return plots.pvalues(self._analysis.board, ax)


class Reports(Mapping[Hashable, Report]):
    """The report on each of several subgroups, classes or models."""

    _reports: Mapping[Hashable, Report]

    def __getitem__(self, label: Hashable) -> Report:
        return self._reports[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)


def analyses_of(reports: Mapping[Hashable, Report]) -> dict[Hashable, Analysis]:
    return {label: analysis_of(report) for label, report in reports.items()}
