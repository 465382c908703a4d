"""The Report: the results of a run, with what is needed to read them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gofkit._errors import NotApplicable
from gofkit._options import Settings
from gofkit._registry import registry
from gofkit._report import export, html, plots, text
from gofkit._report.metrics import Metrics, expected_ece, measure, rate_intervals
from gofkit._result import Diagnosis, Result
from gofkit._runner import run_test
from gofkit._sample.sample import Sample
from gofkit._sample.snapshot import snapshot
from gofkit._sample.table import Table
from gofkit._spec import GofTest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def build_report(
    sample: Sample, chosen: Sequence[tuple[GofTest, bool]], settings: Settings
) -> "Report":
    results = {test.name: run_test(test, sample, settings, named) for test, named in chosen}
    tests = {test.name: test for test, _ in chosen}
    return Report(results, tests, snapshot(sample), settings)


class Report(Mapping[str, Result]):
    """A read-only mapping from test name to `Result`, as `run` returns it."""

    def __init__(
        self,
        results: Mapping[str, Result],
        tests: Mapping[str, GofTest],
        sample: Sample,
        settings: Settings,
    ) -> None:
        self._results, self._sample, self._settings = results, sample, settings
        self._families = {name: test.family for name, test in tests.items()}
        verdicts = (name for name, test in tests.items() if "diagnosis" in test.provides)
        self._verdict = next(verdicts, None)
        self._provided: dict[str, Result] = {}

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return text.render(self)

    def _repr_html_(self) -> str:
        return html.fragment(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """What holds for the whole sample. Each result's note repeats it."""
        return self._sample.notes

    @property
    def table(self) -> "pd.DataFrame":
        """The reliability table of your own probabilities, with Wilson's 95% intervals."""
        import pandas as pd

        return pd.DataFrame(self._table_columns()).rename_axis("bin")

    @cached_property
    def metrics(self) -> Metrics:
        """The size of the error in your own probabilities."""
        return measure(self._reported, self._table, expected_ece(*self._binned(self._sample)))

    @property
    def diagnosis(self) -> Diagnosis:
        """What is wrong. Its kind is "none" unless the overall test rejects at 5%."""
        result = self._ask_for("diagnosis")
        found = result.details.get("diagnosis")
        return found or Diagnosis("none", None, f"There is no diagnosis. {result.note}")

    def to_frame(self) -> "pd.DataFrame":
        """One row per test: test, family, statistic, df, pvalue, status and note."""
        import pandas as pd

        return pd.DataFrame(export.result_rows(self))

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Everything in the report as strict JSON, also written to `path` if one is given."""
        return export.deliver(export.as_json("gofkit.Report", export.contents(self)), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`to_frame()` as CSV in which a spreadsheet finds no formula."""
        return export.deliver(export.as_csv(export.result_rows(self)), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page, with the pictures if matplotlib is installed."""
        return export.deliver(html.page(html.fragment(self, full=True)), path)

    def plot(self) -> "Figure":
        """The four pictures below in one figure."""
        return self._draw(plots.new_figure(plots.COMPOSED_SIZE))

    def plot_reliability(self, ax: "Axes | None" = None) -> "Axes":
        """Observed against predicted rates, with intervals and the spread of the predictions."""
        return plots.draw_one(plots.reliability, self, ax)

    def plot_residuals(self, ax: "Axes | None" = None) -> "Axes":
        """The bin residuals, with the shape that EDGE fits to them."""
        return plots.draw_one(plots.residuals, self, ax)

    def plot_belt(self, ax: "Axes | None" = None) -> "Axes":
        """The GiViTI calibration belt."""
        return plots.draw_one(plots.belt, self, ax)

    def plot_pvalues(self, ax: "Axes | None" = None) -> "Axes":
        """The p-value of every test that ran, by family."""
        return plots.draw_one(plots.pvalues, self, ax)

    def _draw(self, figure: "Figure") -> "Figure":
        return plots.compose(self, figure)

    @cached_property
    def _reported(self) -> Sample:
        return self._sample._as_reported()

    @cached_property
    def _table(self) -> Table:
        return self._binned(self._reported)[1]

    def _binned(self, sample: Sample) -> tuple[Sample, Table]:
        """The table with every row in it, and the sample whose rows it counts."""
        groups, binning = self._settings.groups, self._settings.binning or "rank"
        try:
            sample = sample.expanded if binning == "rank_first" else sample
            table = sample.table(groups, binning)
        except NotApplicable:
            table = sample.table(groups)
        return sample, Table(table._sums, table._index, keep_certain=True)

    def _table_columns(self) -> dict[str, Any]:
        table = self._table
        lower, upper = rate_intervals(table)
        return {
            "size": table.size.astype(int),
            "observed": table.observed.astype(int),
            "expected": table.expected,
            "mean_p": table.mean_p,
            "rate": table.observed / table.size,
            "lower": lower,
            "upper": upper,
            "residual": table.residual,
        }

    def _ask_for(self, detail: str) -> Result:
        """Run whichever test provides this detail, with the option that asks for it."""
        if detail not in self._provided:
            test = registry().provider(detail)
            if test is None:
                return Result(status="not_applicable", note=f"No plugin provides a {detail}.")
            options = {**self._settings.options.get(test.name, {}), detail: True}
            options.pop("method", None)  # No detail needs a bootstrap to be run again.
            settings = replace(self._settings, options={test.name: options})
            self._provided[detail] = run_test(test, self._sample, settings)
        return self._provided[detail]
