"""A folder of Parquet files, read in batches."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
from pyarrow import fs, parquet

from gofkit._cli.cells import Column
from gofkit._cli.columns import convert, covariate_frame
from gofkit._cli.files.arrow import from_arrow
from gofkit._cli.files.table import RawTable, refusing_damage, stored_names
from gofkit._cli.outcome import read_outcome
from gofkit._cli.spelling import folded
from gofkit._rows.outcome import event_name
from gofkit._streaming.passes import Summary, add
from gofkit._utils.errors import InputError, restating, warn_caller
from gofkit._utils.workers import counter

_BATCH_ROWS = 1 << 19
_REFUSED = ("formula", "cluster", "sampling_weights", "strata", "time", "horizon")
# The spellings of so many labels are remembered. A column of identifiers would never end.
_MOST_LABELS = 100_000
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
# These formats keep the files of earlier versions. For each, the path by which it is recognised,
# and the way to read its current rows.
_VERSIONED = {
    "a Delta table": ("_delta_log", "deltalake.DeltaTable(path).to_pandas()"),
    "an Iceberg table": ("metadata/*.metadata.json*", "pyiceberg's table.scan().to_pandas()"),
    "a Hudi table": (".hoodie", "a snapshot query"),
}


class Folder:
    """The columns `wanted`, as a `Source`. `variables` are the covariates among them."""

    def __init__(self, flags: Namespace, wanted: list[str], variables: dict[str, bool]) -> None:
        refused = [f"--{flag.replace('_', '-')}" for flag in _REFUSED if getattr(flags, flag)]
        refused += ["several --prob"] * (len(flags.prob or ()) > 1)
        refused += ["--by beside --covariates"] * bool(flags.by and flags.covariates)
        if refused:
            raise InputError(
                f"A folder is read in batches, which allows no {', '.join(refused)}. Pass one "
                "model's predictions for independent holdout rows, or a single file."
            )
        self._flags, self._wanted, self._variables = flags, wanted, variables
        self._files, self._spellings = _files_with_keys(flags.data), dict[tuple[Any, str], str]()
        self.event: str | None = None

    def total(self, summary: Summary) -> tuple[Any, ...]:
        with counter("auto", "rows") as count:
            return self._total(summary, count)

    def _total(self, summary: Summary, count: Callable[[int], Any]) -> tuple[Any, ...]:
        flags, labels, total = self._flags, set[Any](), tuple[Any, ...]()
        for path, keys in self._files:
            with restating(InputError, f"{path}: "):
                with refusing_damage("Parquet file"):
                    for table in _batches(path, keys, self._wanted):
                        rows = convert(table, flags, flags.outcome, self._variables)
                        data = replace(rows.data, X=covariate_frame(rows, self._variables))
                        self._refuse_two_spellings(data.X if data.by is None else data.by)
                        total = add(total, summary(data, rows.dropped))
                        count(len(table.columns[flags.outcome]))
                        if flags.trials is None:
                            labels |= set(table.columns[flags.outcome].dropna().unique().tolist())
                self.event = event_name(_event_among(labels, flags) if labels else None)
        if not total:
            raise InputError(f"{flags.data} has no rows. Pass files with data.")
        return total

    def _refuse_two_spellings(self, table: pd.DataFrame | None) -> None:
        """Two spellings are one label within a batch, so they must not be two between batches."""
        if table is None or self._flags.keep_case:
            return
        for name, column in table.items():
            labels = column.unique() if column.dtype.kind == "O" else ()
            for label in (own for own in labels[:_MOST_LABELS] if isinstance(own, str)):
                if (other := self._spellings.get((name, folded(label)), label)) != label:
                    raise InputError(
                        f"The files spell a label both {other!r} and {label!r}. Spell it one way, "
                        "or pass --keep-case."
                    )
                if len(self._spellings) < _MOST_LABELS:
                    self._spellings[name, folded(label)] = label


def _event_among(labels: set[Any], flags: Namespace) -> str | None:
    """The event's label. The outcomes of all batches so far must be valid in one table."""
    table = RawTable({flags.outcome: sorted(labels, key=str)}, range(1, len(labels) + 1), "label")
    with restating(InputError, "With the files before it: "):
        return read_outcome(Column(table, flags.outcome, flags), flags.pos_label).event


def _batches(path: str, keys: dict[str, Any], wanted: list[str]) -> Iterator[RawTable]:
    with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        in_file = file.schema_arrow.names
        names = stored_names([*in_file, *(key for key in keys if key not in in_file)], wanted)
        columns = {name: stored for name, stored in names.items() if stored in in_file}
        constants = {name: keys[stored] for name, stored in names.items() if name not in columns}
        rows_before = 0
        for batch in file.iter_batches(_BATCH_ROWS, columns=sorted(set(columns.values()))):
            table = from_arrow(batch, columns, rows_before)
            for name, value in constants.items():
                table.columns[name] = pd.Series([value], dtype="category").repeat(batch.num_rows)
            rows_before += batch.num_rows
            yield table


def _files_with_keys(folder: str) -> list[tuple[str, dict[str, str | None]]]:
    """The path of each file, and its value of each key. A value stays text, so 01 is not 1.

    Names that start with . or _ are skipped: writers use them for markers such as _SUCCESS.
    """
    root = Path(folder).absolute()
    found = fs.LocalFileSystem().get_file_info(fs.FileSelector(str(root), recursive=True))
    paths = (Path(entry.path).relative_to(root) for entry in found if entry.is_file)
    files = sorted(p for p in paths if not any(name.startswith((".", "_")) for name in p.parts))
    below = {root / parent for file in files for parent in file.parents}
    for place in sorted({*below, *_tables_around(root.resolve())}):
        _refuse_versioned_table(place)
        files = _committed(files, root, place)
    if not files:
        raise InputError(f"{folder} holds no files. Pass a folder of Parquet files.")
    keys = [_keys(file) for file in files]
    absent = dict.fromkeys(name for own in keys for name in own)
    return [(str(root / file), absent | own) for file, own in zip(files, keys, strict=True)]


def _committed(files: list[Path], root: Path, place: Path) -> list[Path]:
    """A Spark stream that writes to this place logs its files. Others are from failed batches."""
    if not (log := place / "_spark_metadata").is_dir():
        return files
    entries = "".join(entry.read_text("utf-8") for entry in log.glob("[0-9]*"))
    names = set(map(unquote, re.findall(r'([^/"]+)"', entries)))
    unlogged = (file for file in files if file.name not in names)
    if failed := {file for file in unlogged if place.resolve() in (root / file).resolve().parents}:
        warn_caller(f"Files that the Spark stream has not committed are left out: {len(failed):,}.")
    return [file for file in files if file not in failed]


def _keys(file: Path) -> dict[str, str | None]:
    pairs = (name.split("=", 1) for name in file.parent.parts if "=" in name)
    return {unquote(key): None if value == _NULL_KEY else unquote(value) for key, value in pairs}


def _tables_around(folder: Path) -> list[Path]:
    """This folder, and those of which it may be a partition."""
    inner = takewhile(lambda p: "=" in p.name or p.name == "data", [folder, *folder.parents])
    return [folder, *(place.parent for place in inner)]


def _refuse_versioned_table(folder: Path) -> None:
    for kind, (marker, reader) in _VERSIONED.items():
        if any(folder.glob(marker)):
            raise InputError(
                f"{folder} is {kind}, whose files include rows that were deleted or replaced. "
                f"Read its current rows with {reader}, and save those as Parquet."
            )
