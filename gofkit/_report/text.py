"""The report as text for a terminal of 80 columns."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gofkit._report import wording

if TYPE_CHECKING:
    from gofkit._report.grouped import GroupedReport
    from gofkit._report.report import Report

WIDTH = 79


def wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        wording.inert(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def render(report: "Report", adjusted: Mapping[str, float] | None = None) -> str:
    blocks = [wrap(wording.heading(report), "gofkit: " if adjusted is None else "")]
    if verdict := wording.verdict(report, adjusted):
        blocks.append("\n".join(wrap(sentence) for sentence in verdict if sentence))
    blocks += [wrap(note, "Note: ") for note in report.notes]
    marks, notes = wording.footnotes(report)
    blocks.append(_results(report, marks, adjusted))
    blocks.append("\n".join(f"{name:<23}{value}" for name, value in wording.metric_lines(report)))
    if notes:
        blocks.append("\n".join(wrap(note, f"[{i}] ") for i, note in enumerate(notes, 1)))
    return "\n\n".join(blocks)


def _results(report: "Report", marks: dict[str, int], adjusted: Mapping[str, float] | None) -> str:
    def line(family: str, name: str, cells: list[str], mark: str = "") -> str:
        start = f"{family[:10]:<11}{name:<25}"
        start = start if len(start) == 36 else f"{start}\n{'':36}"
        numbers = "".join(f"{c:>{w}}" for c, w in zip(cells, (10, 8, 9, 9), strict=False))
        return f"{start}{numbers} {mark}".rstrip()

    titles = ["statistic", "df", "p-value"] + ["adjusted"] * (adjusted is not None)
    lines, previous = [line("family", "test", titles)], None
    for name, result in report.items():
        cells, pvalue = wording.result_cells(result), result.pvalue
        if adjusted is not None:
            pvalue = adjusted[name]
            cells.append(wording.pvalue_text(pvalue))
        mark = ("*" if wording.rejects(result, pvalue) else " ") + (
            f"[{marks[name]}]" if name in marks else ""
        )
        family = wording.inert(report._families[name])
        lines.append(line("" if family == previous else family, name, cells, mark))
        previous = family
    return "\n".join(lines)


def render_groups(reports: "GroupedReport") -> str:
    blocks = [wrap(wording.adjustment(len(reports)), "gofkit: ")]
    for label, report in reports.items():
        title = wrap(str(label), "Subgroup: ")
        blocks.append(f"{'-' * WIDTH}\n{title}\n{render(report, reports._adjusted[label])}")
    return "\n\n".join(blocks)
