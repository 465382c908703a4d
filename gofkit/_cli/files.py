"""Reads a table from CSV, TSV, xlsx or Parquet, as people really save them. Cells stay text."""

import codecs
import csv
import io
import sys
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gofkit._errors import GofkitWarning, InputError, suggestion

_DELIMITERS = (",", ";", "\t", "|")
_HEADER_WITHIN = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_Row = tuple[int, Sequence[Any]]


@dataclass(frozen=True)
class RawTable:
    """The wanted columns under the names that were asked for, and where each row stands."""

    columns: dict[str, Any]
    lines: Sequence[int]
    unit: str
    delimiter: str | None = None


def tidy(text: object) -> str:
    """Text without stray, doubled or invisible spaces."""
    visible = str(text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def locate(header: Sequence[Any], wanted: Iterable[str]) -> dict[str, int]:
    """The position of each wanted column. Letter case counts only where it tells two apart."""
    names = ["" if cell is None else tidy(cell) for cell in header]
    positions = {}
    for name in wanted:
        found = [j for j, other in enumerate(names) if other == tidy(name)]
        found = found or [j for j, other in enumerate(names) if _same(other, name)]
        if not found:
            raise InputError(
                f"There is no column {name!r}. {suggestion(name, filter(None, names))}"
            )
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        positions[name] = found[0]
    return positions


def _same(one: object, other: str) -> bool:
    return tidy(one).casefold() == tidy(other).casefold()


def read_table(
    source: str, wanted: Collection[str], encoding: str | None, sheet: str | None
) -> RawTable:
    content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, wanted, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but the file is not an xlsx workbook. Omit it.")
    if content.startswith(b"PAR1"):
        return _read_parquet(content, wanted)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            "The file is compressed, encrypted or in the old xls format. Save it as CSV or xlsx."
        )
    text = _decode(content, encoding)
    if "\0" in text:
        raise InputError("The file is not text, xlsx or Parquet. If it is text, pass --encoding.")
    return _read_text(text, wanted)


def _decode(content: bytes, encoding: str | None) -> str:
    marked = (name for mark, name in _MARKS if content.startswith(mark))
    encoding = encoding or next(marked, None)
    start = content[:400]
    if encoding is None and 4 * start.count(0) > len(start):  # UTF-16 without its mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        try:
            return content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding is not None:
                raise
        text = content.decode("cp1252")
        warnings.warn("The file is not UTF-8, and was read as cp1252.", GofkitWarning, stacklevel=1)
        return text
    except (UnicodeError, LookupError) as error:
        raise InputError(f"The file cannot be decoded ({error}). Pass its --encoding.") from error


def _read_text(text: str, wanted: Collection[str]) -> RawTable:
    def rows(delimiter: str) -> Iterator[_Row]:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"Line {reader.line_num}: {error}. Close the open quote.") from error

    text = text.removesuffix("\x1a")
    csv.field_size_limit(max(len(text), 1 << 17))
    delimiter = max(_DELIMITERS, key=lambda mark: _find_header(rows(mark), wanted)[0])
    columns, lines = _extract(lambda: rows(delimiter), wanted, ragged=False)
    if '"' in text:
        _refuse_stray_quotes(text, delimiter)
    return RawTable(columns, lines, "line", delimiter)


def _refuse_stray_quotes(text: str, delimiter: str) -> None:
    """A stray quote swallows all rows up to the next one into a cell, and csv sees no error."""
    ended = io.StringIO(text + "\nend\n", newline="")
    reader, start = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 1
    for row in reader:
        for cell in row if reader.line_num > start else ():
            breaks = len([line for line in cell.splitlines()[1:] if line])
            like_rows = cell.count(delimiter) >= breaks * (len(row) - 1) > 0
            if cell.endswith("\nend\n") or (like_rows and any(map(str.isdigit, cell))):
                raise InputError(
                    f"Line {start} opens a quote that swallows later rows. Close or remove it."
                )
        start = reader.line_num + 1


def _find_header(rows: Iterable[_Row], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """The first row that names most of the wanted columns: how well it does, and its position."""
    best, position = (0, 0), -1
    for number, (_, row) in enumerate(islice(rows, _HEADER_WITHIN)):
        cells = {tidy(cell).casefold() for cell in row if not _is_blank(cell)}
        matches = sum(tidy(name).casefold() in cells for name in wanted)
        words = sum(any(c.isalpha() for c in cell) for cell in cells)
        score = (matches, words)
        if cells and (position < 0 or score > best):
            best, position = score, number
        if matches == len(wanted):
            break
    return best, position


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(" \t\r\n\xa0\ufeff"))


def _has_row_names(header: Sequence[Any], body: Iterable[_Row]) -> bool:
    """Whether each row starts with a name that has no header cell, as R's write.table has it."""
    names, last_is_used = [], False
    for _, row in body:
        if row and (len(row) != len(header) + 1 or not row[0].isdecimal()):
            return False
        if row:
            names.append(row[0])
            last_is_used |= not _is_blank(row[-1])
    if len(set(names)) < max(len(names), 10):
        return False
    if not last_is_used:
        raise InputError(
            "Every row has one cell more than the header: a row name in front, or an empty cell "
            "behind. Add a delimiter to the header on that side."
        )
    return True


def _extract(
    rows: Callable[[], Iterator[_Row]], wanted: Collection[str], ragged: bool
) -> tuple[dict[str, Any], list[int]]:
    start = _find_header(rows(), wanted)[1]
    if start < 0:
        raise InputError("The file is empty. Pass a table with a header row.")
    body = islice(rows(), start, None)
    header = next(body)[1]
    if not ragged and _has_row_names(header, islice(rows(), start + 1, None)):
        header = ["", *header]
    positions = locate(header, wanted)
    named = max(j for j, cell in enumerate(header) if not _is_blank(cell)) + 1
    columns: dict[str, Any] = {name: [] for name in positions}
    lines = []
    for line, row in body:
        if all(map(_is_blank, row)):
            continue
        if not ragged and (len(row) < named or not all(map(_is_blank, row[len(header) :]))):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {len(header)}. Quote any "
                "cell that holds the delimiter, and remove lines that are not data."
            )
        lines.append(line)
        for name, position in positions.items():
            columns[name].append(row[position] if position < len(row) else None)
    if not lines:
        raise InputError("The file has a header but no rows. Pass a table with data.")
    return columns, lines


def _read_workbook(content: bytes, wanted: Collection[str], sheet: str | None) -> RawTable:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles that it skips.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # Some writers understate them, which would lose rows.
                sheets[page.title] = list(enumerate(page.iter_rows(values_only=True), 1))
    except Exception as error:
        raise InputError(
            f"The file is no readable xlsx workbook ({error}). Save it again, or unzip it."
        ) from error
    if sheet is None:
        matches = {title: _find_header(rows, wanted)[0][0] for title, rows in sheets.items()}
        complete = [title for title in sheets if matches[title] == len(wanted)]
        if len(complete) > 1:
            raise InputError(f"The sheets {complete} all have these columns. Choose with --sheet.")
        title = max(matches, key=matches.__getitem__)
    else:
        title = next((title for title in sheets if _same(title, sheet)), "")
        if not title:
            raise InputError(f"There is no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    columns, lines = _extract(lambda: iter(sheets[title]), wanted, ragged=True)
    return RawTable(columns, lines, "row")


def _read_parquet(content: bytes, wanted: Collection[str]) -> RawTable:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        names = parquet_names(file, wanted)
        return from_arrow(file.read(columns=sorted(set(names.values()))), names, 0)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Write it again.") from error


def parquet_names(file: Any, wanted: Collection[str]) -> dict[str, str]:
    """The file's own spelling of each wanted column."""
    names = file.schema_arrow.names
    return {name: names[position] for name, position in locate(names, wanted).items()}


def from_arrow(batch: Any, names: dict[str, str], rows_before: int) -> RawTable:
    columns = {name: batch.column(stored).to_pandas() for name, stored in names.items()}
    return RawTable(columns, range(rows_before + 1, rows_before + batch.num_rows + 1), "row")
