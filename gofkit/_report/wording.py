"""The words and numbers that the terminal text and the page have in common."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gofkit._result import Result

if TYPE_CHECKING:
    from gofkit._report.report import Report

LEVEL = 0.05


def inert(value: object) -> str:
    """Text with its control characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def pvalue_text(pvalue: float) -> str:
    if math.isnan(pvalue):
        return ""
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.4f}" if pvalue >= 9.5e-4 else f"{pvalue:.1e}"


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e8 else f"{value:.{digits}g}"


def summary(report: "Report") -> dict[str, Any]:
    sample, binning = report._sample, report._settings.binning or "rank"
    return {
        "sample": "training" if sample.training else "holdout",
        "n": sample.n,
        "events": sample.events,
        "link": sample._model_link,
        "bins": len(report._table),
        "binning": binning if isinstance(binning, str) else "fixed",
    }


def heading(report: "Report") -> str:
    facts = summary(report)
    link = f"{facts['link']} link" if facts["link"] else "no link assumed"
    asked = report._settings.groups
    of_asked = f" of {asked}" if facts["bins"] < asked and facts["binning"] != "fixed" else ""
    return (
        f"{facts['sample']} sample, n = {facts['n']:,}, {facts['events']:,} events, {link}, "
        f"{facts['bins']}{of_asked} {facts['binning']} bins"
    )


def verdict(report: "Report", adjusted: Mapping[str, float] | None) -> tuple[str, str] | None:
    """The answer and its advice, if the overall test ran."""
    name = report._verdict
    if name is None or report[name].status != "ok":
        return None
    pvalue = report[name].pvalue if adjusted is None else adjusted[name]
    shown = pvalue_text(pvalue)
    relation = shown.replace("<", "< ") if shown[0] == "<" else f"= {shown}"
    evidence = f"{name} p {relation}" + ("" if adjusted is None else ", adjusted")
    if pvalue > LEVEL:
        return f"No evidence of misfit ({evidence}).", ""
    return f"The probabilities do not fit ({evidence}).", report.diagnosis.advice


def metric_lines(report: "Report") -> list[tuple[str, str]]:
    m = report.metrics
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


def result_cells(result: Result) -> list[str]:
    """The statistic, the degrees of freedom and the p-value."""
    if result.status != "ok":
        return ["", "", "failed" if result.status == "failed" else "n/a"]
    return [number(result.statistic), number(result.df, 3), pvalue_text(result.pvalue)]


def footnotes(report: "Report") -> tuple[dict[str, int], list[str]]:
    """Each test's footnote number, and the footnotes, without what the report says once."""
    marks, notes = {}, []
    for name, result in report.items():
        note = result.note.removesuffix(" ".join(report.notes)).strip()
        if note and note not in notes:
            notes.append(note)
        if note:
            marks[name] = notes.index(note) + 1
    return marks, notes


def adjustment(count: int) -> str:
    return f"{count} subgroups. Adjusted p-values are Holm's, for each test over the subgroups."
