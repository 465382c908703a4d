"""Reads a sheet of an xlsx workbook."""

import hashlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

from gofkit._cli.files.content import unpack
from gofkit._cli.files.table import Names, RawTable, Row, extract, find_header
from gofkit._cli.spelling import folded
from gofkit._utils.errors import InputError, suggestion


def read_workbook(content: bytes, wanted: Names, sheet: str | None) -> RawTable:
    with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it skips.
        sheets = _sheets(content)
        headers = {title: find_header(_rows(page), wanted) for title, page in sheets.items()}
        if sheet is None:
            complete = [title for title in sheets if headers[title].matches == len(wanted)]
            if len(complete) > 1:
                raise InputError(f"The sheets {complete} all have these columns. Pass --sheet.")
            title = max(sheets, key=lambda title: headers[title].matches)
        elif not (title := next((t for t in sheets if folded(t) == folded(sheet)), "")):
            raise InputError(f"There is no sheet {sheet!r}. {suggestion(sheet, sheets)}")
        header = headers[title]
        # An empty cell that has a format would widen its row, up to 16,384 cells.
        rows = _rows(sheets[title], header.line + 1, header.width)
        filled = (row for row in rows if set(row[1]) != {None})
        return extract(header, filled, wanted, "row", sheet=title)


def sheet_digest(content: bytes, title: str) -> str:
    """The key by which the monitor of release 0.2 knew a sheet: the hash of (title, rows)."""
    digest = hashlib.sha256(f"({title!a}, [".encode())
    with warnings.catch_warnings(action="ignore"):
        for row in _rows(_sheets(unpack(content))[title]):
            digest.update(f"{', ' * (row[0] > 1)}{row!a}".encode())
    digest.update(b"])")
    return digest.hexdigest()


def _sheets(content: bytes) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if not book.worksheets:
        raise InputError("No sheet can be read. Save it as an Excel Workbook, not Strict Open XML.")
    return {page.title: page for page in book.worksheets}


def _rows(page: Any, first: int = 1, width: int | None = None) -> Iterator[Row]:
    page.reset_dimensions()  # Some writers understate them, which would lose rows.
    return enumerate(page.iter_rows(min_row=first, max_col=width, values_only=True), first)
