"""From the cells of a table and the flags to the complete rows, converted."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gofkit._cli.cells import Cells
from gofkit._cli.files import RawTable, read_table
from gofkit._cli.outcome import has_many_classes, read_outcome, read_status
from gofkit._cli.spelling import folded
from gofkit._errors import InputError
from gofkit._input.data import Data
from gofkit._input.gaps import MAY_BE_CENSORED
from gofkit._numerics.arrays import Array
from gofkit._rows.precision import SINGLE_SLACK

NUMBER_FLAGS, LABEL_FLAGS = (
    ("weights", "trials", "offset", "sampling_weights", "time"),
    ("cluster", "strata"),
)


@dataclass(frozen=True)
class Converted:
    data: Data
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


def read_named(flags: Namespace, named: list[str], predictions: list[str]) -> RawTable:
    """`named` has a column once for each of its uses. One with two uses may be a label too."""
    once = [name for name in predictions if named.count(name) == 1]
    wanted = list(dict.fromkeys(named))
    return read_table(
        flags.data, wanted, flags.encoding, flags.sheet, () if flags.decimal else once
    )


def convert(
    table: RawTable, flags: Namespace, outcome: str, variables: dict[str, bool]
) -> Converted:
    """`variables` are the covariates, each with whether it is to be a category."""
    cells, event, non_event = Cells(table, flags.decimal, flags.keep_case), None, ""
    is_multiclass = (
        flags.trials is None and len(flags.prob or ()) > 2 and has_many_classes(cells, outcome)
    )
    pos_label = flags.pos_label
    if flags.time is not None:
        is_multiclass, (y, pos_label) = False, read_status(cells, outcome, pos_label)
    elif is_multiclass:
        y = cells.labels(outcome)
    elif flags.trials is None:
        y, event, non_event = read_outcome(cells, outcome, flags.pos_label)
    elif flags.pos_label is None:
        y = cells.numbers(outcome)
    else:
        raise InputError("--pos-label has no meaning with --trials: the outcome counts events.")
    fields: dict[str, tuple[str, Array]] = {"y": (outcome, y)}
    for field in (*NUMBER_FLAGS, *LABEL_FLAGS):
        if (name := getattr(flags, field)) is not None:
            fields[field] = (
                name,
                cells.numbers(name) if field in NUMBER_FLAGS else cells.identifiers(name),
            )
    predictions: dict[str, Any] = {name: cells.numbers(name) for name in flags.prob or ()}
    groups = {name: cells.labels(name) for name in flags.by or ()}
    covariates = {}
    for name, is_category in variables.items():
        remedy = f"Correct the cell, or write C({name}) if the column holds categories."
        covariates[name] = cells.category(name) if is_category else cells.variable(name, remedy)

    needed = [*fields.values(), *predictions.items(), *groups.items()]
    # Beside predictions, a covariate may have gaps.
    needed += covariates.items() if flags.missing == "drop" or not predictions else ()
    weights = [fields[name][1] for name in ("weights", "sampling_weights") if name in fields]
    may_lack = np.any(np.array(weights) == 0, axis=0) | (flags.missing == "drop")
    keep = _complete_rows(needed, cells, may_lack, None if flags.time else outcome)
    for name, p in predictions.items():
        _refuse_improbable(name, p, keep, cells)
    kept: dict[str, Any] = {field: values[keep] for field, (_, values) in fields.items()}
    if groups:
        kept["by"] = pd.DataFrame(
            {name: cells.in_order(name, v[keep]) for name, v in groups.items()}
        )
    # Text does not show that it was written from float32, whose rounding can pass 1.
    predictions = {name: np.clip(p[keep], 0, 1) for name, p in predictions.items()}
    covariates = {name: values[keep] for name, values in covariates.items()}
    if is_multiclass:  # Names and labels are compared as everywhere in a file, whatever their case.
        spelling = {folded(label): label for label in pd.unique(kept["y"])}
        columns = [_respelt(name, spelling) for name in predictions]
        predictions = {
            "": pd.DataFrame(np.column_stack(list(predictions.values())), columns=columns)
        }
    if is_multiclass or flags.time is not None:
        kept["pos_label"] = pos_label
    data = Data(p=next(iter(predictions.values()), None), horizon=flags.horizon, **kept)
    left_out = {field: fields[field][1][~keep] for field in LABEL_FLAGS if field in fields}
    lines = pd.Index(table.lines) if keep.all() else pd.Index(table.lines)[keep]
    dropped = int((~keep).sum())
    return Converted(
        data, predictions, covariates, event, non_event, dropped, left_out, lines, table.unit
    )


def _respelt(name: str, labels: dict[str, str]) -> str:
    return labels.get(folded(name), name)


def _complete_rows(
    columns: list[tuple[str, Array]], cells: Cells, may_lack: Array, outcome: str | None
) -> Array:
    keep = np.ones(len(columns[0][1]), dtype=bool)
    for name, values in columns:
        keep &= (is_known := np.asarray(pd.notna(values)))
        if (gaps := ~is_known & ~may_lack).any():
            raise InputError(
                f"Column {name!r} is missing in {gaps.sum():,} of {len(keep):,} rows, first in "
                f"{cells.where(int(gaps.argmax()))}. Fill the gaps, or pass --missing drop. "
                "Missing are empty cells, words such as NA, formulas never calculated, and values "
                "that the file declares missing."
                + MAY_BE_CENSORED.format("--time and --horizon in gofkit check")
                * (name == outcome)
            )
    return keep


def _refuse_improbable(name: str, p: Array, keep: Array, cells: Cells) -> None:
    outside = keep & ((p < -4 * SINGLE_SLACK) | (p > 1 + 4 * SINGLE_SLACK))
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"Column {name!r} has {p[row]:.8g} in {cells.where(row)}, which is no probability. "
            "Percentages need a % sign, and logits must be converted."
        )


def refuse_total_row(data: Data) -> None:
    if data.trials is None or len(data.y) < 4:
        return
    if all(2 * counts[-1] == counts.sum() for counts in (data.y, data.trials)):
        raise InputError(
            "The last row is the total of the others. Remove it, or move it up if not."
        )
