"""Reads a table from a file as people really save it. Text stays text."""

from gofkit._cli.files.arrow import from_arrow
from gofkit._cli.files.reader import read_table
from gofkit._cli.files.table import RawTable, stored_names

__all__ = ["RawTable", "from_arrow", "read_table", "stored_names"]
