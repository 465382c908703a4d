"""Reports by subgroup or by class, with one verdict and one table for all."""

import os
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from gofkit._render import answers, export, groups, html, plots, rates_plot, text
from gofkit._repair.repair import Repair
from gofkit._report.class_analysis import ClassAnalysis, ClassesBySubgroup
from gofkit._report.grouped_analysis import GroupedAnalysis, heterogeneity
from gofkit._report.report import Report, Reports, analyses_of, analysis_of
from gofkit._types.result import Result
from gofkit._utils.errors import InputError
from gofkit._utils.extras import Figure, pd

# A page has the reports on so many subgroups, and a notebook on the worst few.
_MOST_ON_PAGE, _WORST_FEW = 100, 3
_MOST_DRAWN = 12


class GroupedReport(Reports):
    """The reports on several subgroups, as `run` returns them if `by` is given.

    It is a read-only mapping from each subgroup's label to its `Report`. If `by` has several
    columns, a label is a tuple. Print it to read one verdict for all subgroups, a table of them,
    and the repair to make first.

    Parameters
    ----------
    reports : dict
        The `Report` on each subgroup, by its label. All must have the same tests. You need not
        build this class yourself.
    totals : Report, optional
        The report on all rows together.
    margins : dict, optional
        For each of several columns, the `GroupedReport` by that column alone.

    Notes
    -----
    The verdict covers several parts: the subgroups, the `totals`, and each of the `margins`. The
    parts get equal shares of the significance level, and Holm's method is used within each part. A
    margin takes no share if it is the same as the subgroups or the totals.

    With three or more classes, each subgroup has a `ClassReport`, and so do the totals. In
    `summary` and `plot`, an event is then a row whose likeliest class is right. `to_frame` has a
    further column `class`, and adjusts each test over all subgroups and classes.

    Examples
    --------
    >>> import gofkit
    >>> uis = gofkit.datasets.load_uis()
    >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
    >>> list(sites)
    [0, 1]
    >>> print(f"{sites.pvalue:.2f} {sites[1].metrics.observed_over_expected:.2f}")
    0.78 1.09
    """

    def __init__(
        self,
        reports: Mapping[Hashable, Report],
        *,
        totals: Any = None,
        margins: Mapping[str, "GroupedReport"] | None = None,
    ) -> None:
        self._reports, self._totals, self._margins = reports, totals, dict(margins or {})
        members = analyses_of(reports)
        has_classes = isinstance(next(iter(members.values())), ClassAnalysis)
        kind = ClassesBySubgroup if has_classes else GroupedAnalysis
        by_column = {name: analyses_of(margin) for name, margin in self._margins.items()}
        self._analysis = kind(members, totals and analysis_of(totals), by_column)

    def __repr__(self) -> str:
        return text.render(groups.sheet(self._analysis.overview()))

    def _repr_html_(self) -> str:
        return html.fragment(groups.sheet(self._analysis.overview(most_details=_WORST_FEW)))

    @property
    def totals(self) -> Any:
        """The report on all rows together. It is None unless `by` made this report.

        An error that is too small to show in any one subgroup can be clear here.
        """
        return self._totals

    @property
    def margins(self) -> Mapping[str, "GroupedReport"]:
        """If `by` has several columns, a mapping from each name to the report by that column alone.

        Each is a `GroupedReport`. The mapping is empty if `by` has one column.
        """
        return self._margins

    @property
    def pvalue(self) -> float:
        """One p-value for the subgroups, the margins and the totals together.

        It is the least of their p-values, after those were adjusted for their number. It is NaN if
        nothing could be tested.
        """
        return self._analysis.pvalue

    @property
    def within_tolerance(self) -> bool | None:
        """Whether the error is shown to be within the tolerances that `run` was given.

        It is True if that is shown for every subgroup. It is False if a subgroup, a margin or the
        totals are shown to exceed the tolerance, after allowing for their number. Otherwise it is
        None.
        """
        tolerance = self._analysis.tolerance
        return tolerance.within if tolerance else None

    @property
    def heterogeneity(self) -> "pd.DataFrame":
        """How the metrics vary between the subgroups, taken as centres that stand for others.

        It is a random-effects meta-analysis by REML, as Debray and others (2017) advise. The data
        frame has a row for each of `observed_over_expected`, `intercept`, `slope`, `auc` and
        `brier`, and these columns:

        - `pooled`: the value in a typical centre.
        - `lower`, `upper`: its 95% interval, by the method of Hartung and Knapp (2001).
        - `tau`: the standard deviation of the centres' true values. It is that of the logarithm
          for `observed_over_expected` and `brier`, and of the log-odds for `auc`.
        - `prediction_lower`, `prediction_upper`: the 95% interval for a new centre's true value.
        - `subgroups`: how many took part. One without a finite estimate and interval cannot.

        It raises `InputError` with fewer than three subgroups, or if they have fewer than five rows
        of the rarer outcome on average, which would bias the pooled values.

        Examples
        --------
        >>> import gofkit
        >>> uis = gofkit.datasets.load_uis()
        >>> clinics = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.index % 6, tests="edge_poly3")
        >>> print(clinics.heterogeneity.pooled["observed_over_expected"].round(2))
        0.95
        """
        if type(self._analysis) is not GroupedAnalysis:
            raise InputError("heterogeneity is for the subgroups of a binary outcome.")
        found = heterogeneity(self._analysis.analyses.values())
        return pd.DataFrame.from_dict(found, orient="index").rename_axis("metric")

    def summary(self) -> "pd.DataFrame":
        """Put the counts, the main metrics and the p-value of each subgroup into a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each subgroup, with these columns:

            - `label`: the subgroup's label.
            - `n`: its number of trials, without any sampling weights.
            - `events`, `expected`: its number of events, and the sum of its predictions. Both are
              weighted under sampling weights or censoring.
            - `mean_p`, `rate`: its mean prediction, and its observed event rate.
            - `lower`, `upper`: Wilson's 95% interval for the rate.
            - `pvalue`: the p-value of its own report.
            - `pvalue_adjusted`: that p-value after Holm's adjustment, and divided by the subgroups'
              share of the significance level. Go by this one.
            - `rms_error`, `within_tolerance`: only if a tolerance was given, as in `Metrics` and
              `Report.within_tolerance`.
            - `total_error`, `total_error_lower`, `total_error_upper`: as in `Metrics`. With more
              than 50 classes they are NaN, unless a tolerance was given.
            - `verdict`: the word in the printed table, which allows for the number of subgroups.
              With a tolerance it is "within", "exceeds", "unclear", "borderline" (above it, but
              perhaps by chance) or "too wide" (within one that is wider than the risks). Without,
              it is "misfit", "no misfit", "unclear" (a weak pass) or "untested".
            - `event_rows`: its number of events, without any sampling weights.
            - `observed_over_expected`, `slope`, `auc`: as in `Metrics`. The first has its 95%
              interval in `observed_over_expected_lower` and `observed_over_expected_upper`. A
              `ClassReport` leaves these columns out.
            - `by_NAME`: only if `by` has several columns, the subgroup's label in the column NAME.

        Examples
        --------
        >>> import gofkit
        >>> uis = gofkit.datasets.load_uis()
        >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
        >>> sites.summary()[["label", "n", "mean_p", "rate", "pvalue_adjusted"]].round(2)
           label    n  mean_p  rate  pvalue_adjusted
        0      0  400    0.27  0.24              1.0
        1      1  175    0.27  0.29              1.0
        """
        return pd.DataFrame(self._analysis.summary_records())

    def to_frame(self) -> "pd.DataFrame":
        """Put the result of every test in every subgroup into a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each subgroup and test. It has the columns of `Report.to_frame`, and these:

            - `group`: the subgroup's label.
            - `pvalue_adjusted`: the p-value after Holm's adjustment of that test over the
              subgroups.
            - `by_NAME`: only if `by` has several columns, the subgroup's label in the column NAME.

        Examples
        --------
        >>> import gofkit
        >>> uis = gofkit.datasets.load_uis()
        >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
        >>> sites.to_frame()[["group", "test", "pvalue", "pvalue_adjusted"]].round(2)
           group        test  pvalue  pvalue_adjusted
        0      0  edge_poly3    0.46             0.91
        1      1  edge_poly3    0.65             0.91
        """
        return pd.DataFrame(self._analysis.result_records())

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the summary and the report on each subgroup as JSON.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            A strict JSON object, with null for NaN. It has these keys:

            - "format", "version": "gofkit.GroupedReport" and 1.
            - "pvalue": the one `pvalue` for all.
            - "tolerance": null, or the answer for all subgroups, in the form of `Report.to_json`.
            - "summary": an object for each row of `summary`.
            - "groups": for each subgroup, its label under "group", and the contents of
              `Report.to_json`. Each of its results also has a "pvalue_adjusted".
            - "totals": null, or those contents for all rows together, with their own row of a
              "summary".
            - "margins": the summary of each margin that takes part in the verdict, under its name.

            A `ClassReport` adds "top_label", "across_classes" and "repair".

        Examples
        --------
        >>> import gofkit
        >>> uis = gofkit.datasets.load_uis()
        >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
        >>> import json
        >>> [own["group"] for own in json.loads(sites.to_json())["groups"]]
        [0, 1]
        """
        contents = self._analysis.contents()
        return export.deliver(export.as_json("gofkit.GroupedReport", contents), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, summary: bool = False) -> str:
        """Write the results of the tests, or the summary, as CSV.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.
        summary : bool, default False
            Whether to write the frame of `summary`, in place of that of `to_frame`.

        Returns
        -------
        str
            The rows and columns of that frame.

        Examples
        --------
        >>> import gofkit
        >>> uis = gofkit.datasets.load_uis()
        >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
        >>> print(sites.to_csv().splitlines()[0])
        "group","test","family","statistic","df","pvalue","pvalue_adjusted","status","note"
        """
        records = self._analysis.summary_records if summary else self._analysis.result_records
        return export.deliver(export.as_csv(records()), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the report as a web page that needs no other file.

        The page has the verdict, the table of all subgroups, and the findings for each of them.
        With more than 100 subgroups, it has the findings only for the worst 100.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The page.
        """
        about = next(iter(self._analysis.analyses.values())).about
        overview = self._analysis.overview(most_details=_MOST_ON_PAGE)
        drawings: list[plots.Drawing] = [partial(rates_plot.of_groups, overview, most=_MOST_DRAWN)]
        # The subgroups' rates show only an error in their level.
        if overview.main and answers.largest_fault(overview.main[1]) not in ("level", ""):
            part, findings = overview.main
            title = f"In {groups.full_name(overview, part)}"
            panels = self._analysis.analysis_of(part).panels()
            drawings.insert(0, plots.pictures(panels, findings, title)[0])
        page = html.page(groups.sheet(overview, is_whole=True), drawings, about)
        return export.deliver(page, path)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each subgroup's event rate and its interval, beside its mean prediction.

        At most 60 subgroups are drawn.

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
        >>> uis = gofkit.datasets.load_uis()
        >>> sites = gofkit.run(y=uis.y, p=uis.age / 120, by=uis.site, tests="edge_poly3")
        >>> figure = sites.plot()
        """
        overview = self._analysis.overview(advised=False)
        return rates_plot.of_groups(overview, figure or plots.new_figure())


class ClassReport(GroupedReport):
    """The report on three or more classes, as `run` returns it.

    It is a read-only mapping from each class's label to a `Report` on that class against the rest.
    It has all the members of a `GroupedReport`, with the classes in the place of the subgroups. It
    also tests the probability of the likeliest class, and looks for errors that all classes share.

    Notes
    -----
    Only holdout rows can be tested, with up to 5,000 classes. With more than 50 classes,
    ``tests="default"`` gives each class only the test "edge_poly3". `to_frame` and `to_csv` hold
    only the tests of each class, and `to_json` has the rest too.

    Examples
    --------
    These predictions are too confident, as they are the squares of the true probabilities, scaled
    to add up to 1:

    >>> import gofkit
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.dirichlet([2, 2, 2], 600)
    >>> y = rng.multinomial(1, truth).argmax(axis=1)
    >>> report = gofkit.run(y=y, p=truth**2 / (truth**2).sum(axis=1, keepdims=True))
    >>> list(report), report.pvalue < 0.001
    ([0, 1, 2], True)
    >>> report.across_classes["temperature"].pvalue < 0.001
    True
    """

    _analysis: ClassAnalysis

    def __init__(self, analysis: ClassAnalysis) -> None:
        super().__init__({label: Report(own) for label, own in analysis.members.items()})
        self._analysis, self._top_label = analysis, Report(analysis.top_label)

    @property
    def top_label(self) -> Report:
        """The `Report` on whether the likeliest class is right as often as its probability says.

        Its prediction is each row's largest probability, and its event is that this class was the
        true one.
        """
        return self._top_label

    @property
    def across_classes(self) -> Mapping[str, Result]:
        """Score tests of all classes at once, as a mapping from each name to its `Result`.

        They find an error that all classes share, which can be too small to show in any one. The
        mapping is empty if `tests` left out the overall test. The tests look for these errors:

        - "temperature": too much or too little confidence.
        - "runners_up": the same, among the classes that are not the likeliest.
        - "bias": classes that are predicted too often or too seldom.
        - "shift": predictions that are too high or too low along the order of the classes. Labels
          that are numbers keep their own order. For up to 50 other labels the order is read from
          the predictions, and with more this test is left out.
        """
        return self._analysis.across

    @property
    def pvalue(self) -> float:
        """One p-value for the classes, the top label and the tests across the classes.

        These share the significance level. The classes get 0.3 of it, with Holm's adjustment among
        them, and the top label gets 0.15. The test "temperature" gets 0.2, "shift" 0.15, and
        "runners_up" and "bias" 0.1 each. If those four did not run, the classes and the top label
        get half each.
        """
        return self._analysis.pvalue

    @property
    def repair(self) -> Repair | None:
        """One `Repair` for all classes. It is None if the model is not rejected, or nothing helps.

        The repair is a temperature, which divides all the logits. It may come with a shift along
        the order of the classes, or with a bias for each class. `Repair.predict` applies it to new
        probabilities with a column for each class. The report on each class has a repair of its own
        too.
        """
        return self._analysis.repair

    @property
    def full_repair(self) -> Repair | None:
        """The same as `repair`, whose temperature and biases are already fitted together."""
        return self.repair
