"""Numbers as people type them: decimal commas, thousands separators and percentages."""

import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_SHAPE = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def _bare(text: str) -> str:
    return _SPACES.sub("", text.replace("\u2212", "-").removesuffix("%").strip())


def decimal_marks(text: str) -> str:
    """The decimal marks under which the text is a number: none, one, or both."""
    bare = _bare(text)
    return "".join(mark for mark, shape in _SHAPE.items() if shape.fullmatch(bare))


def is_ambiguous(text: str) -> bool:
    """Whether it is a number either way, but not the same one, as "1,234" is."""
    return decimal_marks(text) == ".," and ("," in text or "." in text)


def evident_marks(texts: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some text allows alone, with the first such text."""
    found: dict[str, str] = {}
    for text in texts:
        if ("," in text and "," not in found) or ("." in text and "." not in found):
            marks = decimal_marks(text)
            if len(marks) == 1:
                found.setdefault(marks, text)
    return found


def parse(text: str, mark: str) -> float | None:
    bare = _bare(text)
    if not _SHAPE[mark].fullmatch(bare):
        return None
    plain = bare.replace("," if mark == "." else ".", "").replace(",", ".")
    if text.endswith("%") and "e" not in plain.lower():
        return float(plain + "e-2")  # Exactly the float that the fraction, written out, would be.
    return float(plain) / (100 if text.endswith("%") else 1)
