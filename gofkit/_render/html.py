"""The report as HTML: a fragment for notebooks, and a page that needs no other file."""

import base64
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

from gofkit._findings import Findings, Groups, Panels
from gofkit._render import plots, wording

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.3rem; margin: 2.5rem 0 0; padding-top: 1rem; border-top: 2px solid #d5dae1; }
h3 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .25rem 1.4rem .25rem 0; border-bottom: 1px solid #e3e7ec; }
th { border-bottom: 2px solid #9aa4b1; }
.facts, ol { color: #505b69; } .facts { margin-top: .2rem; }
ol { font-size: .9rem; }
li::marker { content: "[" counter(list-item) "] "; }
.verdict, .note { padding: .7rem 1rem; background: #f3f6f9; border-left: 4px solid #1f5f99; }
.note { background: #fdf8ec; border-color: #c99418; }
pre { white-space: pre-wrap; font-size: .85rem; } summary { cursor: pointer; }
img { max-width: 100%; height: auto; margin-top: 1rem; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(findings: Findings, panels: Callable[[], Panels]) -> str:
    picture = _picture(lambda figure: plots.compose(panels(), figure))
    return _document(fragment(findings, picture, full=True))


def group_page(groups: Groups) -> str:
    diagrams = {label: findings.reliability for label, findings in groups.items()}
    picture = _picture(lambda figure: plots.compose_groups(diagrams, figure))
    return _document(group_fragment(groups, picture, full=True))


def _document(body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Calibration report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Calibration report</h1>\n{body}\n</body></html>\n"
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


def fragment(findings: Findings, picture: str = "", *, full: bool = False) -> str:
    parts = [f'<p class="facts">{_text(wording.heading(findings))}</p>']
    if verdict := wording.verdict(findings):
        answer, advice = map(_text, verdict)
        parts.append(f'<p class="verdict"><strong>{answer}</strong> {advice}</p>')
    if handover := wording.handover(findings):
        listed = "\n".join(map(_text, handover[1]))
        parts.append(f"<details><summary>{handover[0]}</summary><pre>{listed}</pre></details>")
    parts += [f'<p class="note">{_text(note)}</p>' for note in findings.notes]
    parts += [*filter(None, [picture]), "<h3>Size of the error</h3>"]
    metrics = wording.metric_lines(findings.metrics)
    parts.append(_table([], ([*map(_text, line)] for line in metrics), 2))
    parts += ["<h3>Tests</h3>", _results(findings)]
    if full:
        parts += ["<h3>Reliability table</h3>", _reliability_table(findings.reliability.table)]
    # The classes keep a notebook from typesetting a label between two dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def group_fragment(groups: Groups, picture: str = "", *, full: bool = False) -> str:
    parts = [f'<p class="facts">{wording.adjustment(len(groups))}</p>', *filter(None, [picture])]
    for label, findings in groups.items():
        parts.append(f'<h2 class="tex2jax_ignore mathjax_ignore">Subgroup: {_text(label)}</h2>')
        parts.append(fragment(findings, full=full))
    return "\n".join(parts)


def _results(findings: Findings) -> str:
    lines, notes = wording.result_lines(findings)
    rows = []
    for line in lines:
        cells = [_text(cell) for cell in (line.family, line.name, *line.cells)]
        if line.rejected:
            cells[-1] = f'<strong style="color:{plots.REJECTED}">{cells[-1]}</strong>'
        rows.append([*cells, line.footnote])
    titles = ["Family", "Test", "Statistic", "df", "p-value"]
    titles += ["Adjusted"] * (findings.board.adjusted is not None) + ["Note" if notes else ""]
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    return _table(titles, rows, 2) + (f"<ol>{items}</ol>" if notes else "")


def _reliability_table(table: Mapping[str, Any]) -> str:
    titles = ["Size", "Events", "Expected", "Mean p", "Rate", "95% interval", "Residual"]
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
        for m, o, e, p, rate, low, high, r in zip(*table.values(), strict=True)
    )
    return _table(titles, rows, 0)


def _picture(draw: plots.Drawing) -> str:
    try:
        image = base64.b64encode(plots.image_bytes(draw, "png")).decode()
    except ImportError as error:
        return f'<p class="note">The pictures are left out. {_text(error)}</p>'
    return f'<img alt="Calibration plots" src="data:image/png;base64,{image}">'
