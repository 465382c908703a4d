"""A sheet as HTML: a fragment for notebooks, and a page that needs no other file."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from gofkit._render import plots, wording
from gofkit._render.canvas import MUTED, REJECTED
from gofkit._render.layout import Block, Code, Grid, Sheet

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 52rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 0; } p { margin: .4rem 0; }
h3 { font-size: 1.1rem; margin: 1.1rem 0 .2rem; break-after: avoid; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; font-size: .9rem; }
dd { margin: 0; } dt, .facts { color: #505b69; }
details { margin: .3rem 0; } summary { cursor: pointer; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 1rem; }
th, td { padding: .2rem .8rem .2rem 0; border-bottom: 1px solid #e3e7ec; vertical-align: top; }
th { border-bottom: 2px solid #9aa4b1; } tr { break-inside: avoid; }
tr > * { overflow-wrap: break-word; } tr > :first-child { max-width: 16rem; }
.note { padding: .5rem 1rem; background: #fdf8ec; }
pre { white-space: pre-wrap; font-size: .85rem; margin: 0; }
img { width: 34rem; max-width: 100%; vertical-align: top; } .pictures img { width: 25.5rem; }
@page { size: A4; margin: 15mm; }
@media print { body { font-size: 12px; margin: 0; } .pictures img { width: 20rem; }
  img { max-height: 13cm; object-fit: contain; object-position: left; } }
@media screen and (max-width: 40rem) {
  table { font-size: .8rem; } tr > :first-child { max-width: 7.5rem; }
  .wide thead { display: none; }
  .wide tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #9aa4b1; }
  .wide td { border: 0; padding-right: .6rem; }
  .wide td:first-child { min-width: 100%; font-weight: bold; }
  .wide td + td:not(:empty)::before { content: attr(data-title); display: block; color: #505b69; }
}
"""
# The browser is to run no script and load nothing, whatever a user's label holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A sign, a word and a border of its own, so that the colour is not needed.
_FAIL = "\u2717 Fail", f"6px solid {REJECTED}", "#fdf0ea"
_PASS = "\u2713 Pass", "2px solid #1e7145", "#eef8f2"
_UNSURE = "? Cannot tell", f"2px dashed {MUTED}", "#f4f5f7"
_BANNERS = {"exceeds": _FAIL, "misfit": _FAIL, "within": _PASS, "no misfit": _PASS}
# On a phone, a row's numbers go under its label if they take more characters than this.
_MOST_CHARACTERS = 26


def page(sheet: Sheet, drawings: Sequence[plots.Drawing], about: Mapping[str, str]) -> str:
    """The first drawing stands in the lead."""
    facts = "".join(f"<dt>{_text(k)}</dt><dd>{_text(fact)}</dd>" for k, fact in about.items())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Calibration report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Calibration report</h1>\n{fragment(sheet, _pictures(drawings))}\n"
        f"<dl>{facts}</dl></body></html>\n"
    )


def fragment(sheet: Sheet, pictures: Sequence[str] = ()) -> str:
    lead = _sections(sheet.lead._replace(verdict="").by_title())
    lead[1:1] = pictures[:1]
    parts = [f'<p class="facts">{_text(_capitalised(sheet.heading))}</p>', _banner(sheet), *lead]
    parts += [f'<p class="note">{_text(note)}</p>' for note in sheet.notes]
    parts += _sections(sheet.sections)
    parts.append(f'<div class="pictures">{"".join(pictures[1:])}</div>')
    for title, part in sheet.on_request.items():
        if body := fragment(part) if isinstance(part, Sheet) else _blocks(part):
            summary = f"<summary>{_text(_capitalised(title))}</summary>"
            parts.append(f"<details>{summary}{body}</details>")
    # The classes keep a notebook from typesetting a label between two dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _banner(sheet: Sheet) -> str:
    if sheet.standing is None:
        return ""
    word, border, fill = _BANNERS.get(sheet.standing, _UNSURE)
    style = f"border:{border};background:{fill};color:#1c2430;padding:.6rem 1rem"
    title = f'<strong style="font-size:1.3em">{word}</strong>'
    return f'<p class="verdict" style="{style}">{title}<br>{_text(sheet.lead.verdict)}</p>'


def _text(value: object) -> str:
    return escape(wording.inert(value))


def _capitalised(text: str) -> str:
    """Unlike str.capitalize, this keeps the capitals of AUC or of a user's label."""
    return text[:1].upper() + text[1:]


def _sections(by_title: Mapping[str, Iterable[Block]]) -> list[str]:
    return [f"<h3>{_text(title)}</h3>\n{_blocks(blocks)}" for title, blocks in by_title.items()]


def _blocks(blocks: Iterable[Block]) -> str:
    def written(block: Block) -> str:
        tag = "pre" if isinstance(block, Code) else "p"
        return _table(block) if isinstance(block, Grid) else f"<{tag}>{_text(block)}</{tag}>"

    return "\n".join(map(written, filter(None, blocks)))


def _table(grid: Grid) -> str:
    titles = grid.titles or ["", ""]
    number = "right;white-space:nowrap"
    sides = ["left", *[number] * (len(titles) - 2), "left" if grid.ends_in_words else number]

    def row(tag: str, cells: list[str], fails: bool = False) -> str:
        texts = [_text(cells[0]) + " \u2717" * fails, *map(_text, cells[1:])]
        inner = "".join(
            f'<{tag} data-title="{_text(title)}" style="text-align:{side}">{text}</{tag}>'
            for title, side, text in zip(titles, sides, texts, strict=True)
        )
        style = f' style="color:{REJECTED};font-weight:bold"' * fails
        return f"<tr{style}>{inner}</tr>\n"

    head = f"<thead>{row('th', titles)}</thead>" * bool(grid.titles)
    body = "".join(row("td", cells, j in grid.marked) for j, cells in enumerate(grid.rows))
    numbers = list(zip(titles, *grid.rows, strict=True))[1 : len(titles) - grid.ends_in_words]
    kind = "wide" * (sum(max(map(len, column)) + 2 for column in numbers) > _MOST_CHARACTERS)
    return f'<table class="{kind}">{head}<tbody>\n{body}</tbody></table>'


def _pictures(drawings: Sequence[plots.Drawing]) -> list[str]:
    try:
        images = [plots.image_bytes(draw, "png", plots.PANEL_SIZE) for draw in drawings]
    except ImportError as error:
        return [f'<p class="note">The pictures are left out. {_text(error)}</p>']
    sources = (f"data:image/png;base64,{base64.b64encode(image).decode()}" for image in images)
    return [f'<img alt="Calibration plot" src="{source}">' for source in sources]
