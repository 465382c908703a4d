"""Reads a table from a file as people really save it. Text stays text."""

from gofkit._cli.files.arrow import from_arrow, parquet_names
from gofkit._cli.files.reader import read_table
from gofkit._cli.files.table import RawTable, locate
from gofkit._cli.spelling import tidy

__all__ = ["RawTable", "from_arrow", "locate", "parquet_names", "read_table", "tidy"]
