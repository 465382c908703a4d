"""Reads Parquet, and Feather or Arrow IPC as a file or a stream."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from gofkit._cli.files.table import RawTable, check_size, stored_names
from gofkit._utils.errors import InputError

STREAM_START = b"\xff\xff\xff\xff"
# Real predictions are not compressed by this factor.
_MOST_RATIO = 20
# One null would turn whole numbers into floats, which cannot tell long identifiers apart.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def read_parquet(content: bytes, wanted: Collection[str]) -> RawTable:
    file = parquet.ParquetFile(pa.BufferReader(content))
    names = stored_names(header := file.schema_arrow.names, wanted)
    size = 8 * file.metadata.num_rows * len(names)
    check_size(size, "Pass a folder that holds this file.", _MOST_RATIO * len(content))
    table = file.read(columns=sorted(set(names.values())), use_threads=False)
    return replace(from_arrow(table, names), header=header)


def read_feather(content: bytes, wanted: Collection[str]) -> RawTable:
    source = pa.BufferReader(content)
    if content.startswith(b"FEA1"):  # This format is never compressed.
        with warnings.catch_warnings(action="ignore"):  # pyarrow remarks on its age.
            table = feather.read_table(source)
    elif content.startswith(STREAM_START):
        stream = pa.ipc.open_stream(source)
        table = _within_limit(stream, stream.schema, len(content))
        if source.tell() < len(content):
            raise InputError("More data follow the Arrow stream. Write all rows as one stream.")
    else:
        file = pa.ipc.open_file(source)
        batches = map(file.get_batch, range(file.num_record_batches))
        table = _within_limit(batches, file.schema, len(content))
    table.validate(full=True)  # Unlike Parquet's, these readers trust the file's offsets.
    return from_arrow(table, stored_names(table.column_names, wanted))


def _within_limit(batches: Iterable[Any], schema: Any, file_size: int) -> Any:
    kept, size = [], 0
    for batch in batches:
        size += batch.num_rows * batch.num_columns * 8
        check_size(size, "Save it as Parquet, and pass its folder.", _MOST_RATIO * file_size)
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def from_arrow(batch: Any, names: dict[str, str], rows_before: int = 0) -> RawTable:
    columns = {name: _as_series(batch.column(stored)) for name, stored in names.items()}
    lines = range(rows_before + 1, rows_before + batch.num_rows + 1)
    return RawTable(columns, lines, "row", has_own_null=True, header=batch.schema.names)


def _as_series(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):  # Old pyarrow cannot convert Polars' unsigned codes.
        column = column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered))
    return column.to_pandas(types_mapper=_EXACT.get if column.null_count else None)
