"""The report as text for a terminal of 80 columns."""

import math
import textwrap
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gofkit._findings import Findings, Overview, Ranking
from gofkit._render import answers, group_summaries, summaries, wording
from gofkit._result import LEVEL, pvalue_relation

WIDTH = 79
_TITLE_WIDTH, _LONGEST_NAME, _MOST_COEFFICIENTS = 15, 24, 12
# A longer table has only its worst rows.
_MOST_ROWS = {"class": 12, "subgroup": 25}


def wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        wording.inert(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def render(findings: Findings, lead: str = "gofkit: ") -> str:
    weighted = f"\n{wording.WEIGHTED}" * findings.facts.is_weighted
    blocks = [wrap(wording.heading(findings.facts), lead) + weighted, _answers(findings)]
    blocks += [wrap(note, "Note: ") for note in findings.notes]
    lines, notes = wording.result_lines(findings, [answers.caveat(findings)])
    footnotes = [wrap(note, f"[{i}] ") for i, note in enumerate(notes, 1)]
    blocks.append("\n".join(_results(lines, findings.board.adjusted is not None) + footnotes))
    metrics = wording.metric_lines(findings)
    blocks.append("\n".join(wrap(value, f"{name:<22}") for name, value in metrics))
    blocks.append("\n".join(wrap(reason, "Not run: ") for reason in wording.not_run(findings)))
    blocks += [_coefficients(findings), *map(wrap, wording.shortcut_notes(findings.shortcuts))]
    return "\n\n".join(filter(None, blocks))


def _answers(findings: Findings) -> str:
    found, blank = [], " " * _TITLE_WIDTH
    for title, paragraphs in answers.of(findings):
        lines = [wrap(paragraph, blank) for paragraph in paragraphs]
        if title == answers.WHERE and answers.segments_are_shown(findings):
            grid = as_text(summaries.segment_grid(findings), WIDTH - _TITLE_WIDTH)
            lines = [textwrap.indent(grid, blank), wrap(findings.segment_note, blank), *lines]
        if title == answers.ADVICE and findings.repair and findings.repair["formula"]:
            # Not wrapped, so that it can be pasted.
            lines.append(f"{blank}New formula:\n  {wording.inert(findings.repair['formula'])}")
        found.append(title.ljust(_TITLE_WIDTH) + "\n".join(filter(None, lines))[_TITLE_WIDTH:])
    return "\n".join(found)


def _coefficients(findings: Findings) -> str:
    lines = wording.coefficient_lines(findings) if answers.is_rejected(findings) else []
    if len(lines) <= 2:  # The advice states a shift and a slope.
        return ""
    if len(lines) > _MOST_COEFFICIENTS:
        return wrap(f"The repair's {len(lines)} coefficients are in the HTML and JSON reports.")
    title = "The repaired log-odds are the sum of these coefficients times their terms:"
    return "\n".join([title, *map(wording.inert, lines)])


def render_repair(repair: Mapping[str, Any]) -> str:
    steps, pvalue = repair["steps"], repair["pvalue_after"]
    lines = [
        wrap(
            f"{step['change']}: the deviance falls by {wording.amount(step['gain'])}.", f"{k:>2}. "
        )
        for k, step in enumerate(steps, 1)
    ]
    if not math.isnan(pvalue):
        left = "Misfit remains" if pvalue <= LEVEL else "No misfit is found"
        lines.append(
            wrap(
                f"{left} after that (p {pvalue_relation(pvalue)}). Confirm the repair on new rows, "
                "as it was chosen on these."
            )
        )
    if repair["formula"]:
        link = f", with the {repair['link']} link" if repair["link"] else ""
        lines.append(f"New formula{link}:\n  {wording.inert(repair['formula'])}")
    elif repair["term"] and not repair["coefficients"]:
        lines.append("No formula could be written for your model. Add the terms by hand.")
    return "\n".join(lines)


def _results(lines: list[wording.Line], adjusted: bool) -> list[str]:
    width = min(max([len("test"), *(len(line.name) for line in lines)]), _LONGEST_NAME)

    def row(name: str, pvalues: list[str], mark: str, words: str) -> str:
        start = name.ljust(width) + "".join(f"{pvalue:>9}" for pvalue in pvalues) + f" {mark} "
        if len(name) > width:
            return f"{name}\n{row('', pvalues, mark, words)}"
        return wrap(words, start) or start.rstrip()

    def described(line: wording.Line) -> str:
        numbers = [f"statistic {line.statistic}"] * bool(line.statistic)
        numbers += [f"df {line.df}"] * bool(line.df)
        bracket = f"({', '.join(numbers)})" * bool(numbers)
        return " ".join(filter(None, [line.purpose, bracket, line.footnote]))

    head = row("test", ["p-value"] + ["adjusted"] * adjusted, " ", "what it looks for")
    body = [row(x.name, x.pvalues, "*" if x.rejected else " ", described(x)) for x in lines]
    return [head, *body] if lines else []


def _answer(sentences: tuple[str, str]) -> str:
    return "\n".join(wrap(sentence) for sentence in sentences if sentence)


def _columns(text: str) -> int:
    """The width of the text in a terminal, where CJK characters take two columns."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def as_text(grid: summaries.Grid, width: int = WIDTH) -> str:
    """A label that leaves no room for the numbers gets a line of its own."""
    table = [grid.titles, *grid.rows]
    widths = [max(map(_columns, column)) for column in zip(*table, strict=True)]
    gap = 2 if sum(widths) + 2 * len(widths) <= width else 1
    room = min(widths[0], max(width - 2 - sum(widths[1:]) - gap * (len(widths) - 1), 0))
    lines = []
    for (label, *cells), marked in zip(table, [False, *grid.marked], strict=True):
        fits = _columns(label) <= room
        start = label + " " * (room - _columns(label)) if fits else f"{wrap(label)}\n{'':{room}}"
        numbers = "".join(f"{c:>{w + gap}}" for c, w in zip(cells, widths[1:], strict=True))
        lines.append(f"{start}{numbers}{' *' * marked}".rstrip())
    return "\n".join(lines)


def render_groups(overview: Overview, lead: str = "gofkit: ") -> str:
    heading = group_summaries.heading(overview)
    blocks = [wrap(heading, lead), _answer(group_summaries.verdict(overview))]
    most = _MOST_ROWS[overview.noun]
    blocks.append(as_text(group_summaries.grid(overview, most, is_wide=False)))
    blocks.append(wrap(group_summaries.caption(overview, most, is_wide=False)))
    blocks += [wrap(note, "Note: ") for note in group_summaries.notes(overview)]
    blocks += map(wrap, wording.shortcut_notes(overview.shortcuts))
    for title, part in group_summaries.details(overview, only_failing=True):
        shown = _answers(part) if isinstance(part, Findings) else render_groups(part, "")
        blocks.append(f"{'-' * WIDTH}\n{wrap(title)}\n{shown}")
    return "\n\n".join(blocks)


def render_ranking(ranking: Ranking) -> str:
    heading = f"{len(ranking.summary)} models, {wording.heading(replace(ranking.facts, link=None))}"
    blocks = [wrap(heading, "gofkit: "), _answer(summaries.ranking_verdict(ranking))]
    blocks += [wrap(note, "Note: ") for note in ranking.notes]
    blocks += map(as_text, summaries.ranking_grids(ranking))
    return "\n\n".join([*blocks, *map(wrap, wording.shortcut_notes(ranking.shortcuts))])
