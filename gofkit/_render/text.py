"""A sheet as text for a terminal of 80 columns."""

import math
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import Any

from gofkit._render import wording
from gofkit._render.advice import describe
from gofkit._render.layout import Block, Code, Grid, Sheet
from gofkit._types.result import LEVEL, pvalue_relation

WIDTH = 79
_INDENT = " " * 12
# The least room for a table's column of sentences.
_FOR_WORDS = 42


def wrap(text: str, lead: str = "") -> str:
    """A paragraph that starts after `lead`, and whose later lines are indented as far."""
    wrapper = textwrap.TextWrapper(WIDTH, lead, " " * len(lead), break_on_hyphens=False)
    return wrapper.fill(wording.inert(text))


def render(sheet: Sheet) -> str:
    answers = [
        title + "\n".join(_block(block, _INDENT) for block in blocks)[len(title) :]
        for title, blocks in sheet.lead.by_title().items()
    ]
    notes = "\n".join(wrap(note, "Note: ") for note in sheet.notes)
    rest = (_block(block, "") for blocks in sheet.sections.values() for block in blocks)
    parts = [wrap(sheet.heading, "gofkit: "), "\n".join(answers), notes, *rest]
    return "\n\n".join(filter(None, parts))


def _block(block: Block, indent: str) -> str:
    if isinstance(block, Grid):
        return _table(block, indent)
    return indent + wording.inert(block) if isinstance(block, Code) else wrap(block, indent)


def _display_width(text: str) -> int:
    """In a terminal, a CJK character takes two columns and a combining accent takes none."""
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in spacing)


def _table(grid: Grid, indent: str) -> str:
    """In aligned columns. A label that leaves no room for its numbers gets a line of its own."""
    rows = dict(enumerate([grid.titles, *grid.rows], -1))  # The titles come before row 0.
    rows = {position: row for position, row in rows.items() if row}
    words = {position: row[-1] if grid.ends_in_words else "" for position, row in rows.items()}
    rows = {position: row[: len(row) - grid.ends_in_words] for position, row in rows.items()}
    widest, *widths = (max(map(_display_width, own)) for own in zip(*rows.values(), strict=True))
    room = WIDTH - len(indent) - 2 * bool(grid.marked) - _FOR_WORDS * grid.ends_in_words
    gap = 2 if widest + sum(widths) + 2 * len(widths) <= room else 1
    label_width, lines = min(widest, max(room - sum(widths) - gap * len(widths), 0)), []
    for position, (label, *cells) in rows.items():
        if _display_width(label) > label_width:
            lines.append(wrap(label, indent))
            label = ""
        line = indent + label + " " * (label_width - _display_width(label))
        line += "".join(cell.rjust(w + gap) for cell, w in zip(cells, widths, strict=True))
        line += " *" if position in grid.marked else "  " * bool(cells)
        lines.append(wrap(words[position], line + " " * (2 - bool(cells))) or line.rstrip())
    return "\n".join(lines)


def render_repair(repair: Mapping[str, Any]) -> str:
    steps, pvalue = repair["steps"], repair["pvalue_after"]
    described = (describe(step["change"], step["gain"], math.nan) for step in steps)
    lines = [wrap(sentence, f"{k:>2}. ") for k, sentence in enumerate(described, 1)]
    if math.isnan(pvalue):
        lines.append("The repaired model could not be tested again, so misfit may remain.")
    else:
        left = "Misfit remains" if pvalue <= LEVEL else "No misfit is found"
        confirm = "Confirm the repair on new rows, as it was chosen on these."
        lines.append(wrap(f"{left} after that (p {pvalue_relation(pvalue)}). {confirm}"))
    if repair["formula"]:
        link = f", with the {repair['link']} link" if repair["link"] else ""
        lines.append(f"New formula{link}:\n  {wording.inert(repair['formula'])}")
    elif repair["term"] and not repair["coefficients"]:
        lines.append("No formula could be written for your model. Add the terms by hand.")
    return "\n".join(lines)
