"""Reads JSON in the layouts that pandas, R and web services write, and JSON lines."""

import json
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import pandas as pd

from gofkit._cli.files.table import Names, RawTable, count_named, locate, stored_names
from gofkit._utils.errors import InputError, listing

# An object's first key or its end; or an array's first array, object or string, or its end.
_START = re.compile(r"""(?:\{\s*["'}]|\[\s*[\[\]{"])""")
# What may stand before and between values: blank space, and comment lines.
_SPACE = re.compile(r"(?:[ \t\r\n\ufeff]+|(?://|#)[^\r\n]*)*+")
_LAYOUT = 'Write a list of records, as in [{"y": 0, "p": 0.2}, ...].'


def is_json(text: str) -> bool:
    start = _next_value(text, 0)
    if not _START.match(text, start):
        return False
    # One line of JSON may also be the title of a text table.
    title, _, rest = text[start:].partition("\n")
    if rest[_next_value(rest, 0) :][:1] in ("", "[", "{"):
        return True
    try:
        json.loads(title)
    except (ValueError, RecursionError):
        return True
    return False


def _next_value(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def read_json(text: str, wanted: Names) -> RawTable:
    values, lines = _parse(text)
    frame = _as_frame(values if len(values) > 1 else values[0], wanted)
    positions = locate(list(frame), wanted) if len(frame) else {}
    columns = {name: frame.iloc[:, position] for name, position in positions.items()}
    places = lines[-len(frame) :] if len(values) > 1 else range(1, len(frame) + 1)
    unit = "line" if len(values) > 1 else "record"
    return RawTable(columns, places, unit, has_own_null=True, header=list(frame))


def _parse(text: str) -> tuple[list[Any], list[int]]:
    """Each top-level value, and the line on which it starts."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values, lines = [], []
    line, previous, end = 1, 0, 0
    while (start := _next_value(text, end)) < len(text):
        line, previous = line + text.count("\n", previous, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"Line {error.lineno} is no valid JSON at character {error.colno} ({error.msg}). "
                "Correct it, or write the file again."
            ) from error
        values.append(value)
        lines.append(line)
    return values, lines


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):  # The json module would keep only the last.
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"A JSON object has the key {key!r} twice. Rename or remove one.")
    return fields


def _as_frame(value: Any, wanted: Names) -> pd.DataFrame:
    """The table in one JSON array or object. pandas converts no value to another type."""
    if isinstance(value, list):
        return _from_rows(value)
    as_columns = count_named(value, wanted)
    if as_columns < len(wanted):  # It may be pandas' "split", or have the table under a key.
        names, rows = value.get("columns"), value.get("data")
        if isinstance(names, list) and isinstance(rows, list) and _all_are(list, rows):
            return _from_rows([list(map(str, names)), *rows])
        tables = [key for key, inner in value.items() if _holds_table(inner, wanted)]
        if len(tables) > 1:
            raise InputError(
                f"The JSON keys {listing(tables)} all hold these columns. Save one of them alone."
            )
        if tables:
            return _as_frame(value[tables[0]], wanted)
    if _all_are(dict, value.values()):  # The outer keys name either the columns or the rows.
        within_rows = count_named(_keys(value.values()), wanted)
        if within_rows == as_columns == len(wanted):
            raise InputError(f"The JSON has these names both as rows and as columns. {_LAYOUT}")
        if within_rows > as_columns:
            return _from_rows(list(value.values()))
    if not any(isinstance(cells, list | dict) for cells in value.values()):
        return _from_rows([value])
    names = list(stored_names(list(value), list(wanted)).values())
    columns = {key: own for key, own in value.items() if _shape(own) == _shape(value[names[0]])}
    if not set(names) <= set(columns) or not isinstance(columns[names[0]], list | dict):
        raise InputError(f"The JSON columns {listing(names)} are not of one length. {_LAYOUT}")
    return pd.DataFrame(columns, dtype=object)


def _shape(column: Any) -> object:
    """Columns that are objects may differ in length, as they are paired by their keys."""
    return len(column) if isinstance(column, list) else type(column)


def _from_rows(rows: list[Any]) -> pd.DataFrame:
    """The rows are objects, or else arrays under one that has the names."""
    if _all_are(dict, rows):
        return pd.DataFrame(rows, dtype=object)
    if not (_all_are(list, rows) and _all_are(str, rows[0])):
        raise InputError(f"The JSON has no column names for some or all rows. {_LAYOUT}")
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Record {number} has {len(row)} values for {len(rows[0])} columns. Give it one "
                "for each, with null for a gap."
            )
    return pd.DataFrame(rows[1:], columns=rows[0], dtype=object)


def _all_are(kind: type, values: Collection[Any]) -> bool:
    return all(isinstance(value, kind) for value in values)


def _keys(objects: Collection[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for fields in objects for key in fields))


def _holds_table(value: Any, wanted: Names) -> bool:
    """Whether it is records or columns, with a wanted name among them."""
    if isinstance(value, dict):
        return count_named((k for k, v in value.items() if isinstance(v, list | dict)), wanted) > 0
    are_records = isinstance(value, list) and _all_are(dict, value)
    return are_records and count_named(_keys(value), wanted) > 0
