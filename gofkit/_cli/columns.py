"""From the cells of a table and the flags to the complete rows, converted."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gofkit._cli.cells import Cells
from gofkit._cli.files import RawTable
from gofkit._cli.formula import Formula
from gofkit._errors import InputError
from gofkit._numerics.arrays import Array
from gofkit._rows.precision import SINGLE_SLACK
from gofkit._sample.data import Data


@dataclass(frozen=True)
class Converted:
    data: Data
    covariates: dict[str, Array]
    event: str | None
    dropped: int


def convert(table: RawTable, flags: Namespace, outcome: str, formula: Formula | None) -> Converted:
    cells, event = Cells(table, flags.decimal, flags.keep_case), None
    if flags.trials is None:
        y, event = cells.outcome(outcome, flags.pos_label)
    elif flags.pos_label is None:
        y = cells.numbers(outcome)
    else:
        raise InputError("--pos-label has no meaning with --trials: the outcome counts events.")
    fields: dict[str, tuple[str, Array]] = {"y": (outcome, y)}
    numeric = {
        "p": flags.prob,
        "weights": flags.weights,
        "trials": flags.trials,
        "offset": flags.offset,
    }
    for field, name in numeric.items():
        if name is not None:
            fields[field] = (name, cells.numbers(name))
    groups = {name: cells.labels(name) for name in flags.by or ()}
    covariates = {}
    for name, is_category in formula.columns.items() if formula else ():
        mend = f"Correct the cell, or write C({name}) if the column holds categories."
        covariates[name] = cells.category(name) if is_category else cells.variable(name, mend)

    keep = np.ones(len(y), dtype=bool)
    for name, values in [*fields.values(), *groups.items(), *covariates.items()]:
        gaps = np.asarray(pd.isna(values))
        if gaps.any() and flags.missing == "raise":
            raise InputError(
                f"Column {name!r} is missing in {gaps.sum():,} of {len(y):,} rows, first in "
                f"{cells.where(int(gaps.argmax()))}. Fill the gaps, or pass --missing drop. "
                "Missing are empty cells, words such as NA, formulas never calculated, and values "
                "that the file declares missing."
            )
        keep &= ~gaps
    if "p" in fields:
        _refuse_improbable(*fields["p"], keep, cells)
        # Text does not show that it was written from float32, whose rounding can pass 1.
        fields["p"] = (flags.prob, np.clip(fields["p"][1], 0, 1))
    kept: dict[str, Any] = {field: values[keep] for field, (_, values) in fields.items()}
    if groups:
        kept["by"] = pd.DataFrame({name: values[keep] for name, values in groups.items()})
    covariates = {name: values[keep] for name, values in covariates.items()}
    return Converted(Data(**kept), covariates, event, int((~keep).sum()))


def _refuse_improbable(name: str, p: Array, keep: Array, cells: Cells) -> None:
    outside = keep & ((p < -4 * SINGLE_SLACK) | (p > 1 + 4 * SINGLE_SLACK))
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"Column {name!r} has {p[row]:.8g} in {cells.where(row)}, which is no probability. "
            "Percentages need a % sign, and logits must be converted."
        )
