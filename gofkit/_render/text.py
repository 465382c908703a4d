"""The report as text for a terminal of 80 columns."""

import textwrap
import unicodedata
from dataclasses import replace

from gofkit._findings import Findings, Overview, Ranking
from gofkit._render import summaries, wording

WIDTH = 79
_MOST_CLASSES = 12


def wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        wording.inert(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def render(findings: Findings, lead: str = "gofkit: ") -> str:
    blocks = [
        wrap(wording.heading(findings.facts), lead),
        *map(_answer, wording.headlines(findings)),
    ]
    blocks += map(wrap, wording.remarks(findings))
    if handover := wording.handover(findings):  # Not wrapped, so that it can be pasted.
        blocks.append("\n  ".join([f"{handover[0]}:", *map(wording.inert, handover[1])]))
    if findings.segments:
        grid = _grid(summaries.segment_grid(findings))
        blocks.append(f"{grid}\n{wrap(findings.segment_note)}".rstrip())
    blocks += [wrap(note, "Note: ") for note in findings.notes]
    lines, notes = wording.result_lines(findings)
    blocks.append(_results(lines, findings.board.adjusted is not None))
    metrics = wording.metric_lines(findings)
    blocks.append("\n".join(wrap(value, f"{name:<23}") for name, value in metrics))
    if notes:
        blocks.append("\n".join(wrap(note, f"[{i}] ") for i, note in enumerate(notes, 1)))
    blocks += map(wrap, wording.shortcut_notes(findings.shortcuts))
    return "\n\n".join(blocks)


def _results(lines: list[wording.Line], adjusted: bool) -> str:
    def line(family: str, name: str, cells: list[str], mark: str = "") -> str:
        start = f"{family[:10]:<11}{name:<25}"
        start = start if len(start) == 36 else f"{start}\n{'':36}"
        numbers = "".join(f"{c:>{w}}" for c, w in zip(cells, (10, 8, 9, 9), strict=False))
        return f"{start}{numbers} {mark}".rstrip()

    head = line("family", "test", ["statistic", "df", "p-value"] + ["adjusted"] * adjusted)
    body = (line(*row[:3], ("*" if row.rejected else " ") + row.footnote) for row in lines)
    return "\n".join([head, *body])


def _answer(sentences: tuple[str, str]) -> str:
    return "\n".join(wrap(sentence) for sentence in sentences if sentence)


def _columns(text: str) -> int:
    """The width of the text in a terminal, where CJK characters take two columns."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _grid(grid: summaries.Grid) -> str:
    """A label that leaves no room for the numbers gets a line of its own."""
    table = [grid.titles, *grid.rows]
    widths = [max(map(_columns, column)) for column in zip(*table, strict=True)]
    gap = 2 if sum(widths) + 2 * len(widths) <= WIDTH else 1
    room = min(widths[0], max(WIDTH - 2 - sum(widths[1:]) - gap * (len(widths) - 1), 0))
    lines = []
    for (label, *cells), marked in zip(table, [False, *grid.marked], strict=True):
        fits = _columns(label) <= room
        start = label + " " * (room - _columns(label)) if fits else f"{wrap(label)}\n{'':{room}}"
        numbers = "".join(f"{c:>{w + gap}}" for c, w in zip(cells, widths[1:], strict=True))
        lines.append(f"{start}{numbers}{' *' * marked}".rstrip())
    return "\n".join(lines)


def render_groups(overview: Overview, lead: str = "gofkit: ") -> str:
    count, noun = len(overview.summary), overview.noun
    most = _MOST_CLASSES if noun == "class" else count
    blocks = [
        wrap(summaries.group_heading(overview), lead),
        _answer(summaries.group_verdict(overview)),
    ]
    blocks += [wrap(note, "Note: ") for note in overview.notes]
    blocks.append(_grid(summaries.group_grid(overview, most)))
    if most < count:
        blocks.append(f"These are the {most} with the least p-values. summary() has all.")
    if lead and 0 < len(overview.details) < count:
        blocks.append(wrap("Only the worst that fail are shown in full. The JSON has all."))
    blocks += map(wrap, wording.shortcut_notes(overview.shortcuts))
    for label, findings in overview.details.items():
        title = wrap(wording.label_text(label), f"{noun.capitalize()}: ")
        shown = (
            render(findings, "") if isinstance(findings, Findings) else render_groups(findings, "")
        )
        blocks.append(f"{'-' * WIDTH}\n{title}\n{shown}")
    return "\n\n".join(blocks)


def render_ranking(ranking: Ranking) -> str:
    heading = f"{len(ranking.summary)} models, {wording.heading(replace(ranking.facts, link=None))}"
    blocks = [wrap(heading, "gofkit: "), _answer(summaries.ranking_verdict(ranking))]
    blocks += [wrap(note, "Note: ") for note in ranking.notes]
    blocks += map(_grid, summaries.ranking_grids(ranking))
    return "\n\n".join([*blocks, *map(wrap, wording.shortcut_notes(ranking.shortcuts))])
