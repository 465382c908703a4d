"""What all readers share: the table that they return, and finding its header and columns."""

import contextlib
import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gofkit._cli.spelling import folded, tidy
from gofkit._utils.errors import InputError, suggestion

_MOST_BYTES = 1 << 30
# The header is looked for in so many rows at the top.
HEADER_WITHIN = 100
BLANK = " \t\r\n\xa0\u3000\ufeff"
# The columns that the flags ask for.
Names = Collection[str]
# A row's first line, and its cells.
Row = tuple[int, Sequence[Any]]


@dataclass(frozen=True)
class RawTable:
    """The wanted columns under the names that were asked for, and where each row stands."""

    # Each is a list or a pandas series, of the values that the file has.
    columns: dict[str, Any]
    # The place of each row in the file, and its unit: "line", "row" or "record".
    lines: Any
    unit: str
    delimiter: str | None = None
    # For each column with value labels, the label of each code.
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    # Whether the format can mark a value as missing, so that a word such as NA can be a label.
    has_own_null: bool = False
    # The names of all the file's columns, and the title of its sheet.
    header: Sequence[Any] = ()
    sheet: str | None = None

    def where(self, row: int) -> str:
        """The row's place in the file, such as "line 7"."""
        return f"{self.unit} {self.lines[row]}"


class WithTheRest(tuple[str, ...]):
    """Wanted columns, with which all others are read that have a name of their own."""


def locate(header: Sequence[Any], wanted: Iterable[str]) -> dict[str, int]:
    """The position of each wanted column. Letter case counts only where it tells two apart."""
    names = ["" if cell is None else tidy(cell) for cell in header]
    positions = {}
    for name in wanted:
        found = [j for j, other in enumerate(names) if other == tidy(name)]
        found = found or [j for j, other in enumerate(names) if folded(other) == folded(name)]
        if not found:
            hint = suggestion(name, filter(None, names))
            raise InputError(f"There is no column {name!r}. {hint}")
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        positions[name] = found[0]
    if isinstance(wanted, WithTheRest):
        uses = Counter(map(folded, names))
        rest = {folded(n): j for j, n in enumerate(names) if n and uses[folded(n)] == 1}
        positions |= {name: j for name, j in rest.items() if j not in positions.values()}
    return positions


def stored_names(names: Sequence[str], wanted: Iterable[str]) -> dict[str, str]:
    """The file's own spelling of each wanted column."""
    return {name: names[position] for name, position in locate(names, wanted).items()}


def count_named(header: Iterable[Any], wanted: Iterable[str]) -> int:
    """How many of the wanted columns the header names."""
    names = set(map(folded, header))
    return sum(folded(name) in names for name in wanted)


@contextlib.contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Libraries raise errors of all kinds for a damaged file. Too little memory is no damage."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        is_text = re.search("decode|encoding", str(error))
        remedy = "Pass its --encoding." if is_text else "Copy it again, or save the table as CSV."
        raise InputError(f"The {kind} is damaged, or cannot be read ({error}). {remedy}") from error


def check_size(unpacked: int, remedy: str, allowance: int = 0) -> None:
    """A small file must not fill the memory. One that is large itself may get an `allowance`."""
    if unpacked > max(_MOST_BYTES, allowance):
        raise InputError(f"The file unpacks to more than {_MOST_BYTES / 2**30:g} GiB. {remedy}")


class Header(NamedTuple):
    """A row that may be the header."""

    # Its place among the rows, from 0, and its line in the file, from 1.
    position: int
    line: int
    cells: Sequence[Any]
    # How many of the wanted columns it names, and how many of its cells have letters.
    matches: int
    words: int

    @property
    def score(self) -> tuple[int, int]:
        return self.matches, self.words

    @property
    def width(self) -> int:
        """The number of cells up to the last name."""
        return max((j + 1 for j, cell in enumerate(self.cells) if not is_blank(cell)), default=0)


def find_header(rows: Iterable[Row], wanted: Names) -> Header:
    """The first row that names most of the wanted columns. Without any row, it has no cells."""
    best = Header(position=-1, line=0, cells=(), matches=0, words=0)
    for position, (line, row) in enumerate(islice(rows, HEADER_WITHIN)):
        names = {folded(cell) for cell in row if not is_blank(cell)}
        words = sum(any(map(str.isalpha, name)) for name in names)
        header = Header(position, line, row, count_named(names, wanted), words)
        if names and (not best.cells or header.score > best.score):
            best = header
        if header.matches == len(wanted):
            break
    return best


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(BLANK))


def extract(
    header: Header, body: Iterable[Row], wanted: Names, unit: str, **about: Any
) -> RawTable:
    """The wanted columns of the rows that are not empty."""
    if not header.cells:
        raise InputError("The file is empty. Pass a table with a header row.")
    positions = locate(header.cells, wanted)
    columns: dict[str, Any] = {name: [] for name in positions}
    targets = [(columns[name], position) for name, position in positions.items()]
    lines = array("q")
    for line, row in body:
        if not all(map(is_blank, row)):
            lines.append(line)
            for cells, position in targets:
                cells.append(row[position] if position < len(row) else None)
    return RawTable(columns, np.asarray(lines), unit, header=header.cells, **about)
