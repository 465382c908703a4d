"""Several models on the same rows."""

import os
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from gofkit._findings import Ranking
from gofkit._render import export, html, plots, reliability_plot, text
from gofkit._report.analysis import Analysis
from gofkit._report.auc_difference import auc_differences
from gofkit._report.metrics import losses, mean_interval, mean_loss
from gofkit._report.net_benefit import Models, decision_curve, net_benefit_frame
from gofkit._report.report import Report, analysis_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METRICS = ("log_loss", "brier", "auc", "ece", "ici", "rms_error", "intercept", "slope")
_ROUGH = (
    "A weighted sample can lack the few heavy rows on which the models differ most. If they differ "
    "much in their tails, the intervals of the differences are rough."
)
_OPTIMISTIC = "On training rows the losses are optimistic, and more so for a larger model."


class Comparison(Mapping[Hashable, Report]):
    """A read-only mapping from a model's name to its `Report`, as `compare` returns it."""

    def __init__(self, reports: Mapping[Hashable, Report]) -> None:
        self._reports = reports
        self._analyses = {name: analysis_of(report) for name, report in reports.items()}

    def __getitem__(self, name: Hashable) -> Report:
        return self._reports[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    def __repr__(self) -> str:
        return text.render_ranking(self._ranking(with_details=False))

    def _repr_html_(self) -> str:
        return html.ranking_fragment(self._ranking(with_details=False))

    def summary(self) -> "pd.DataFrame":
        """One row per model. A difference is its own figure less the first model's."""
        import pandas as pd

        return pd.DataFrame(self._summary)

    def net_benefit(self, thresholds: ArrayLike | None = None) -> "pd.DataFrame":
        """As `Report.net_benefit`, with a column for each model under its name."""
        return net_benefit_frame(self._rows, thresholds)

    def plot_net_benefit(
        self, ax: "Axes | None" = None, *, thresholds: ArrayLike | None = None
    ) -> "Axes":
        """The models' decision curves on one axis."""
        return decision_curve(self._rows, thresholds, ax)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The summary and every model's report as strict JSON, also written to `path` if given."""
        models = [{"model": k, **export.contents(a.findings())} for k, a in self._analyses.items()]
        body = {"summary": self._summary, "models": models}
        return export.deliver(export.as_json("gofkit.Comparison", body), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`summary()` as CSV in which a spreadsheet finds no formula."""
        return export.deliver(export.as_csv(self._summary), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page."""
        first = next(iter(self._analyses.values()))
        about = {
            k: v
            for k, v in first.about.items()
            if all(a.about.get(k) == v for a in self._analyses.values())
        }
        return export.deliver(
            html.ranking_page(self._ranking(with_details=True), self.plot, about), path
        )

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The models' calibration curves on one axis."""
        diagrams = {name: analysis.reliability for name, analysis in self._analyses.items()}
        return reliability_plot.together(diagrams, figure or plots.new_figure())

    @property
    def _rows(self) -> Models:
        return {name: [own.data_set.as_reported.rows] for name, own in self._analyses.items()}

    @cached_property
    def _summary(self) -> list[dict[str, Any]]:
        reference = next(iter(self._analyses.values()))
        rows = [own.data_set.as_reported.rows for own in self._analyses.values()]
        of_auc = auc_differences(rows, reference.data_set.as_reported)
        return [
            {
                "model": name,
                "pvalue": analysis.pvalue,
                **{metric: analysis.metrics[metric] for metric in _METRICS},
                **_differences(analysis, reference),
                **({"within_tolerance": analysis.tolerance.within} if analysis.tolerance else {}),
                **in_auc,
            }
            for (name, analysis), in_auc in zip(self._analyses.items(), of_auc, strict=True)
        ]

    def _ranking(self, with_details: bool) -> Ranking:
        first, *others = analyses = self._analyses.values()
        shared = [n for n in first.data_set.notes if all(n in a.data_set.notes for a in others)]
        own = [
            f"{k}: {n}"
            for k, a in self._analyses.items()
            for n in a.data_set.notes
            if n not in shared
        ]
        shared += [_OPTIMISTIC] * any(analysis.data_set.null.training for analysis in analyses)
        rows = first.data_set.as_reported.rows
        shared += [_ROUGH] * bool(rows.sampling and rows.sampling.is_weighted(rows.trials))
        details = {k: a.findings() for k, a in self._analyses.items()} if with_details else {}
        summary = self._summary
        shortcuts = sorted({taken for analysis in analyses for taken in analysis.shortcuts})
        return Ranking(first.facts, summary, shared + own, details, shortcuts)


def _differences(analysis: Analysis, reference: Analysis) -> dict[str, float]:
    """The mean of each row's difference in loss, with its 95% interval."""
    null, found = reference.data_set.as_reported, dict[str, float]()
    rows, base, other = null.rows, losses(null.rows), analysis.data_set.as_reported.rows
    for name, own in losses(other).items():
        if_event, if_not = own[0] - base[name][0], own[1] - base[name][1]
        key = f"{name}_difference"
        found[key] = mean_loss(rows, if_event, if_not)
        ends = mean_interval(null, rows, if_event, if_not, (rows.p + other.p) / 2)
        found |= zip((f"{key}_lower", f"{key}_upper"), ends, strict=True)
    return found
