"""The report as HTML: a fragment for notebooks, and a page that needs no other file."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from gofkit._findings import About, Findings, Overview, Ranking
from gofkit._render import answers, group_summaries, overview_plot, plots, summaries, wording
from gofkit._render.canvas import REJECTED

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; margin: .6rem 0 1rem;
  font-size: .9rem; color: #505b69; } dd { margin: 0; color: #1c2430; }
details { margin: .3rem 0; } details > div { margin: 0 0 1.5rem 1.1rem; }
h3 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; }
.scroll { overflow-x: auto; margin-bottom: 1rem; }
td:first-child { white-space: normal; min-width: 8rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .25rem 1rem .25rem 0; border-bottom: 1px solid #e3e7ec; }
th { border-bottom: 2px solid #9aa4b1; }
.facts, ol { color: #505b69; } .facts { margin-top: .2rem; }
ol { font-size: .9rem; }
li::marker { content: "[" counter(list-item) "] "; }
.verdict, .note { padding: .7rem 1rem; background: #f3f6f9; border-left: 4px solid #1f5f99; }
.note { background: #fdf8ec; border-color: #c99418; }
pre { white-space: pre-wrap; font-size: .85rem; } summary { cursor: pointer; }
img { max-width: 100%; height: auto; margin-top: 1rem; }
"""
_MOST_IN_A_NOTEBOOK = 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(findings: Findings, draw: plots.Drawing, about: About) -> str:
    return _document(fragment(findings, _picture(draw), full=True), about)


def group_page(overview: Overview, about: About) -> str:
    picture = _picture(partial(overview_plot.draw, overview))
    return _document(group_fragment(overview, picture, full=True), about)


def ranking_page(ranking: Ranking, draw: plots.Drawing, about: About) -> str:
    return _document(ranking_fragment(ranking, _picture(draw)), about)


def _document(body: str, about: About) -> str:
    facts = "".join(
        f"<dt>{_text(title)}</dt><dd>{_text(fact)}</dd>" for title, fact in about.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Calibration report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Calibration report</h1>\n<dl>{facts}</dl>\n{body}\n</body></html>\n"
    )


def _text(value: object) -> str:
    return escape(wording.inert(value))


def _table(titles: list[str], rows: Iterable[list[str]], left: int) -> str:
    """Cells are HTML already. The first `left` columns are words, and the rest numbers."""

    def row(tag: str, cells: list[str]) -> str:
        sides = ["left"] * left + ["right"] * len(cells)
        pairs = zip(cells, sides, strict=False)
        return "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for cell, side in pairs)

    head = f"<thead><tr>{row('th', titles)}</tr></thead>" if titles else ""
    body = "\n".join(f"<tr>{row('td', cells)}</tr>" for cells in rows)
    return f'<div class="scroll"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def _opening(heading: str, answers: Iterable[tuple[str, str]]) -> list[str]:
    boxes = (f'<p class="verdict"><strong>{_text(a)}</strong> {_text(b)}</p>' for a, b in answers)
    return [f'<p class="facts">{_text(heading[:1].upper() + heading[1:])}</p>', *boxes]


def _notes(notes: Iterable[str]) -> list[str]:
    return [f'<p class="note">{_text(note)}</p>' for note in notes]


def _block(parts: Iterable[str]) -> str:
    # The classes keep a notebook from typesetting a label between two dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n'
        + "\n".join(filter(None, parts))
        + "\n</div>"
    )


def _rejected(cell: str) -> str:
    return f'<strong style="color:{REJECTED}">{cell}</strong>'


def fragment(findings: Findings, picture: str = "", *, full: bool = False) -> str:
    weighted = f". {wording.WEIGHTED}" * findings.facts.is_weighted
    parts = _opening(wording.heading(findings.facts) + weighted, [])
    for title, lines in answers.of(findings):
        if title == answers.VERDICT:
            first, rest = _text(lines[0]), _text(" ".join(lines[1:]))
            parts.append(f'<p class="verdict"><strong>{first}</strong> {rest}</p>')
            continue
        parts += [f"<h3>{title}</h3>", "<p>" + "<br>".join(map(_text, lines)) + "</p>"]
        if title == answers.WHERE and answers.segments_are_shown(findings):
            parts.append(_grid(summaries.segment_grid(findings)))
            parts += _notes([findings.segment_note] if findings.segment_note else [])
        if title == answers.ADVICE and findings.repair:
            formula = findings.repair["formula"]
            parts.append(f"<pre>New formula: {_text(formula)}</pre>" if formula else "")
            parts.append(_fold("Coefficients of the repair", wording.coefficient_lines(findings)))
    parts += [*_notes(findings.notes), picture, "<h3>Tests</h3>", _results(findings)]
    parts += [_fold("Tests that did not run", wording.not_run(findings)), "<h3>Other measures</h3>"]
    parts.append(_table([], ([*map(_text, line)] for line in wording.metric_lines(findings)), 2))
    if full:
        title = "Reliability table" + ", weighted" * findings.facts.is_weighted
        parts += [f"<h3>{title}</h3>", _reliability_table(findings.table)]
    return _block([*parts, *_notes(wording.shortcut_notes(findings.shortcuts))])


def _fold(title: str, lines: list[str]) -> str:
    listed = "\n".join(map(_text, lines))
    return f"<details><summary>{title}</summary><pre>{listed}</pre></details>" * bool(lines)


def group_fragment(overview: Overview, picture: str = "", *, full: bool = False) -> str:
    parts = _opening(group_summaries.heading(overview), [group_summaries.verdict(overview)])
    most = len(overview.summary) if full else _MOST_IN_A_NOTEBOOK
    parts += [_grid(group_summaries.grid(overview, most, is_wide=True))]
    caption = group_summaries.caption(overview, most, is_wide=True)
    parts += [f'<p class="facts">{_text(caption)}</p>']
    parts += [*_notes(group_summaries.notes(overview)), picture]
    parts += _notes(wording.shortcut_notes(overview.shortcuts))
    return _block([*parts, *_folded(group_summaries.details(overview, not full), full)])


def ranking_fragment(ranking: Ranking, picture: str = "") -> str:
    heading = f"{len(ranking.summary)} models, {wording.heading(replace(ranking.facts, link=None))}"
    parts = [*_opening(heading, [summaries.ranking_verdict(ranking)]), *_notes(ranking.notes)]
    parts += [*map(_grid, summaries.ranking_grids(ranking)), picture]
    parts += _notes(wording.shortcut_notes(ranking.shortcuts))
    details = [(f"Model: {wording.label_text(k)}", part) for k, part in ranking.details.items()]
    return _block([*parts, *_folded(details, True)])


def _folded(details: Sequence[tuple[str, Findings | Overview]], full: bool) -> list[str]:
    def shown(part: Findings | Overview) -> str:
        return (
            fragment(part, full=full)
            if isinstance(part, Findings)
            else group_fragment(part, full=full)
        )

    return ["<h3>Details</h3>"] * bool(details) + [
        f"<details><summary>{_text(title)}</summary>{shown(part)}</details>"
        for title, part in details
    ]


def _grid(grid: summaries.Grid) -> str:
    rows = (
        [(_rejected if marked else str)(_text(cell)) for cell in row]
        for row, marked in zip(grid.rows, grid.marked, strict=True)
    )
    return _table(
        [_text(t if t in ("n", "p") else t[:1].upper() + t[1:]) for t in grid.titles], rows, 1
    )


def _results(findings: Findings) -> str:
    lines, notes = wording.result_lines(findings, [answers.caveat(findings)])
    rows = []
    for line in lines:
        cells = [
            _text(c) for c in (line.name, line.purpose, line.statistic, line.df, *line.pvalues)
        ]
        cells[1] = f'<span style="white-space:normal">{cells[1]}</span>'
        if line.rejected:
            cells[-1] = _rejected(cells[-1])
        rows.append([*cells, line.footnote])
    titles = ["Test", "What it looks for", "Statistic", "df", "p-value"]
    titles += ["Adjusted"] * (findings.board.adjusted is not None) + ["Note" if notes else ""]
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    return _table(titles, rows, 2) + (f"<ol>{items}</ol>" if notes else "")


def _reliability_table(table: Mapping[str, Any]) -> str:
    titles = ["Size", "Events", "Expected", "Mean p", "Rate", "95% interval", "Residual"]
    names = ["size", "observed", "expected", "mean_p", "rate", "robust_lower", "robust_upper"]
    names.append("residual")
    rows = (
        [
            f"{m:,}",
            f"{o:,}",
            f"{e:,.1f}",
            f"{p:#.3g}",
            f"{rate:#.3g}",
            f"{low:#.3g} to {high:#.3g}",
            f"{r:z.2f}",
        ]
        for m, o, e, p, rate, low, high, r in zip(*(table[k] for k in names), strict=True)
    )
    return _table(titles, rows, 0)


def _picture(draw: plots.Drawing) -> str:
    try:
        image = base64.b64encode(plots.image_bytes(draw, "png")).decode()
    except ImportError as error:
        return f'<p class="note">The pictures are left out. {_text(error)}</p>'
    return f'<img alt="Calibration plots" src="data:image/png;base64,{image}">'
