"""`gofkit check`: from a file and the flags to a report."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gofkit._api import check_request, prepare, report_on
from gofkit._cli.cells import Cells
from gofkit._cli.files import RawTable, from_arrow, parquet_names, read_table
from gofkit._cli.formula import Formula, fit_formula, parse_formula
from gofkit._errors import InputError, listing
from gofkit._numerics.arrays import Array
from gofkit._options import Settings
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report
from gofkit._sample.data import Data, checked_rows
from gofkit._sample.sample import Sample
from gofkit._sample.summed import Sums
from gofkit._streaming.grid import fine_cuts

_BATCH_ROWS = 1 << 19


@dataclass(frozen=True)
class _Rows:
    """The complete rows of a table, converted."""

    data: Data
    covariates: dict[str, Array]
    labels: set[str]
    dropped: int


def check(flags: Namespace) -> Report | GroupedReport:
    if flags.seed < 0:
        raise InputError(f"--seed {flags.seed} is negative. Pass 0 or more.")
    words = [word.strip() for given in flags.tests for word in given.split(",") if word.strip()]
    tests, settings = check_request(words, flags.groups, None, None, flags.seed, 1, "auto")
    formula = _formula(flags)
    outcome = formula.outcome if formula else flags.outcome
    named = [outcome, flags.prob, flags.by, flags.weights, flags.trials, flags.offset]
    wanted = list(dict.fromkeys([*filter(None, named), *(formula.columns if formula else ())]))
    if flags.data != "-" and Path(flags.data).is_dir():
        return report_on(_summed_folder(flags, wanted, settings), tests, settings, False)

    table = read_table(flags.data, wanted, flags.encoding, flags.sheet)
    rows = _convert(table, flags, outcome, formula)
    if not len(rows.data.y):
        raise InputError("No row is complete. Leave out the empty columns.")
    _require_event(flags.pos_label, rows)
    dropped = f"Dropped {rows.dropped:,} of {len(table.lines):,} rows for missing values."
    data = replace(rows.data, notes=(dropped,) if rows.dropped else ())
    _refuse_total_row(data)
    if formula is None:
        sample = prepare(None, data, settings)
    else:
        counts = checked_rows(replace(data, p=np.full(len(data.y), 0.5)))
        used = np.flatnonzero(counts.trials)
        counts, covariates = counts.take(used), {k: v[used] for k, v in rows.covariates.items()}
        by, offset = (None if v is None else v[used] for v in (data.by, data.offset))
        link = flags.link or "logit"
        fit = fit_formula(formula, covariates, counts.y, counts.counts, offset, link)
        sample = prepare(fit, Data(by=by, notes=data.notes), settings)
    return report_on(sample, tests, settings, flags.by is not None)


def _formula(flags: Namespace) -> Formula | None:
    if flags.formula is None:
        if flags.outcome is None or flags.prob is None:
            raise InputError('Pass --formula "y ~ x", or both --outcome and --prob.')
        for flag in ("link", "offset"):
            if getattr(flags, flag) is not None:
                raise InputError(f"--{flag} goes with --formula. Predictions need none: omit it.")
        return None
    if flags.outcome is not None or flags.prob is not None:
        raise InputError("Pass --formula, or --outcome and --prob, but not both.")
    return parse_formula(flags.formula)


def _convert(table: RawTable, flags: Namespace, outcome: str, formula: Formula | None) -> _Rows:
    cells, labels = Cells(table, flags.decimal, flags.keep_case), set[str]()
    if flags.trials is None:
        y, labels = cells.outcome(outcome, flags.pos_label)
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
    if flags.by is not None:
        fields["by"] = (flags.by, cells.labels(flags.by))
    covariates = {}
    for name, is_category in formula.columns.items() if formula else ():
        mend = f"Correct the cell, or write C({name}) if the column holds categories."
        covariates[name] = cells.category(name) if is_category else cells.variable(name, mend)

    keep = np.ones(len(y), dtype=bool)
    for name, values in [*fields.values(), *covariates.items()]:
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
    kept: dict[str, Any] = {field: values[keep] for field, (_, values) in fields.items()}
    covariates = {name: values[keep] for name, values in covariates.items()}
    return _Rows(Data(**kept), covariates, labels, int((~keep).sum()))


def _refuse_improbable(name: str, p: Array, keep: Array, cells: Cells) -> None:
    outside = keep & ((p < -1e-9) | (p > 1 + 1e-9))
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"Column {name!r} has {p[row]:g} in {cells.where(row)}, which is no probability. "
            "Percentages need a % sign, and logits must be converted."
        )


def _refuse_total_row(data: Data) -> None:
    if data.trials is None or len(data.y) < 4:
        return
    if all(2 * counts[-1] == counts.sum() for counts in (data.y, data.trials)):
        raise InputError(
            "The last row is the total of the others. Remove it, or move it up if not."
        )


def _require_event(pos_label: str | None, rows: _Rows) -> None:
    if pos_label is not None and not rows.data.y.any():
        raise InputError(f"--pos-label {pos_label!r} never occurs among {listing(rows.labels)}.")


def _summed_folder(flags: Namespace, wanted: list[str], settings: Settings) -> Sample:
    """The sums of a folder of Parquet files, read one batch at a time."""
    import pyarrow
    import pyarrow.parquet

    if flags.formula is not None or flags.by is not None:
        raise InputError(
            "A folder is read in batches, which allows neither --formula nor --by. Pass --outcome "
            "and --prob, and a subgroup's own folder."
        )
    folder = Path(flags.data)
    # Writers leave markers and checksums, whose names start with . or _, beside the data.
    paths = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(p[0] in "._" for p in path.relative_to(folder).parts)
    ]
    if not paths:
        raise InputError(f"{flags.data} holds no files. Pass a folder of Parquet files.")
    total, labels = Sums.empty(fine_cuts(settings)), set[str]()
    for path in paths:
        try:
            with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
                names, done = parquet_names(file, wanted), 0
                for batch in file.iter_batches(_BATCH_ROWS, columns=sorted(set(names.values()))):
                    rows = _convert(from_arrow(batch, names, done), flags, flags.outcome, None)
                    total += replace(Sums.of(total.cuts, rows.data), dropped=rows.dropped)
                    labels, done = labels | rows.labels, done + batch.num_rows
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(
                f"{path} is no readable Parquet file ({error}). Mend it, or move it out."
            ) from error
        if len(labels) > 2:
            raise InputError(
                f"Up to {path} the outcome has {listing(sorted(labels))}. Keep to two."
            )
    return Sample(total.subject())
