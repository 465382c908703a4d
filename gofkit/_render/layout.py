"""The one layout of every report, which is then written as text or as a page."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from gofkit._types.contents import Standing


class Grid(NamedTuple):
    """A table with labels in its first column, and numbers in the others."""

    titles: list[str]
    rows: list[list[str]]
    # The positions of the rows that fail.
    marked: Collection[int] = ()
    # Whether the last column holds sentences instead.
    ends_in_words: bool = False

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, str]], marks: Iterable[bool] = ()) -> "Grid":
        """From each row's cells by their titles. A column without any text is left out."""
        rows = list(rows)
        titles = [title for title in rows[0] if any(row[title] for row in rows)]
        marked = {position for position, mark in enumerate(marks) if mark}
        return cls(titles, [[row[title] for title in titles] for row in rows], marked)


class Code(str):
    """Text that is never wrapped, so that it can be pasted."""


Block: TypeAlias = str | Grid


class Lead(NamedTuple):
    """The answers, in the order in which a reader asks. An empty block is left out."""

    verdict: str
    how_much: Sequence[Block] = ()
    where: Sequence[Block] = ()
    what_to_do: Sequence[Block] = ()
    evidence: Sequence[Block] = ()

    def by_title(self) -> dict[str, list[Block]]:
        titles = (name.replace("_", " ").capitalize() for name in self._fields)
        answers = zip(titles, [[self.verdict], *self[1:]], strict=True)
        return {title: shown for title, blocks in answers if (shown := list(filter(None, blocks)))}


@dataclass(frozen=True)
class Sheet:
    """`sections` follow the lead, under their titles. Only a page has the parts `on_request`."""

    heading: str
    standing: Standing | None
    lead: Lead
    notes: Sequence[str]
    sections: Mapping[str, Sequence[Block]]
    on_request: Mapping[str, "Sequence[Block] | Sheet"] = field(default_factory=dict)
