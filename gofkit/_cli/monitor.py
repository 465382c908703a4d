"""`gofkit monitor`: adds a file to a saved Monitor, whole and once, or not at all."""

import hashlib
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from gofkit._cli.cells import Column, code_text
from gofkit._cli.columns import check_whole_file, convert, covariate_frame, covariates_of
from gofkit._cli.files.reader import content_of, read_table
from gofkit._cli.files.table import RawTable, WithTheRest
from gofkit._cli.files.workbook import sheet_digest
from gofkit._cli.spelling import folded
from gofkit._render.atomic_write import write_whole
from gofkit._render.wording import inert
from gofkit._streaming.monitor import Monitor, SeenBefore, state_of
from gofkit._utils.errors import InputError, warn_caller

# A file with fewer rows may by chance start as another one does.
_FEWEST_KNOWN_ROWS = 10
_OLD_DIGITS = 20
_SETTINGS = ("alpha", "tolerance", "relative_tolerance")


def updated(flags: Namespace) -> Monitor:
    state = flags.state.resolve()
    if not state.parent.is_dir():
        raise InputError(f"{flags.state} cannot be written. Name a file in an existing folder.")
    if not Path(flags.data).is_file():
        raise InputError(f"{flags.data} is not a file. Pass one batch, saved as a table.")
    # Two runs at once would each lose the other's batch. The state itself gets replaced, so the
    # lock is an empty file beside it, which any account that shares the state can take.
    with FileLock(state.with_name(f".{state.name}.lock"), mode=0o666):
        monitor = _opened(state, flags)
        try:
            _add_batch(monitor, flags)
        except SeenBefore:
            warn_caller(f"The rows of {flags.data} have been counted already, and are skipped.")
        else:
            write_whole(state, monitor.to_json().encode())
    return monitor


def _opened(state: Path, flags: Namespace) -> Monitor:
    given = {name: value for name in _SETTINGS if (value := getattr(flags, name)) is not None}
    if not state.exists():
        return Monitor(**given)
    try:
        monitor = Monitor.from_json(state.read_bytes())
    except InputError as error:
        hint = "It is left as it is. Name the state before the batch, or restore an earlier copy."
        raise InputError(f"{flags.state}: {str(error).split('. ')[0]}. {hint}") from error
    for name, value in given.items():
        if value != (own := getattr(monitor, name)):
            raise InputError(
                f"{flags.state} was started with {name} = {own}, which cannot change. Omit "
                f"--{name.replace('_', '-')}, or start a new state."
            )
    return monitor


def _add_batch(monitor: Monitor, flags: Namespace) -> None:
    variables = covariates_of(flags)
    named = filter(None, [flags.outcome, *flags.prob, flags.weights, flags.trials, *variables])
    wanted = WithTheRest(dict.fromkeys(named))
    with content_of(flags.data) as content:
        table = read_table(content, wanted, flags.encoding, flags.sheet)
        keys = _new_keys(state_of(monitor).keys, content, table, flags)
    table = replace(table, columns={name: table.columns[name] for name in wanted})
    rows = convert(table, flags, flags.outcome, variables)
    check_whole_file(rows)
    data, X, event = rows.data, covariate_frame(rows, variables), rows.event and folded(rows.event)
    # The state keeps both labels, so that it notices a third in a later batch.
    y = np.where(data.y, event, folded(rows.non_event)) if event else data.y
    if X is not None and (watch := state_of(monitor).watch) and not flags.keep_case:
        X = _spelled_as_before(X, {own.name: own.labels for own in watch.sums.grid if own.labels})
    monitor.update(y, data.p, X=X, weights=data.weights, trials=data.trials, pos_label=event)
    state, name = state_of(monitor), ", ".join(filter(None, [Path(flags.data).name, flags.sheet]))
    state.names[monitor.batches] = inert(name)
    state.keys.update(keys)
    state.dropped += rows.dropped


def _spelled_as_before(X: pd.DataFrame, levels: dict[str, Any]) -> pd.DataFrame:
    for name in levels.keys() & set(X):
        known = {folded(label): label for label in levels[name] if isinstance(label, str)}
        usual = {own: known.get(folded(own), own) for own in X[name].dropna().unique()}
        X = X.assign(**{name: X[name].map(usual)})
    return X


def _new_keys(known: set[str], content: bytes, table: RawTable, flags: Namespace) -> list[str]:
    """The keys by which these rows are known in any format. It raises if some were counted."""
    hashes, are_distinct = _running_hashes(table, flags)
    if f"rows:{hashes[-1]}" in known or _has_old_key(known, content, table, flags):
        raise SeenBefore
    if counted := [row + 1 for row, start in enumerate(hashes[:-1]) if f"start:{start}" in known]:
        raise InputError(
            f"The rows up to {table.where(counted[-1])} have been counted already, before the file "
            "grew. Pass only the rows after that, under the same header."
        )
    # The start leaves out the last row, which may be half written.
    starts = [f"start:{hashes[-2]}"] if are_distinct and len(hashes) >= _FEWEST_KNOWN_ROWS else []
    return [f"rows:{hashes[-1]}", *starts]


def _has_old_key(known: set[str], content: bytes, table: RawTable, flags: Namespace) -> bool:
    """Earlier releases knew a batch by the digest of its file, or of its sheet."""
    old = {key for key in known if ":" not in key}
    if hashlib.sha256(content).hexdigest()[:_OLD_DIGITS] not in old:
        return bool(old and table.sheet and sheet_digest(content, table.sheet)[:_OLD_DIGITS] in old)
    if flags.sheet is not None:
        raise InputError(
            f"One sheet of {flags.data} has been counted, and the state does not say which. If it "
            f"was not {flags.sheet!r}, save that sheet as a file of its own."
        )
    return True


def _running_hashes(table: RawTable, flags: Namespace) -> tuple[list[int], bool]:
    """A hash of the first k rows for each k, and whether some column tells the rows apart.

    Every column counts, since two batches may differ only in a date or an identifier. Rows that
    nothing tells apart could be the same by chance, so their order counts too.
    """
    with warnings.catch_warnings(action="ignore"):
        frame = pd.DataFrame({folded(n): _values(table, n, flags) for n in table.columns})
    are_distinct = 2 * frame.nunique().max() > len(frame)
    lines = frame.sort_index(axis=1).to_csv(header=False, index=not are_distinct).splitlines()
    hashes = b"".join(hashlib.blake2b(line.encode(), digest_size=8).digest() for line in lines)
    return np.frombuffer(hashes, "<u8").cumsum().tolist(), are_distinct


def _values(table: RawTable, name: str, flags: Namespace) -> Any:
    try:
        values = Column(table, name, flags).covariate()
    except InputError:
        values = table.columns[name]
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        # Formats keep different numbers of digits.
        return np.where(values % 1 == 0, values, values.astype(np.float32)) + 0.0
    cells = pd.Series(values, dtype=object).reset_index(drop=True)
    return cells.map(lambda cell: folded(code_text(cell)), na_action="ignore")
