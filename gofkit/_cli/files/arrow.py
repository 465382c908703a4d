"""Reads Parquet, and Feather or Arrow IPC as a file or a stream."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from gofkit._cli.files.table import Names, RawTable, check_size, stored_names
from gofkit._utils.errors import InputError

STREAM_START = b"\xff\xff\xff\xff"
# Real predictions are not compressed by this factor.
_MOST_RATIO = 20
# One null would turn whole numbers into floats, which cannot tell long identifiers apart.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def read_parquet(content: bytes, wanted: Names) -> RawTable:
    file = parquet.ParquetFile(pa.BufferReader(content))
    names = stored_names(header := file.schema_arrow.names, wanted)
    _check_cells(file.metadata.num_rows * len(names), content)
    table = file.read(columns=sorted(set(names.values())), use_threads=False)
    return replace(from_arrow(table, names), header=header)


def read_feather(content: bytes, wanted: Names) -> RawTable:
    if content.startswith(b"ARROW1"):  # Feather 1 is never compressed.
        from pyarrow import dataset

        file = dataset.IpcFileFormat().make_fragment(pa.py_buffer(content))
        _check_cells(file.count_rows() * len(file.physical_schema), content)
    if content.startswith(STREAM_START):
        table = _read_stream(content)
    else:
        with warnings.catch_warnings(action="ignore"):  # pyarrow remarks on the age of Feather 1.
            table = feather.read_table(pa.BufferReader(content))
    table.validate(full=True)  # Unlike Parquet's, these readers trust the file's offsets.
    return from_arrow(table, stored_names(table.column_names, wanted))


def _read_stream(content: bytes) -> Any:
    """It does not say how many rows it has, so they are counted as they come."""
    source, batches, cells = pa.BufferReader(content), [], 0
    for batch in (stream := pa.ipc.open_stream(source)):
        _check_cells(cells := cells + batch.num_rows * batch.num_columns, content)
        batches.append(batch)
    if source.tell() < len(content):
        raise InputError("More data follow the Arrow stream. Write all rows as one stream.")
    return pa.Table.from_batches(batches, stream.schema)


def _check_cells(cells: int, content: bytes) -> None:
    check_size(8 * cells, "Pass a folder that holds it as Parquet.", _MOST_RATIO * len(content))


def from_arrow(batch: Any, names: dict[str, str], rows_before: int = 0) -> RawTable:
    columns = {name: _as_series(batch.column(stored)) for name, stored in names.items()}
    lines = range(rows_before + 1, rows_before + batch.num_rows + 1)
    return RawTable(columns, lines, "row", has_own_null=True, header=batch.schema.names)


def _as_series(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):  # Old pyarrow cannot convert Polars' unsigned codes.
        column = column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered))
    return column.to_pandas(types_mapper=_EXACT.get if column.null_count else None)
