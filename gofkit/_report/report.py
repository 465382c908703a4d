"""The Report: the results of a run, with what is needed to read them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

from numpy.typing import ArrayLike

from gofkit._findings import Metrics, Scoreboard
from gofkit._options import Settings, check_choice
from gofkit._render import export, html, location_plots, plots, reliability_plot, text
from gofkit._repair.repair import Repair
from gofkit._repair.selection import COLUMNS
from gofkit._report import influence
from gofkit._report.analysis import Analysis
from gofkit._report.net_benefit import decision_curve, net_benefit_frame
from gofkit._result import Diagnosis, Result
from gofkit._runner import run_test
from gofkit._sample.sample import Sample, behind
from gofkit._sample.snapshot import snapshot
from gofkit._spec import GofTest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SEGMENT_COLUMNS = [
    "segment",
    "n",
    "events",
    "expected",
    "observed_over_expected",
    "pvalue_adjusted",
]


def build_report(
    sample: Sample, chosen: Sequence[tuple[GofTest, bool]], settings: Settings, owned: bool = False
) -> "Report":
    """`owned` says that the sample holds no array of the caller's, and needs no copy."""
    families = {test.name: test.family for test, _ in chosen}
    verdict = next((test.name for test, _ in chosen if "diagnosis" in test.provides), None)
    # A report with a verdict is copied first, so that the repair reuses what the tests work out.
    if verdict and not owned:
        given, owned = behind(sample), True
        sample = Sample(snapshot(given, not given.is_subgroup).but(estimator=given.estimator))
    results = {test.name: run_test(test, sample, settings, named) for test, named in chosen}
    data_set = behind(sample).but(estimator=None) if owned else snapshot(behind(sample))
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


def analysis_of(report: "Report") -> Analysis:
    return report._analysis  # noqa: SLF001 - the core's one way past the users' view


class Report(Mapping[str, Result]):
    """A read-only mapping from test name to `Result`, as `run` returns it."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._results = analysis, analysis.board.results

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return text.render(self._analysis.findings())

    def _repr_html_(self) -> str:
        return html.fragment(self._analysis.findings())

    @property
    def notes(self) -> tuple[str, ...]:
        """What holds for the whole sample. Each result's note repeats it."""
        return self._analysis.data_set.notes

    @property
    def table(self) -> "pd.DataFrame":
        """The reliability table of your own probabilities, with Wilson's 95% intervals.

        The pictures and the page show `robust_lower` and `robust_upper`, which also cover in a bin
        with only a few events.
        """
        import pandas as pd

        return pd.DataFrame(self._analysis.columns).rename_axis("bin")

    @property
    def curve(self) -> "pd.DataFrame":
        """The smooth calibration curve: p, rate, and the ends of its pointwise 95% band."""
        import pandas as pd

        return pd.DataFrame(self._analysis.curve, columns=["p", "rate", "lower", "upper"])

    @property
    def pvalue(self) -> float:
        """One p-value for the report: the verdict's, or else the least one times their number."""
        return self._analysis.pvalue

    @property
    def segments(self) -> "pd.DataFrame":
        """Where the model is most surely wrong.

        Returns
        -------
        DataFrame
            A row for each significant segment, the worst first, or for the worst alone if none is
            significant. `segment` is a query for `DataFrame.query`, and `pvalue_adjusted` allows
            for the search. If the tests use a refit of your model, `expected` does too. The frame
            is empty if there are no covariates.
        """
        import pandas as pd

        return pd.DataFrame(self._analysis.segments, columns=_SEGMENT_COLUMNS)

    @property
    def influence(self) -> "pd.DataFrame":
        """The diagnostics of Hosmer and Lemeshow's chapter 5.

        Returns
        -------
        DataFrame
            For each row of the input, the `leverage`, `pearson` residual, `delta_chi2`,
            `delta_deviance` and `delta_beta` of its covariate pattern; NaN if it was not tested.
        """
        import pandas as pd

        return pd.DataFrame(*influence.by_input_row(self._analysis.data_set))

    @property
    def within_tolerance(self) -> bool | None:
        """Whether `rms_error` is shown to be within `tolerance` or to exceed it; else None."""
        tolerance = self._analysis.tolerance
        return tolerance.within if tolerance else None

    @property
    def metrics(self) -> Metrics:
        """The size of the error in your own probabilities."""
        return self._analysis.metrics

    @property
    def diagnosis(self) -> Diagnosis:
        """What is wrong. Its kind is "none" unless the overall test rejects at 5%."""
        return self._analysis.diagnosis

    @property
    def repair(self) -> Repair | None:
        """The best repair, already fitted; None if the verdict is a pass, or nothing helps."""
        return self._analysis.selection.repair

    @property
    def full_repair(self) -> Repair | None:
        """A repair of as many steps as pay, all fitted together; None where `repair` is.

        Steps are added until the verdict passes, or until none would help new rows. It is computed
        when it is first asked for, and takes about as long as `repair` for each step.
        """
        return self._analysis.full_repair

    @property
    def repairs(self) -> "pd.DataFrame":
        """All repairs that were fitted, best first. `net_gain` is the gain less its penalty."""
        import pandas as pd

        return pd.DataFrame(self._analysis.selection.tried, columns=list(COLUMNS))

    def net_benefit(self, thresholds: ArrayLike | None = None) -> "pd.DataFrame":
        """What treating by the predictions is worth, in true positives per row.

        A false positive costs the odds of the threshold. Weights and censoring are allowed for.

        Parameters
        ----------
        thresholds : array_like, optional
            The risks from which one would treat. By default they are 0.01 to 0.99.

        Returns
        -------
        DataFrame
            For each `threshold`, the net benefit of the `model` and of `treat_all`. That of
            treating none is 0.
        """
        return net_benefit_frame({"model": [self._analysis.data_set.as_reported.rows]}, thresholds)

    def to_frame(self) -> "pd.DataFrame":
        """One row per test: test, family, statistic, df, pvalue, status and note."""
        import pandas as pd

        return pd.DataFrame(export.result_rows(self._analysis.board))

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Everything in the report as strict JSON, also written to `path` if one is given."""
        contents = export.contents(self._analysis.findings())
        return export.deliver(export.as_json("gofkit.Report", contents), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`to_frame()` as CSV in which a spreadsheet finds no formula."""
        return export.deliver(export.as_csv(export.result_rows(self._analysis.board)), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page, with the pictures if matplotlib is installed."""
        return export.deliver(
            html.page(self._analysis.findings(), self.plot, self._analysis.about), path
        )

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Up to four pictures in one, which end with the repair or with many p-values."""
        return plots.compose(self._analysis.panels(), figure or plots.new_figure())

    def plot_reliability(
        self,
        ax: "Axes | None" = None,
        *,
        label: str | None = None,
        scale: reliability_plot.Scale = "auto",
        **style: Any,
    ) -> "Axes":
        """The calibration curve with its band, the bins, the predictions' spread and the metrics.

        With a `label`, the last two are left out, so that another model can share the axes.
        `scale` is "linear", "log" or "logit". `style` is for the curve, as in `Axes.plot`.
        """
        check_choice("scale", scale, get_args(reliability_plot.Scale))
        diagram = self._analysis.reliability
        return reliability_plot.draw(diagram, ax or plots.new_axes((5.4, 5.4)), label, scale, style)

    def plot_residuals(
        self, ax: "Axes | None" = None, *, label: str | None = None, **style: Any
    ) -> "Axes":
        """The bin residuals, with the shape that EDGE fits to them."""
        shape, table = self._analysis.ask_for("shape"), self._analysis.columns
        return plots.residuals(shape, table, ax or plots.new_axes(), label, style)

    def plot_belt(
        self, ax: "Axes | None" = None, *, label: str | None = None, **style: Any
    ) -> "Axes":
        """The GiViTI calibration belt."""
        return plots.belt(self._analysis.ask_for("belt"), ax or plots.new_axes(), label, style)

    def plot_repair(self, ax: "Axes | None" = None) -> "Axes":
        """The errors before and after the repair, along whatever its largest part reads."""
        profiles, reason = self._analysis.error_profiles, self._analysis.selection.diagnosis.advice
        return plots.repair(profiles[0] if profiles else reason, ax or plots.new_axes())

    def plot_segments(self, ax: "Axes | None" = None) -> "Axes":
        """Each segment's event rate, beside its mean prediction."""
        found = self._analysis.segments
        ax = ax or plots.new_axes((7.5, 1.6 + 0.5 * max(len(found), 2)))
        reason = self._analysis.ask_for("segments").note or "The scan found no box to examine."
        return location_plots.segments(found or reason, self._analysis.segment_note, ax)

    def plot_influence(self, ax: "Axes | None" = None) -> "Axes":
        """Each pattern's `delta_chi2` by p, with an area for its `delta_beta`."""
        found = influence.for_picture(self._analysis.data_set)
        return location_plots.influence(found, ax or plots.new_axes((5.6, 4.4)))

    def plot_net_benefit(
        self, ax: "Axes | None" = None, *, thresholds: ArrayLike | None = None
    ) -> "Axes":
        """The decision curve: `net_benefit`, by default over the range of the predictions."""
        return decision_curve({"Model": [self._analysis.data_set.as_reported.rows]}, thresholds, ax)

    def plot_pvalues(self, ax: "Axes | None" = None) -> "Axes":
        """The p-value of every test that ran, by family."""
        ax = ax or plots.new_axes((6.0, max(4.0, 0.22 * len(self) + 1)))
        return plots.pvalues(self._analysis.board, ax)
