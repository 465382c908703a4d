"""From the cells of a table and the flags to the complete rows, converted."""

import re
from argparse import Namespace
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gofkit._cli.cells import Column
from gofkit._cli.files.table import RawTable
from gofkit._cli.outcome import has_many_classes, read_outcome, read_status
from gofkit._cli.spelling import folded
from gofkit._input.data import Data
from gofkit._numerics.arrays import Array
from gofkit._rows.columns import MAY_BE_CENSORED
from gofkit._rows.outcome import SINGLE_SLACK
from gofkit._utils.errors import InputError

# The flags that name one column each, and that are arguments of `Data` under the same names.
_NUMBER_FLAGS = ("weights", "trials", "offset", "sampling_weights", "time")
_IDENTIFIER_FLAGS = ("cluster", "strata")
COLUMN_FLAGS = (*_NUMBER_FLAGS, *_IDENTIFIER_FLAGS)


@dataclass(frozen=True)
class Converted:
    """The rows of a table that are complete."""

    data: Data
    # By column. With three or more classes, the only entry is a frame with a column for each.
    predictions: dict[str, Any]
    covariates: dict[str, Array]
    event: str | None
    non_event: str
    dropped: int
    # The clusters and strata of the dropped rows.
    left_out: dict[str, Array]
    # Where each row stands in the file, counted in its `unit`.
    lines: pd.Index
    unit: str


def convert(
    table: RawTable, flags: Namespace, outcome: str, variables: dict[str, bool]
) -> Converted:
    """`variables` are the covariates, each with whether it is to be a category."""
    column = {name: Column(table, name, flags) for name in table.columns}
    # No class of a binary outcome is called NA, so that word is missing in every format.
    binary = Column(replace(table, has_own_null=False), outcome, flags)
    event, non_event, is_multiclass = None, "", False
    arguments: dict[str, Any] = {"horizon": flags.horizon}
    if flags.time is not None:
        y, arguments["pos_label"] = read_status(binary, flags.pos_label)
    elif flags.trials is not None:
        if flags.pos_label is not None:
            raise InputError("--pos-label has no meaning with --trials: the outcome counts events.")
        y = column[outcome].numbers()
    elif len(flags.prob or ()) > 2 and has_many_classes(column[outcome]):
        y, arguments["pos_label"], is_multiclass = column[outcome].labels(), flags.pos_label, True
    else:
        y, event, non_event = read_outcome(binary, flags.pos_label)
    given = {flag: name for flag in COLUMN_FLAGS if (name := getattr(flags, flag)) is not None}
    by_flag = {flag: _argument(flag, column[name]) for flag, name in given.items()}
    if flags.time and flags.horizon and column[flags.time].holds_times:
        arguments["horizon"] = timedelta(days=flags.horizon)
    predictions: dict[str, Any] = {name: column[name].numbers() for name in flags.prob or ()}
    groups = {name: column[name].subgroups() for name in flags.by or ()}
    covariates = {name: column[name].covariate(variables[name]) for name in variables}

    needed = [(outcome, y), *((given[flag], values) for flag, values in by_flag.items())]
    needed += [*predictions.items(), *groups.items()]
    if not predictions:  # Beside predictions, covariates may have gaps.
        needed += covariates.items()
    may_drop = np.full(len(y), flags.missing == "drop")
    for flag in by_flag.keys() & {"weights", "sampling_weights"}:
        may_drop |= by_flag[flag] == 0
    keep = _complete_rows(needed, table, may_drop, None if flags.time else outcome)
    for name, p in predictions.items():
        _require_probabilities(name, p, keep, table)

    arguments |= {flag: values[keep] for flag, values in by_flag.items()}
    if groups:
        arguments["by"] = pd.DataFrame({name: labels[keep] for name, labels in groups.items()})
    # Text does not show that it was written from float32, whose rounding can pass 1.
    predictions = {name: np.clip(p[keep], 0, 1) for name, p in predictions.items()}
    if is_multiclass:
        predictions = {"": _frame_of_classes(predictions, y[keep])}
    return Converted(
        data=Data(y=y[keep], p=next(iter(predictions.values()), None), **arguments),
        predictions=predictions,
        covariates={name: values[keep] for name, values in covariates.items()},
        event=event,
        non_event=non_event,
        dropped=int((~keep).sum()),
        left_out={flag: by_flag[flag][~keep] for flag in _IDENTIFIER_FLAGS if flag in by_flag},
        lines=pd.Index(table.lines) if keep.all() else pd.Index(table.lines)[keep],
        unit=table.unit,
    )


def covariates_of(flags: Namespace) -> dict[str, bool]:
    """Each column of --covariates, with whether C() makes it a category."""
    found = {}
    for name in flags.covariates or ():
        category = re.fullmatch(r"C\((.+)\)", name)
        found[category[1] if category else name] = category is not None
    if folded(flags.outcome) in map(folded, found):
        raise InputError(f"--covariates has the outcome {flags.outcome!r}. Leave it out.")
    return found


def covariate_frame(rows: Converted, variables: dict[str, bool]) -> pd.DataFrame | None:
    categories = {name: "category" for name, is_category in variables.items() if is_category}
    return pd.DataFrame(rows.covariates).astype(categories) if variables else None


def _argument(flag: str, column: Column) -> Any:
    if flag == "time" and column.holds_times:
        return column.times()
    return column.numbers() if flag in _NUMBER_FLAGS else column.identifiers()


def _frame_of_classes(predictions: dict[str, Array], y: Array) -> pd.DataFrame:
    """A column whose name differs from a class's label only in case gets that label."""
    labels = {folded(label): label for label in pd.unique(y)}
    names = [labels.get(folded(name), name) for name in predictions]
    return pd.DataFrame(np.column_stack(list(predictions.values())), columns=names)


def _complete_rows(
    columns: list[tuple[str, Array]], table: RawTable, may_drop: Array, outcome: str | None
) -> Array:
    """Which rows have every column. A gap in the `outcome` gets a hint on censoring."""
    keep = np.ones(len(may_drop), dtype=bool)
    for name, values in columns:
        is_known = np.asarray(pd.notna(values))
        if (gaps := ~is_known & ~may_drop).any():
            message = (
                f"Column {name!r} is missing in {gaps.sum():,} of {len(keep):,} rows, first in "
                f"{table.where(int(gaps.argmax()))}. Fill the gaps, or pass --missing drop. A cell "
                "counts as missing if it is empty, a word such as NA, a formula that was never "
                "calculated, or a value that the file declares missing."
            )
            if name == outcome:
                message += MAY_BE_CENSORED.format("--time and --horizon in gofkit check")
            raise InputError(message)
        keep &= is_known
    return keep


def _require_probabilities(name: str, p: Array, keep: Array, table: RawTable) -> None:
    outside = keep & ((p < -4 * SINGLE_SLACK) | (p > 1 + 4 * SINGLE_SLACK))
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"Column {name!r} has {p[row]:.8g} in {table.where(row)}, which is no probability. "
            "Percentages need a % sign, and logits must be converted."
        )


def check_whole_file(rows: Converted) -> None:
    """Refuse what is wrong in a whole file, but may happen in one batch of a folder."""
    y, trials = rows.data.y, rows.data.trials
    if not len(y):
        raise InputError("No row is complete. Leave out the empty columns.")
    may_have_total = trials is not None and len(y) >= 4
    if may_have_total and all(counts[-1] == counts[:-1].sum() for counts in (y, trials)):
        raise InputError(
            f"{rows.unit.capitalize()} {rows.lines[-1]} has the total events and trials of the "
            "rows above it. If it is a total, remove it. If it is data, move it up the table."
        )
