"""The words and numbers that the terminal text and the page have in common."""

import math
from typing import NamedTuple

from gofkit._findings import Findings, Metrics, Scoreboard
from gofkit._result import LEVEL, Result, pvalue_relation, pvalue_text


def inert(value: object) -> str:
    """Text with its control characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e8 else f"{value:.{digits}g}"


def heading(findings: Findings) -> str:
    facts, asked = findings.facts, findings.bins_asked
    link = f"{facts.link} link" if facts.link else "no link assumed"
    label = f" (y = {facts.event})" if facts.event else ""
    of_asked = f" of {asked}" if facts.bins < asked and facts.binning != "fixed" else ""
    return (
        f"{facts.sample} sample, n = {facts.n:,}, {facts.events:,} events{label}, {link}, "
        f"{facts.bins}{of_asked} {facts.binning} bins"
    )


def trusted_pvalue(result: Result) -> float:
    """The p-value to act on: the one that allows for thin bins, where there is one."""
    return float(result.details.get("pvalue_finite", result.pvalue))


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
        return f"No evidence of misfit ({evidence}).", ""
    if not diagnosis.calibrated:
        return f"The probabilities are not calibrated ({evidence}).", diagnosis.advice
    blamed = " and ".join(findings.mend.reads) if findings.mend else "the covariates"
    answer = f"The probabilities look calibrated, but are wrong for some values of {blamed}"
    return f"{answer} ({evidence}).", diagnosis.advice


def handover(findings: Findings) -> tuple[str, list[str]] | None:
    """What a user needs to carry out the advice that the verdict gave: a title, and lines."""
    mend, answer = findings.mend, verdict(findings)
    if mend is None or answer is None or not answer[1]:
        return None
    if mend.formula:
        return "New formula", [mend.formula]
    lines = [f"{value:>12.6g}  {name}" for name, value in mend.coefficients.items()]
    return ("Coefficients of the repair", lines) if lines else None


def metric_lines(m: Metrics) -> list[tuple[str, str]]:
    lines = [
        ("ECE", f"{m.ece:#.2g} (a calibrated model would show about {m.ece_by_chance:#.2g})"),
        ("Largest bin gap", f"{m.max_gap:#.2g}"),
        ("Observed / expected", _decimal(m.observed_over_expected)),
        ("Calibration intercept", _with_interval(m.intercept, m.intercept_interval)),
        ("Calibration slope", _with_interval(m.slope, m.slope_interval)),
        ("Brier score", f"{m.brier:#.4g}"),
        ("AUC", _decimal(m.auc)),
    ]
    return [(label, value) for label, value in lines if value]


def _decimal(value: float) -> str:
    return f"{value:z.3f}" if abs(value) < 1e4 else number(value, 2)


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    if math.isnan(value):
        return ""
    return f"{_decimal(value)} (95% interval {_decimal(interval[0])} to {_decimal(interval[1])})"


def is_invalid(result: Result) -> bool:
    """Whether the test itself says that its null does not hold on this sample."""
    return bool(result.details.get("invalid"))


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


def adjustment(count: int) -> str:
    return f"{count} subgroups. Adjusted p-values are Holm's, for each test over the subgroups."
