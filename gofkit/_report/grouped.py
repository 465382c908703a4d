"""Reports by subgroup, with one verdict and one table for all."""

# ruff: noqa: SLF001 - the totals and the margins are others of this class

import math
import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gofkit._findings import ALL_ROWS, DecidingTests, Findings, Overview, Tolerance
from gofkit._numerics.tails import holm
from gofkit._render import export, html, overview_plot, plots, text, wording
from gofkit._report.analysis import Analysis
from gofkit._report.report import Report, analysis_of
from gofkit._result import LEVEL, trusted_pvalue

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# With more subgroups than this, the page too shows only the worst few in full.
_ALL_ON_PAGE = 100


class GroupedReport(Mapping[Hashable, Report]):
    """A read-only mapping from subgroup label to `Report`, as `run(by=...)` returns it."""

    _noun, _worst_few = "subgroup", 3
    # A report that was pickled without these keeps the p-value that it had.
    _totals: Any = None
    _margins: Mapping[str, "GroupedReport"] = MappingProxyType({})

    def __init__(
        self,
        reports: Mapping[Hashable, Report],
        *,
        totals: Any = None,
        margins: Mapping[str, "GroupedReport"] | None = None,
    ) -> None:
        self._reports, self._totals, self._margins = reports, totals, dict(margins or {})
        self._analyses = {label: analysis_of(report) for label, report in reports.items()}
        self._adjusted: dict[Hashable, dict[str, tuple[float, float]]] = {k: {} for k in reports}
        for name in next(iter(reports.values())):
            results = [report[name] for report in reports.values()]
            published, trusted = [r.pvalue for r in results], list(map(trusted_pvalue, results))
            for label, *pair in zip(reports, holm(published), holm(trusted), strict=True):
                self._adjusted[label][name] = (pair[0], _over(pair[1], self._share_of_level))

    def __getitem__(self, label: Hashable) -> Report:
        return self._reports[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    def __repr__(self) -> str:
        return text.render_groups(self._overview(self._shown(0)))

    def _repr_html_(self) -> str:
        return html.group_fragment(self._overview(self._shown(0)))

    @property
    def totals(self) -> Any:
        """The report on all rows together; None unless `by` made this one."""
        return self._totals

    @property
    def margins(self) -> Mapping[str, "GroupedReport"]:
        """If `by` has several columns, the report by each of them alone, under its name."""
        return self._margins

    @property
    def pvalue(self) -> float:
        """One p-value for the subgroups, their margins and the totals: the least adjusted one.

        It is NaN if nothing could be tested.
        """
        adjusted = [p for part, share in self._parts for p in part._pvalues_at(share)]
        return float(min((p for p in adjusted if not math.isnan(p)), default=math.nan))

    @property
    def within_tolerance(self) -> bool | None:
        """True if every subgroup is shown to be within `tolerance`, False if one to exceed it."""
        return self._tolerance.within if self._tolerance else None

    def summary(self) -> "pd.DataFrame":
        """One row per subgroup: its counts, its event rate, its main metrics, and its p-value."""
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
    def _wider(self) -> dict[str | None, "GroupedReport"]:
        """The totals, under None, and the margins; without any that pools none of the subgroups."""
        if self._totals is None or len(self) < 2:
            return {}
        margins = (
            (name, part) for name, part in self._margins.items() if 1 < len(part) < len(self)
        )
        return dict([(None, self._totals_as_group), *margins])

    @cached_property
    def _totals_as_group(self) -> "GroupedReport":
        return type(self)({ALL_ROWS: self._totals})

    @property
    def _share_of_level(self) -> float:
        """The subgroups, the totals and each margin get equal shares."""
        return 1 / (1 + len(self._wider))

    @property
    def _parts(self) -> list[tuple["GroupedReport", float]]:
        return [(part, self._share_of_level) for part in (self, *self._wider.values())]

    def _pvalues_at(self, share: float) -> list[float]:
        return [_over(pvalue, share) for pvalue in holm(self._own_pvalues())]

    def _own_pvalues(self) -> list[float]:
        return [analysis.pvalue for analysis in self._analyses.values()]

    def _own_tolerances(self) -> list[Tolerance]:
        return [t for analysis in self._analyses.values() if (t := analysis.tolerance)]

    @property
    def _summary(self) -> list[dict[str, Any]]:
        return self._summary_at(self._share_of_level)

    def _summary_at(self, share: float) -> list[dict[str, Any]]:
        rows = [
            {"label": label, **analysis.overall_rate, "pvalue": own, "pvalue_adjusted": adjusted}
            for (label, analysis), own, adjusted in zip(
                self._analyses.items(), self._own_pvalues(), self._pvalues_at(share), strict=True
            )
        ]
        analyses = self._analyses.values()
        for row, analysis, found in zip(rows, analyses, self._tolerances_at(share), strict=False):
            row |= {"rms_error": analysis.metrics.rms_error, "within_tolerance": found.within}
        for row, analysis in zip(rows, analyses, strict=True):
            row |= {"event_rows": analysis.facts.events} | self._metrics_of(analysis)
            row |= self._label_columns(row["label"])
        return rows

    def _metrics_of(self, analysis: Analysis) -> dict[str, float]:
        metrics, ratio = analysis.metrics, "observed_over_expected"
        lower, upper = metrics.observed_over_expected_interval
        own = {ratio: metrics[ratio], f"{ratio}_lower": lower, f"{ratio}_upper": upper}
        return own | {"slope": metrics.slope, "auc": metrics.auc}

    def _label_columns(self, label: Any) -> dict[str, Hashable]:
        return {f"by_{name}": label[place] for place, name in enumerate(self._margins)}

    def _tolerances_at(self, share: float) -> list[Tolerance]:
        """A subgroup exceeds the tolerance only if it does so after allowing for their number."""
        return [_at_share(tolerance, share) for tolerance in self._holm_tolerances.values()]

    @cached_property
    def _holm_tolerances(self) -> dict[Hashable, Tolerance]:
        found = self._own_tolerances()
        each = zip(self, found, holm([own.pvalue for own in found]), strict=False)
        return {label: replace(own, pvalue=p) for label, own, p in each}

    @property
    def _tolerance(self) -> Tolerance | None:
        """If a margin or the totals exceed the tolerance, so does some subgroup within them."""
        own, *wider = (part._tolerances_at(share) for part, share in self._parts)
        if not own:
            return None
        every = list(chain(own, *wider))
        within = True if all(tolerance.within for tolerance in own) else None
        exceeds = any(tolerance.within is False for tolerance in every)
        return replace(min(every, key=lambda t: t.pvalue), within=False if exceeds else within)

    def _shown(self, most: int, share: float | None = None) -> list[Hashable]:
        """All subgroups, if they are at most so many; or else the worst few that fail."""
        if len(self) <= most:
            return list(self)
        own, adjusted = self._own_pvalues(), self._pvalues_at(share or self._share_of_level)
        failing = sorted((j for j, p in enumerate(adjusted) if p <= LEVEL), key=own.__getitem__)
        return [list(self)[j] for j in failing[: self._worst_few]]

    def _findings(self, label: Hashable, share: float | None = None) -> Findings:
        """`share` is that of a margin or the totals, in the report that they belong to."""
        adjusted = {k: (a, _over(b, share or 1)) for k, (a, b) in self._adjusted[label].items()}
        findings = self._analyses[label].findings(adjusted)
        if findings.tolerance is None:
            return findings
        tolerance = _at_share(self._holm_tolerances[label], share or self._share_of_level)
        return replace(findings, tolerance=tolerance)

    def _details(self, label: Hashable, share: float | None = None) -> Findings | Overview:
        return self._findings(label, share)

    def _overview(self, shown: Iterable[Hashable], advised: bool = True) -> Overview:
        first, *others = self._analyses.values()
        notes = [n for n in first.data_set.notes if all(n in a.data_set.notes for a in others)]
        details = {label: self._details(label) for label in shown}
        shortcuts = sorted({taken for a in self._analyses.values() for taken in a.shortcuts})
        share, whole = self._share_of_level, self._wider.get(None)
        return Overview(
            self._noun,
            self._summary,
            self.pvalue,
            self._decided_by,
            self._tolerance,
            notes,
            details,
            shortcuts,
            wider={name: part._summary_at(share) for name, part in self._wider.items()},
            totals=whole._details(ALL_ROWS, share) if whole and advised else None,
            failing_margins={
                name: {label: part._details(label, share) for label in part._shown(0, share)}
                for name, part in self._wider.items()
                if name is not None and advised
            },
            own_notes=self._own_notes([*notes, *self._decided_by.values()]),
            is_weighted=any(analysis.facts.is_weighted for analysis in self._analyses.values()),
        )

    def _own_notes(self, shared: Sequence[str]) -> dict[str, list[Hashable]]:
        """Those on the rows, and on the verdict, which may say that a pass is weak."""
        found = defaultdict(list)
        for label, analysis in self._analyses.items():
            board, notes = analysis.board, analysis.data_set.notes
            on_verdict = board.verdict and wording.own_note(board.results[board.verdict], notes)
            for note in filter(None, [*notes, on_verdict]):
                found[note].append(label)
        return {note: labels for note, labels in found.items() if note not in shared}

    @property
    def _decided_by(self) -> DecidingTests:
        """With the note that the only one has in every subgroup, such as its side."""
        boards = [analysis.board for analysis in self._analyses.values()]
        names = [boards[0].verdict] if boards[0].verdict else list(boards[0].results)
        notes = {
            name: {
                wording.own_note(analysis.board.results[name], analysis.data_set.notes)
                for analysis in self._analyses.values()
            }
            for name in names
        }
        return {name: own.pop() if len(own) == 1 else "" for name, own in notes.items()}

    def _contents_of(self, label: Hashable) -> dict[str, Any]:
        return export.contents(self._findings(label))

    def _contents(self) -> dict[str, Any]:
        groups = [{"group": label, **self._contents_of(label)} for label in self]
        whole = {"pvalue": self.pvalue, "tolerance": self._tolerance, "summary": self._summary}
        wider = {name: part._summary_at(self._share_of_level) for name, part in self._wider.items()}
        totals = None
        if self._totals is not None:
            (summary,) = wider.pop(None, None) or self._summary
            totals = {**self._totals_as_group._contents_of(ALL_ROWS), "summary": summary}
        return {**whole, "groups": groups, "totals": totals, "margins": wider}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"group": label, **row, **self._label_columns(label)}
            for label, analysis in self._analyses.items()
            for row in export.result_rows(replace(analysis.board, adjusted=self._adjusted[label]))
        ]


def _over(pvalue: float, share: float) -> float:
    """The p-value, for a test that has this share of the level."""
    return float(np.minimum(pvalue / share, 1))


def _at_share(tolerance: Tolerance, share: float) -> Tolerance:
    pvalue = _over(tolerance.pvalue, share)
    is_unclear = tolerance.within is False and pvalue > LEVEL / 2
    return replace(tolerance, pvalue=pvalue, within=None if is_unclear else tolerance.within)
