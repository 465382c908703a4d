"""Reports by subgroup, with p-values adjusted for the number of subgroups."""

import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gofkit._findings import Groups, Reliability
from gofkit._render import export, html, plots, text
from gofkit._render.wording import trusted_pvalue
from gofkit._report.report import Report, analysis_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def holm(pvalues: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment. A NaN stays NaN, and does not count."""
    order = sorted((i for i, p in enumerate(pvalues) if not math.isnan(p)), key=pvalues.__getitem__)
    adjusted, running = list(pvalues), 0.0
    for rank, position in enumerate(order):
        running = max(running, min(1.0, (len(order) - rank) * pvalues[position]))
        adjusted[position] = running
    return adjusted


class GroupedReport(Mapping[Hashable, Report]):
    """A read-only mapping from subgroup label to `Report`, as `run(by=...)` returns it."""

    def __init__(self, reports: Mapping[Hashable, Report]) -> None:
        self._reports = reports
        self._adjusted: dict[Hashable, dict[str, tuple[float, float]]] = {k: {} for k in reports}
        for name in next(iter(reports.values())):
            results = [report[name] for report in reports.values()]
            published, trusted = [r.pvalue for r in results], list(map(trusted_pvalue, results))
            for label, *pair in zip(reports, holm(published), holm(trusted), strict=True):
                self._adjusted[label][name] = (pair[0], pair[1])

    def __getitem__(self, label: Hashable) -> Report:
        return self._reports[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    def __repr__(self) -> str:
        return text.render_groups(self._findings())

    def _repr_html_(self) -> str:
        return html.group_fragment(self._findings())

    def to_frame(self) -> "pd.DataFrame":
        """One row per subgroup and test. `pvalue_adjusted` is Holm's, over the subgroups."""
        import pandas as pd

        return pd.DataFrame(self._rows())

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Every subgroup's report as strict JSON, also written to `path` if one is given."""
        groups = [
            {"group": label, **export.contents(findings)}
            for label, findings in self._findings().items()
        ]
        return export.deliver(export.as_json("gofkit.GroupedReport", {"groups": groups}), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`to_frame()` as CSV in which a spreadsheet finds no formula."""
        return export.deliver(export.as_csv(self._rows()), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page."""
        return export.deliver(html.group_page(self._findings()), path)

    def plot(self) -> "Figure":
        """One reliability diagram per subgroup."""
        return plots.compose_groups(_diagrams(self), plots.new_figure())

    def _findings(self) -> Groups:
        return {k: analysis_of(report).findings(self._adjusted[k]) for k, report in self.items()}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"group": label, **row}
            for label, report in self.items()
            for row in export.result_rows(
                replace(analysis_of(report).board, adjusted=self._adjusted[label])
            )
        ]


def _diagrams(reports: GroupedReport) -> dict[Hashable, Reliability]:
    return {label: analysis_of(report).reliability for label, report in reports.items()}


def image_bytes(report: Report | GroupedReport, file_format: str) -> bytes:
    """What `plot()` draws, as the bytes of a file."""
    if isinstance(report, Report):
        return plots.image_bytes(partial(plots.compose, analysis_of(report).panels()), file_format)
    return plots.image_bytes(partial(plots.compose_groups, _diagrams(report)), file_format)
