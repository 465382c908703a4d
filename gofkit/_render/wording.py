"""The words and numbers that the terminal text and the page have in common."""

import datetime
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gofkit._findings import Facts, Findings, Metrics, Outliers, Scoreboard, Shortcut, Tolerance
from gofkit._result import (
    LEVEL,
    Result,
    is_invalid,
    pvalue_relation,
    pvalue_text,
    trusted_pvalue,
    valid_pvalues,
)

_UNLIKE_VAL_PROB = "with the slope held at 1; val.prob's has it free"


def inert(value: object) -> str:
    """Text with its control characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e8 else f"{value:.{digits}g}"


def label_text(label: object) -> str:
    """A subgroup's label: its parts, and a date without its midnight."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    is_day = isinstance(label, datetime.datetime) and label.time() == datetime.time()
    return inert(str(label)[:10] if is_day else label)


def heading(facts: Facts) -> str:
    label = f" (y = {facts.event})" if facts.event else ""
    design = f", {facts.design}" if facts.design else ""
    link = f", {facts.link} link" if facts.link else ""
    return f"{facts.sample} sample, n = {facts.n:,}, {facts.events:,} events{label}{link}{design}"


def deciding_pvalue(board: Scoreboard, name: str) -> float:
    return (
        trusted_pvalue(board.results[name]) if board.adjusted is None else board.adjusted[name][1]
    )


def verdict(findings: Findings) -> tuple[str, str] | None:
    """The answer and its advice, if the overall test was asked for."""
    board, name, diagnosis = findings.board, findings.board.verdict, findings.diagnosis
    if name is None or diagnosis is None:
        return None
    if board.results[name].status != "ok":
        return "There is no verdict: the overall test could not run.", ""
    pvalue = deciding_pvalue(board, name)
    evidence = f"{name} p {pvalue_relation(pvalue)}" + (", adjusted" if board.adjusted else "")
    if pvalue > LEVEL:
        where = " in the unpenalised refit" if findings.is_of_refit else ""
        return f"No evidence of misfit{where} ({evidence}).", ""
    if not diagnosis.calibrated:
        is_tolerable = findings.tolerance is not None and findings.tolerance.within
        answer = (
            "A misfit can be detected all the same"
            if is_tolerable
            else "The probabilities are not calibrated"
        )
        return f"{answer} ({evidence}).", diagnosis.advice
    blamed = " and ".join(findings.repair["reads"]) if findings.repair else "the covariates"
    whose = "The unpenalised refit's" if findings.is_of_refit else "The"
    answer = f"{whose} probabilities look calibrated, but are wrong for some values of {blamed}"
    return f"{answer} ({evidence}).", diagnosis.advice


def remarks(findings: Findings) -> list[str]:
    """What a reader should know of the rejections before acting on them, or passing over them."""
    return [remark for remark in (_on_outliers(findings), _on_dissent(findings)) if remark]


def _on_outliers(findings: Findings) -> str:
    if (outliers := findings.outliers) is None:
        return ""
    several = len(outliers.rows) > 1
    subject, them = (
        (f"{_rows(outliers)} carry", "them") if several else (f"{_rows(outliers)} carries", "it")
    )
    rejections = "rejections" if len(outliers.pvalues) > 1 else "rejection"
    tests = ", ".join(
        f"{name} (p {pvalue_relation(p)} without {them})" for name, p in outliers.pvalues.items()
    )
    caveat = ", with the fit left as it is" if outliers.keeps_fit else ""
    return f"The outlying {subject} the {rejections} by {tests}{caveat}. Check {them}."


def _rows(outliers: Outliers) -> str:
    s = "s" if len(outliers.rows) > 1 else ""
    names = ", ".join(
        f"({label_text(row)})" if isinstance(row, tuple) else label_text(row)
        for row in outliers.rows
    )
    if outliers.named_by == "label":
        return f"row{s} {names}"
    if outliers.named_by == "position":
        return f"row{s} at position{s} {names} (from 0)"
    return f"{outliers.named_by}{s} {names} of the file"


def _on_dissent(findings: Findings) -> str:
    """Why some tests reject although the verdict passes."""
    board, carried = findings.board, findings.outliers.pvalues if findings.outliers else {}
    pvalues = {name: deciding_pvalue(board, name) for name in valid_pvalues(board.results)}
    rejecting = [
        name for name in sorted(pvalues, key=pvalues.__getitem__) if pvalues[name] <= LEVEL
    ]
    rejecting = [name for name in rejecting if name not in carried]
    if not rejecting or not pvalues.get(board.verdict or "", 0) > LEVEL:
        return ""
    count, least = len(pvalues), rejecting[0]
    adjusted = f"p {pvalue_relation(min(pvalues[least] * count, 1))}"
    if pvalues[least] * count > LEVEL:
        who = f"{least} rejects" if len(rejecting) == 1 else f"{len(rejecting)} tests reject"
        return f"{who}, but among {count} tests that may be chance (adjusted {adjusted})."
    return (
        f"{least} rejects even after allowing for the {count} tests ({adjusted}). The verdict "
        "spreads its power more widely, and can miss what one test aims at: do not dismiss it."
    )


def handover(findings: Findings) -> tuple[str, list[str]] | None:
    """What a user needs to carry out the advice that the verdict gave: a title, and lines."""
    repair, answer = findings.repair, verdict(findings)
    if repair is None or answer is None or not answer[1]:
        return None
    if repair["formula"]:
        return "New formula", [repair["formula"]]
    lines = [f"{value:>12.6g}  {name}" for name, value in repair["coefficients"].items()]
    return ("Coefficients of the repair", lines) if lines else None


def tolerance_verdict(tolerance: Tolerance, metrics: Metrics | None = None) -> str:
    limit = f"the tolerance of {tolerance.value:g}"
    answer = {
        True: f"The error is shown to be within {limit}",
        False: f"The error is shown to exceed {limit}",
        None: f"There are too few rows to tell whether the error is within {limit}",
    }[tolerance.within]
    if metrics is None:
        return answer
    low, high = metrics.rms_error_interval
    return f"{answer} (rms error {metrics.rms_error:.2g}, 95% interval {low:.2g} to {high:.2g})."


def headlines(findings: Findings) -> list[tuple[str, str]]:
    """Each answer with its advice. With a tolerance, that answer leads."""
    tolerance, found = findings.tolerance, verdict(findings)
    if tolerance is None:
        return [found] if found else []
    lead = tolerance_verdict(tolerance, findings.metrics)
    return [(lead, " ".join(found).strip() if found else "")]


def metric_lines(findings: Findings) -> list[tuple[str, str]]:
    """Without what these rows cannot show, and what holds by construction."""
    m, facts = findings.metrics, findings.facts
    fitted, varies = facts.sample == "training", facts.bins > 1
    level_is_set = fitted and abs(m.observed_over_expected - 1) < 1e-5
    ratio = _with_interval(m.observed_over_expected, m.observed_over_expected_interval)
    intercept = _with_robust_interval(m, "intercept") * (not level_is_set)
    slope = "" if fitted and abs(m.slope - 1) < 1e-4 else _with_robust_interval(m, "slope")
    errors = f"{m.ici:#.2g} (E50 {m.e50:#.2g}, E90 {m.e90:#.2g}, Emax {m.emax:#.2g})"
    scaled = f", scaled {m.scaled_brier:z.3f}" * (varies and not math.isnan(m.scaled_brier))
    lines = [
        (
            "RMS error of the " + ("bins" if math.isnan(m.ici) else "curve"),
            _with_interval(m.rms_error, m.rms_error_interval, "{:.2g}".format),
        ),
        ("ECE", f"{m.ece:#.2g} (a calibrated model would show about {m.ece_by_chance:#.2g})"),
        ("Largest bin gap", f"{m.max_gap:#.2g}" * varies),
        ("ICI of the curve", errors * (varies and not math.isnan(m.ici))),
        ("Observed / expected", "" if level_is_set else ratio),
        ("Calibration intercept", intercept),
        ("", _UNLIKE_VAL_PROB * bool(intercept and slope)),
        ("Calibration slope", slope),
        ("Brier score", _with_interval(m.brier, m.brier_interval, "{:#.3g}".format) + scaled),
        ("Log loss", "" if math.isnan(m.log_loss) else f"{m.log_loss:#.4g}"),
        ("AUC", _with_robust_interval(m, "auc") * (varies or m.auc != 0.5)),
    ]
    return [(label, value) for label, value in lines if value]


def shortcut_notes(shortcuts: Sequence[Shortcut]) -> list[str]:
    """A sentence for each kind of shortcut that was taken."""
    return [
        f"Shortcut: {rows} replaced the rows for {', and for '.join(purposes)}."
        for method, rows in {"cells": "narrow cells of p", "subsample": "a subsample"}.items()
        if (purposes := [taken.purpose for taken in shortcuts if taken.method == method])
    ]


def _decimal(value: float) -> str:
    return f"{value:z.3f}" if abs(value) < 1e4 else number(value, 2)


def _with_interval(
    value: float, interval: tuple[float, float], shown: Callable[[float], str] = _decimal
) -> str:
    if math.isnan(value) or math.isnan(interval[0]):
        return "" if math.isnan(value) else shown(value)
    return f"{shown(value)} (95% interval {shown(interval[0])} to {shown(interval[1])})"


def _with_robust_interval(metrics: Metrics, name: str) -> str:
    """A report that an earlier release stored has only the published interval."""
    robust = metrics[f"{name}_robust_interval"]
    interval = metrics[f"{name}_interval"] if math.isnan(robust[0]) else robust
    return _with_interval(metrics[name], interval)


def rejects(result: Result, pvalue: float) -> bool:
    return pvalue <= LEVEL and not is_invalid(result)


class Line(NamedTuple):
    """One test's line of the table. `family` is empty if the line above has it."""

    family: str
    name: str
    cells: list[str]
    rejected: bool
    footnote: str


def result_lines(findings: Findings) -> tuple[list[Line], list[str]]:
    """The lines, and their footnotes without what the report says once."""
    board, lines, previous = findings.board, [], None
    notes: list[str] = []
    for name, result in board.results.items():
        cells = [number(result.statistic), number(result.df, 3), pvalue_text(result.pvalue)]
        if name == board.verdict:  # Its statistic is only a step on the way to its p-value.
            cells[0] = ""
        if result.status != "ok":
            cells = ["", "", "failed" if result.status == "failed" else "n/a"]
        pvalue, family = deciding_pvalue(board, name), board.families[name]
        cells += [] if board.adjusted is None else [pvalue_text(board.adjusted[name][0])]
        note = result.note.removesuffix(" ".join(findings.notes)).strip()
        if note and note not in notes:
            notes.append(note)
        mark = f"[{notes.index(note) + 1}]" if note else ""
        shown = "" if family == previous else inert(family)
        lines.append(Line(shown, name, cells, rejects(result, pvalue), mark))
        previous = family
    return lines, notes
