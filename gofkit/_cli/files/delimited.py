"""Reads a text table: finds what splits its cells, and refuses rows that do not fit the header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise, zip_longest

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gofkit._cli import numbers
from gofkit._cli.files import table
from gofkit._cli.files.table import Header, Names, RawTable, Row, find_header, is_blank
from gofkit._cli.spelling import folded, means_missing
from gofkit._utils.errors import InputError, warn_caller

_DELIMITERS = (",", ";", "\t", "|")
_QUOTED = re.compile(r'"[^"]*"')
_ODD_SPACES = str.maketrans("\t\xa0\u3000", "   ")
# A line of dashes or equals signs, as some programs draw under the header.
_RULE = re.compile(r"[-= ]*(--|==)[-= ]*\s*")
# Fewer distinct whole numbers than this may be a column of data, and not row numbers.
_FEWEST_ROW_NUMBERS = 10
# A quote with spaces between it and a delimiter or the end of the line.
_SPACES_AFTER_QUOTE = re.compile(r'" +(?=[,;|\t\r\n]|$)')
_SAMPLED_ROWS = 2000


def read_text(text: str, wanted: Names) -> RawTable:
    # A stray quote makes one huge cell, which must be read before it can be refused by its line.
    csv.field_size_limit(max(len(text), 1 << 17))
    content = text.encode()
    headers = {mark: find_header(_rows(_lines(content), mark), wanted) for mark in _DELIMITERS}
    delimiter = max(headers, key=lambda mark: headers[mark].score)
    if regular := _read_regular(content, headers[delimiter], delimiter, wanted):
        return regular
    lines = list(_lines(content))
    if not headers[delimiter].matches:
        top = [line.translate(_ODD_SPACES) for line in lines[: table.HEADER_WITHIN]]
        spaced = find_header(_rows(top, " "), wanted)
        if _is_split_by_spaces(lines, spaced, headers[delimiter]):
            return _read_spaced(lines, spaced, wanted)
    return _read_delimited(lines, delimiter, wanted)


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _rows(lines: Iterable[str], delimiter: str, padded: bool = True) -> Iterator[Row]:
    """If the cells are `padded`, the spaces after a delimiter are skipped."""
    if delimiter == " " and padded:  # Spaces at the end of a line start no cell.
        lines = (line.rstrip(" \r\n") + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded), 1
    for row in reader:
        yield start, row
        start = reader.line_num + 1


def _read_regular(content: bytes, header: Header, delimiter: str, wanted: Names) -> RawTable | None:
    """The table, if each line is one full row, as programs write it. Arrow reads that far faster.

    The cells stay text, so they are converted as those of any other file are.
    """
    if header.line != 1 or header.matches < len(wanted):
        return None
    has_quotes = b'"' in content
    if has_quotes and (b'\\"' in content or b' "' in content):
        return None  # Some quote may be escaped or padded.
    names = [str(position) for position in range(len(header.cells))]
    used = {name: names[position] for name, position in table.locate(header.cells, wanted).items()}
    texts = dict.fromkeys(used.values(), pa.string())
    reading = arrow_csv.ReadOptions(column_names=names, use_threads=False)
    parsing = arrow_csv.ParseOptions(
        delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
    )
    as_text = arrow_csv.ConvertOptions(column_types=texts, include_columns=list(texts))
    try:
        parsed = arrow_csv.read_csv(pa.BufferReader(content), reading, parsing, as_text)
    except pa.ArrowInvalid:
        return None
    if has_quotes:
        n_lines, last = max(enumerate(_lines(content), 1))
        if len(parsed) != n_lines or not _is_well_formed([last], delimiter):
            return None  # Some quote is not closed within its line.
    cells = parsed[1:].to_pandas(types_mapper=pd.ArrowDtype)
    if not any((cells[own].str.strip(table.BLANK) != "").all() for own in cells):
        return None  # Some row may be blank.
    columns = {name: cells[own] for name, own in used.items()}
    return RawTable(columns, range(2, len(parsed) + 1), "line", delimiter, header=header.cells)


def _is_split_by_spaces(lines: Sequence[str], spaced: Header, delimited: Header) -> bool:
    if len(spaced.cells) < 2 or not (spaced.matches or len(delimited.cells) == 1):
        return False
    unquoted = _QUOTED.sub("", lines[spaced.line - 1]).strip()
    return not any(mark in unquoted for mark in _DELIMITERS)


def _read_spaced(lines: list[str], header: Header, wanted: Names) -> RawTable:
    start = header.line - 1
    lines = ["\n"] * start + lines[start:]  # A title is blanked, so that lines keep their numbers.
    lines[start] = re.sub("^# ", "  ", lines[start])  # As NumPy's savetxt writes its header.
    if len(lines) > start + 1 and _RULE.fullmatch(lines[start + 1]):
        lines[start + 1] = "\n"
    if _has_single_spaces(lines):
        return _read_delimited(lines, " ", wanted, padded=False)
    lines = [line.expandtabs().translate(_ODD_SPACES) for line in lines]
    rows = _aligned_rows(lines)
    if rows and table.count_named(rows[0][1], wanted) == len(wanted):
        return table.extract(find_header(rows, wanted), rows[1:], wanted, "line")
    return _read_delimited(lines, " ", wanted)


def _has_single_spaces(lines: Sequence[str]) -> bool:
    """Whether one space ends each cell, so that two in a row enclose an empty one."""
    rows = (row for _, row in _rows(lines, " ", padded=False) if any(row))
    header = next(rows)
    return len(header) > 1 and all(header[1:]) and all(len(row) == len(header) for row in rows)


def _read_delimited(
    lines: list[str], delimiter: str, wanted: Names, padded: bool = True
) -> RawTable:
    lines = _with_doubled_quotes(lines, delimiter)
    header = find_header(_rows(lines, delimiter, padded), wanted)

    def body() -> Iterator[Row]:
        return islice(_rows(lines, delimiter, padded), header.position + 1, None)

    if header.cells and any('"' in line for line in lines):
        _refuse_stray_quotes(lines, delimiter, padded, header)
    if _has_row_names(header, body(), lines):
        if delimiter == " " and not lines[header.line - 1].startswith('"'):
            warn_caller(
                "Every row has one cell more than the header, so the first was read as a row "
                "name. If a cell holds a space instead, quote it."
            )
        header = header._replace(cells=["", *header.cells])
    return table.extract(header, _fitting(header, body()), wanted, "line", delimiter=delimiter)


def _fitting(header: Header, body: Iterable[Row]) -> Iterator[Row]:
    """The rows, each of which must have a cell for every name, and no value beyond the header."""
    fewest, most = header.width, len(header.cells)
    for line, row in body:
        if len(row) != most and not all(map(is_blank, row if len(row) < fewest else row[most:])):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {most}. Quote any cell that "
                "holds the delimiter, write NA in empty ones, name every column, and remove lines "
                "that are not data."
            )
        yield line, row


def _has_row_names(header: Header, body: Iterable[Row], lines: list[str]) -> bool:
    """Whether each row starts with a name that has no header cell, as R's write.table has it.

    Without R's quotes, only row numbers tell that from rows with a delimiter too many.
    """
    names, last_is_used = [], False
    quoted = bool(header.cells) and lines[header.line - 1].startswith('"')
    for line, row in body:
        if all(map(is_blank, row)):
            continue
        quoted &= lines[line - 1].startswith('"')
        if len(row) != len(header.cells) + 1 or not (quoted or row[0].isdecimal()):
            return False
        names.append(row[0])
        last_is_used |= not is_blank(row[-1])
    if len(set(names)) < max(len(names), 1 if quoted else _FEWEST_ROW_NUMBERS):
        return False
    if last_is_used:
        return True
    if len(names) >= _FEWEST_ROW_NUMBERS and all(map(str.isdecimal, names)):
        raise InputError(
            "Every row has one cell more than the header: a row name in front, or an empty cell "
            "behind. Add a delimiter to the header on that side."
        )
    return False


def _is_well_formed(lines: Iterable[str], delimiter: str) -> bool:
    """Whether the lines follow RFC 4180, apart from spaces around a quoted cell."""
    trimmed = (_SPACES_AFTER_QUOTE.sub('"', line) for line in lines)
    try:
        for _ in csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _with_doubled_quotes(lines: list[str], delimiter: str) -> list[str]:
    """The lines as RFC 4180 has them, if they escape quotes by a backslash, as R's do."""
    if not any('\\"' in line for line in lines) or _is_well_formed(lines, delimiter):
        return lines
    doubled = [line.replace('\\"', '""') for line in lines]
    return doubled if _is_well_formed(doubled, delimiter) else lines


def _refuse_stray_quotes(lines: list[str], delimiter: str, padded: bool, header: Header) -> None:
    """Refuse a record of several lines if it breaks RFC 4180, or if its lines look like rows."""
    spans, sample, step = [], [], len(lines) // _SAMPLED_ROWS + 1
    # Only a quote that never closes takes in the empty line that is added here.
    rows = chain(_rows([*lines, "\n"], delimiter, padded), [(len(lines) + 2, ())])
    for position, ((first, row), (after, _)) in enumerate(pairwise(rows)):
        if after > first + 1:
            spans.append((first, after - 1))
        if first > header.line and any(row) and position % step == 0:
            sample.append(row)
    columns = zip_longest(*sample, fillvalue="") if spans else ()
    kinds = [set(map(_kind, column)) - {"missing"} for column in columns]
    for first, last in spans:
        record = lines[first - 1 : last]
        split = (line.split(None if delimiter == " " else delimiter) for line in record)
        like_rows = sum(len(cells) >= header.width and _fits(cells, kinds) for cells in split)
        # A header is no row, so one row inside it is one too many.
        if like_rows > (first != header.line) or not _is_well_formed(record, delimiter):
            raise InputError(
                f"Line {first} opens a quote that swallows the rows up to line "
                f"{min(last, len(lines))}. Close or remove it. If those lines are one cell, take "
                "out its line breaks."
            )


def _kind(cell: str) -> str:
    text = folded(cell).strip('"')
    found = [value for mark in ".," if (value := numbers.parse(text, mark)) is not None]
    if not found:
        return "missing" if means_missing(text) else "text"
    return "probability" if any(0 <= value <= 1 for value in found) else "number"


def _fits(cells: list[str], kinds: list[set[str]]) -> bool:
    """Whether most columns of numbers find their kind of cell, counted from either end."""
    fitting = [
        any(_kind(cell) in (*own, "missing") for cell in (cells[j], cells[j - len(kinds)]))
        for j, own in enumerate(kinds)
        if own and "text" not in own and len(cells) > max(j, len(kinds) - j - 1)
    ]
    return all(fitting) or 2 * sum(fitting) > len(fitting)


def _aligned_rows(lines: Sequence[str]) -> list[Row] | None:
    """The header and the rows, cut where every line has a space. None if they are not aligned.

    Unlike a split at each space, this keeps empty cells, and names and labels of several words.
    """
    filled = {number: line.rstrip() for number, line in enumerate(lines, 1) if line.strip()}
    texts = list(filled.values())
    is_padded = any("  " in text or text[0] == " " for text in texts)
    has_quoted_cells = any(text[0] == '"' or ' "' in text for text in texts)
    if len(texts) < 2 or not is_padded or has_quoted_cells:
        return None
    spans = _columns(texts[0], texts[1:])
    if spans is None:
        return None
    return [(number, [text[span].strip() for span in spans]) for number, text in filled.items()]


def _occupied_spans(lines: Sequence[str]) -> list[slice]:
    """The runs of positions at which some line has a character other than a space."""
    positions = zip_longest(*lines, fillvalue=" ")
    occupied = "".join(" " if set(characters) == {" "} else "x" for characters in positions)
    return [slice(*run.span()) for run in re.finditer("x+", occupied)]


def _columns(header: str, body: Sequence[str]) -> list[slice] | None:
    """The span of each column, or None if that is unclear.

    A span with a name but no cells, or with cells but no name, is one word of a longer name or
    label. It is joined to the span that is one space away.
    """
    spans = _occupied_spans([header, *body])
    position = 0
    while position < len(spans):
        span = spans[position]
        name, cells = header[span].strip(), [line[span].strip() for line in body]
        are_row_names = position == 0 and not name and len(set(cells)) == len(cells)
        if are_row_names or (name and any(cells)):
            position += 1
            continue
        joins_left = position > 0 and span.start - spans[position - 1].stop == 1
        joins_right = position + 1 < len(spans) and spans[position + 1].start - span.stop == 1
        if joins_left and joins_right:
            left, right = spans[position - 1], spans[position + 1]
            joins_left, joins_right = _likelier_side(header, body, left, right, any(cells))
        if joins_left == joins_right:
            return None
        if joins_left:
            position -= 1
        joined = slice(spans[position].start, spans[position + 1].stop)
        if all(_is_several_numbers(line[joined]) for line in body):
            return None  # These are columns of their own, under a header that is out of line.
        spans[position : position + 2] = [joined]
    return spans


def _likelier_side(
    header: str, body: Sequence[str], left: slice, right: slice, is_in_cells: bool
) -> tuple[bool, bool]:
    """Whether a word between two spans belongs to the left one, and whether to the right one."""

    def holds_text(span: slice) -> bool:
        cells = [cell for line in body if not means_missing(cell := line[span].strip())]
        return not all(map(numbers.decimal_marks, cells))

    if is_in_cells and holds_text(left) != holds_text(right):
        return holds_text(left), holds_text(right)
    # A short cell leaves room on the side to which a long one would grow.
    lines = [line.ljust(right.stop) for line in (header, *body)]
    left_grows = any(line[left].strip() and line[left][-1] == " " for line in lines)
    right_grows = any(line[right].strip() and line[right][0] == " " for line in lines)
    if left_grows == right_grows:  # Lines of one length are aligned on the right.
        return False, all(len(line) == len(header) for line in body)
    return left_grows, right_grows


def _is_several_numbers(text: str) -> bool:
    words = text.split()
    return len(words) > 1 and all(map(numbers.decimal_marks, words))
