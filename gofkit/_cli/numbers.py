"""Numbers as people type them: decimal commas, thousands separators and percentages."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from gofkit._numerics.arrays import Array

# A space or an apostrophe between a digit and a group of three digits, as in 1 234 or 1'234.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    decimal, thousands = re.escape(decimal), re.escape(thousands)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)"  # 1234 or 1,234
    mantissa = rf"(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)"  # 12, 12., 12.5 or .5
    return re.compile(rf"[+-]?{mantissa}(?:[eE][+-]?\d+)?", re.ASCII)


# What a number looks like under each decimal mark.
_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _bare(text: str) -> str:
    """The text with an ASCII minus, and without a percent sign or gaps between thousands."""
    return _THOUSANDS_GAP.sub("", text.replace("\u2212", "-").removesuffix("%").strip())


def decimal_marks(text: str) -> str:
    """The decimal marks under which the text is a number: none, one, or both."""
    bare = _bare(text)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare))


def is_ambiguous(text: str) -> bool:
    """Whether it is a number either way, but not the same one, as "1,234" is."""
    return decimal_marks(text) == ".," and ("," in text or "." in text)


def evident_marks(texts: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that is the only possible one for some text, with the first such text."""
    found: dict[str, str] = {}
    for text in texts:
        if ("," in text and "," not in found) or ("." in text and "." not in found):
            marks = decimal_marks(text)
            if len(marks) == 1:
                found.setdefault(marks, text)
    return found


def parse(text: str, mark: str) -> float | None:
    """The number that the text is under this decimal mark, or None."""
    bare = _bare(text)
    if not _NUMBER[mark].fullmatch(bare):
        return None
    plain = bare.replace("," if mark == "." else ".", "").replace(",", ".")
    if text.endswith("%") and "e" not in plain.lower():
        return float(plain + "e-2")  # Exactly the float that the fraction, written out, would be.
    return float(plain) / (100 if text.endswith("%") else 1)


def plain_decimals(cells: Any) -> Array | None:
    """The numbers, if each cell is a gap, or a number as programs write it. This is quick."""
    marks = {decimal_marks(cell) for cell in cells[:100] if isinstance(cell, str)} - {""}
    if not marks:
        return None
    try:
        texts = compute.ascii_trim_whitespace(pa.array(cells, pa.string()))
        texts = compute.if_else(compute.is_in(texts, pa.array(["", "NA"])), None, texts)
        # Unless some cell shows that the point is the decimal mark, 1.234 may be a whole number.
        values = np.array(texts.cast(pa.float64() if "." in marks else pa.int64()), float)
    except (pa.ArrowInvalid, TypeError):
        return None
    return None if np.isinf(values).any() else values
