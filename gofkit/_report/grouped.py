"""Reports by subgroup, with one verdict and one table for all."""

import math
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gofkit._findings import Findings, Overview, Tolerance
from gofkit._numerics.tails import holm
from gofkit._render import export, html, overview_plot, plots, text
from gofkit._report.report import Report, analysis_of
from gofkit._result import LEVEL, trusted_pvalue

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ALL_ON_PAGE = 100


class GroupedReport(Mapping[Hashable, Report]):
    """A read-only mapping from subgroup label to `Report`, as `run(by=...)` returns it."""

    # With more subgroups than `_all_in_text`, only the worst few are printed in full.
    _noun, _all_in_text, _worst_few = "subgroup", 12, 5

    def __init__(self, reports: Mapping[Hashable, Report]) -> None:
        self._reports = reports
        self._analyses = {label: analysis_of(report) for label, report in reports.items()}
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
        return text.render_groups(self._overview(self._shown(self._all_in_text)))

    def _repr_html_(self) -> str:
        return html.group_fragment(self._overview(self._shown(self._all_in_text)))

    @property
    def pvalue(self) -> float:
        """One p-value for the whole: the least adjusted one. NaN if nothing could be tested."""
        adjusted = (row["pvalue_adjusted"] for row in self._summary)
        return float(min((p for p in adjusted if not math.isnan(p)), default=math.nan))

    @property
    def within_tolerance(self) -> bool | None:
        """True if every subgroup is shown to be within `tolerance`, False if one to exceed it."""
        return self._tolerance.within if self._tolerance else None

    def summary(self) -> "pd.DataFrame":
        """One row per subgroup: its counts, its event rate with an interval, and its p-value."""
        import pandas as pd

        return pd.DataFrame(self._summary)

    def to_frame(self) -> "pd.DataFrame":
        """One row per subgroup and test. `pvalue_adjusted` is Holm's, over the subgroups."""
        import pandas as pd

        return pd.DataFrame(self._rows())

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The summary and each subgroup's report as strict JSON, written to `path` if given."""
        return export.deliver(export.as_json("gofkit.GroupedReport", self._contents()), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, summary: bool = False) -> str:
        """`to_frame()`, or `summary()`, as CSV in which a spreadsheet finds no formula."""
        return export.deliver(export.as_csv(self._summary if summary else self._rows()), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page."""
        about = next(iter(self._analyses.values())).about
        page = html.group_page(self._overview(self._shown(_ALL_ON_PAGE)), about)
        return export.deliver(page, path)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Each subgroup's event rate with its interval, beside its mean prediction."""
        return overview_plot.draw(self._overview((), advised=False), figure or plots.new_figure())

    @property
    def _share_of_level(self) -> float:
        return 1.0

    def _own_pvalues(self) -> list[float]:
        return [analysis.pvalue for analysis in self._analyses.values()]

    def _own_tolerances(self) -> list[Tolerance]:
        return [t for analysis in self._analyses.values() if (t := analysis.tolerance)]

    @cached_property
    def _summary(self) -> list[dict[str, Any]]:
        analyses = self._analyses.values()
        pvalues = self._own_pvalues()
        rows = [
            {
                "label": label,
                **analysis.overall_rate,
                "pvalue": own,
                "pvalue_adjusted": float(np.minimum(adjusted / self._share_of_level, 1)),
            }
            for label, analysis, own, adjusted in zip(
                self, analyses, pvalues, holm(pvalues), strict=True
            )
        ]
        for row, analysis, tolerance in zip(rows, analyses, self._tolerances, strict=False):
            row |= {"rms_error": analysis.metrics.rms_error, "within_tolerance": tolerance.within}
        return rows

    @cached_property
    def _tolerances(self) -> list[Tolerance]:
        """A subgroup exceeds the tolerance only if it does so after allowing for their number."""
        found = self._own_tolerances()
        return [
            replace(
                own, pvalue=p, within=None if own.within is False and p > LEVEL / 2 else own.within
            )
            for own, p in zip(found, holm([own.pvalue for own in found]), strict=True)
        ]

    @property
    def _tolerance(self) -> Tolerance | None:
        if not self._tolerances:
            return None
        answers = {tolerance.within for tolerance in self._tolerances}
        within = False if False in answers else None if None in answers else True
        return replace(min(self._tolerances, key=lambda t: t.pvalue), within=within)

    def _shown(self, most: int) -> list[Hashable]:
        if len(self) <= most:
            return list(self)
        failing = [row for row in self._summary if row["pvalue_adjusted"] <= LEVEL]
        return [
            row["label"] for row in sorted(failing, key=lambda r: r["pvalue"])[: self._worst_few]
        ]

    def _findings(self, label: Hashable) -> Findings:
        findings = self._analyses[label].findings(self._adjusted[label])
        if findings.tolerance is None:
            return findings
        return replace(findings, tolerance=self._tolerances[list(self).index(label)])

    def _overview(self, shown: Iterable[Hashable], advised: bool = True) -> Overview:
        first, *others = self._analyses.values()
        names = list(first.board.results)
        decided_by = first.board.verdict or (names[0] if len(names) == 1 else "least")
        notes = [n for n in first.data_set.notes if all(n in a.data_set.notes for a in others)]
        details = {label: self._findings(label) for label in shown}
        summary, tolerance = self._summary, self._tolerance
        # A subgroup that is shown in full names its own.
        unshown = (a for label, a in self._analyses.items() if label not in details)
        shortcuts = sorted({taken for analysis in unshown for taken in analysis.shortcuts})
        return Overview(
            self._noun, summary, self.pvalue, decided_by, tolerance, notes, details, shortcuts
        )

    def _contents_of(self, label: Hashable) -> dict[str, Any]:
        return export.contents(self._findings(label))

    def _contents(self) -> dict[str, Any]:
        groups = [{"group": label, **self._contents_of(label)} for label in self]
        whole = {"pvalue": self.pvalue, "tolerance": self._tolerance, "summary": self._summary}
        return {**whole, "groups": groups}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"group": label, **row}
            for label, analysis in self._analyses.items()
            for row in export.result_rows(replace(analysis.board, adjusted=self._adjusted[label]))
        ]
