"""A report as rows, JSON and CSV."""

import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gofkit._render.atomic_write import write_whole
from gofkit._render.wording import label_text
from gofkit._types.contents import Findings, GroupRow, ModelRow
from gofkit._types.findings import Scoreboard

_REPORT_VERSION = 1
_OF_MODELS = ("log_loss", "brier", "auc", "ece", "ici", "rms_error", "intercept", "slope")


def result_rows(board: Scoreboard) -> list[dict[str, Any]]:
    rows = []
    for name, result in board.results.items():
        row: dict[str, Any] = {"test": name, "family": board.families[name]}
        row |= {"statistic": result.statistic, "df": result.df, "pvalue": result.pvalue}
        if board.adjusted is not None:
            row["pvalue_adjusted"] = board.adjusted[name][0]
        rows.append(row | {"status": result.status, "note": result.note})
    return rows


def group_record(row: GroupRow, with_metrics: bool) -> dict[str, Any]:
    """A row of `GroupedReport.summary`."""
    record = {"label": row.label, **row.overall._asdict()}
    record |= {"pvalue": row.unadjusted_pvalue, "pvalue_adjusted": row.pvalue}
    if row.tolerance and row.metrics:
        record |= {"rms_error": row.metrics.rms_error, "within_tolerance": row.tolerance.within}
    record["event_rows"] = row.event_rows
    if with_metrics and (metrics := row.metrics):
        ratio = metrics.observed_over_expected, *metrics.observed_over_expected_interval
        record |= _with_ends("observed_over_expected", ratio)
        record |= {"slope": metrics.slope, "auc": metrics.auc}
    record |= _with_ends("total_error", row.error)
    return record | {"verdict": row.standing}


def model_record(row: ModelRow) -> dict[str, Any]:
    """A row of `Comparison.summary`."""
    record = {"model": row.model, "pvalue": row.pvalue}
    record |= {name: row.metrics[name] for name in _OF_MODELS}
    for name, difference in row.losses.items():
        record |= _with_ends(f"{name}_difference", difference)
    if row.tolerance:
        record["within_tolerance"] = row.tolerance.within
    _, lower, upper = row.robust_auc
    robust = {"auc_difference_robust_lower": lower, "auc_difference_robust_upper": upper}
    record |= _with_ends("auc_difference", row.auc) | robust
    return record | _with_ends("total_error", row.error)


def _with_ends(name: str, values: Sequence[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))


def contents(findings: Findings) -> dict[str, Any]:
    rows, results = result_rows(findings.board), findings.board.results
    return {
        **vars(findings.facts),
        "notes": findings.notes,
        "results": [{**row, "details": results[row["test"]].details} for row in rows],
        "metrics": findings.metrics,
        "diagnosis": findings.diagnosis,
        "repair": findings.repair,
        "repairs": [tried._asdict() for tried in findings.tried],
        "segments": findings.segments,
        "outliers": findings.outliers,
        "tolerance": findings.tolerance,
        "table": findings.table,
        "shortcuts": findings.shortcuts,
    }


def as_json(kind: str, body: Mapping[str, Any], version: int = _REPORT_VERSION) -> str:
    document = _plain({"format": kind, "version": version, **body})
    return json.dumps(document, indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return _plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, int | float):
        return "" if math.isnan(value) else value
    text = "" if value is None else label_text(value)
    # A spreadsheet evaluates a cell that starts with one of these, quoted or not.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def deliver(text: str, path: str | os.PathLike[str] | None) -> str:
    """Return the text, and also write it to the path if there is one."""
    if path is not None:
        write_whole(Path(path), text.encode())
    return text
