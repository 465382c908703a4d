"""The sheet of a report on one model: its lead, and then the notes, tests and metrics."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from gofkit._render import answers, wording
from gofkit._render.sheet import Block, Code, Grid, Sheet
from gofkit._render.wording import decimal, number, with_range
from gofkit._types.contents import Findings
from gofkit._types.result import LEVEL, pvalue_text

# With fewer events for each coefficient, the slope on new rows is often below 0.9. By judgement.
_EVENTS_PER_COEFFICIENT = 20
_FEW = ", from too few outcomes for an interval"
_DONE = {"cells": "Nearly equal predictions were pooled", "subsample": "A subsample was used"}
_BIN = {
    "size": "{size:,}",
    "events": "{observed:,}",
    "expected": "{expected:,.1f}",
    "mean p": "{mean_p:#.3g}",
    "rate": "{rate:#.3g}",
    "95% interval": "{robust_lower:#.3g} to {robust_upper:#.3g}",
    "residual": "{residual:z.2f}",
}


def sheet(findings: Findings) -> Sheet:
    lead, outliers = answers.of(findings), answers.on_outliers(findings.outliers)
    remarks = [outliers * (outliers not in lead.where), _dissent(findings), _overfitting(findings)]
    notes = [*filter(None, remarks), *findings.notes]
    sections: dict[str, list[Block]] = {"Tests": _tests(findings), "Metrics": [_metrics(findings)]}
    details = {"The repair in detail": _repair(findings), **reliability_table(findings.table)}
    details["Approximations"] = [f"{_DONE[s.method]} for {s.purpose}." for s in findings.shortcuts]
    return Sheet(wording.heading(findings.facts), findings.standing, lead, notes, sections, details)


def reliability_table(table: Mapping[str, Any]) -> dict[str, list[Block]]:
    bins = ({name: table[name][j] for name in table} for j in range(len(table["size"])))
    cells = ({title: cell.format_map(own) for title, cell in _BIN.items()} for own in bins)
    return {"Reliability table": [Grid.of(cells)]}


def _repair(findings: Findings) -> list[Block]:
    if findings.repair is None or findings.diagnosis is None:
        return []
    lines = (f"{value:>12.6g}  {name}" for name, value in findings.repair.coefficients.items())
    return [findings.diagnosis.advice, *map(Code, lines)]


def _overfitting(findings: Findings) -> str:
    facts = findings.facts
    rarer = min(facts.events, facts.n - facts.events)
    slopes = (facts.coefficients or 1) - 1  # The intercept does not count.
    if rarer >= _EVENTS_PER_COEFFICIENT * slopes:
        return ""
    outcome = "events" if rarer == facts.events else "non-events"
    return (
        f"With {rarer / slopes:.2g} {outcome} for each coefficient, the model may be overfitted, "
        "which no test on these rows can show. gofkit.validate measures that."
    )


def _dissent(findings: Findings) -> str:
    """Why some tests reject although the verdict passes."""
    pvalues = wording.deciding_pvalues(findings.board)
    rejecting = [name for name, pvalue in pvalues.items() if pvalue <= LEVEL]
    if findings.is_rejected or not rejecting or wording.dissenters(findings.board):
        return ""
    names = wording.series(rejecting)
    return f"Among {len(pvalues)} tests, the rejection by {names} may be chance."


def _tests(findings: Findings) -> list[Block]:
    """A row for each test that was not skipped, and each note once, with its tests."""
    board, deciding = findings.board, wording.deciding_pvalues(findings.board)
    rows, marks, notes = [], [], defaultdict(list)
    for name, result in board.results.items():
        is_skipped = result.status == "not_applicable"
        note = wording.own_note(result, findings.notes)
        if is_skipped or note not in ("", answers.note_of_verdict(findings)):
            notes["Not run: " if is_skipped else "Note on ", note].append(name)
        if is_skipped:
            continue
        # The verdict's statistic is only a step on the way to its p-value.
        statistic = "" if name == board.verdict else number(result.statistic)
        figures = {"statistic": statistic, "df": number(result.df, 3)}
        stated = ", ".join(f"{title} {value}" for title, value in figures.items() if value)
        purpose = wording.sentences(board.purposes.get(name, ""), stated and f"({stated})")
        pvalue = "failed" if result.status == "failed" else pvalue_text(result.pvalue) or "n/a"
        adjusted = pvalue_text(deciding.get(name, math.nan)) if board.adjusted else ""
        cells = {"test": name, "p-value": pvalue, "adjusted": adjusted}
        rows.append(cells | {"what it looks for": purpose or " "})
        marks.append(deciding.get(name, 1) <= LEVEL)
    table = Grid.of(rows, marks)._replace(ends_in_words=True) if rows else ""
    listed = sorted(notes.items(), key=lambda item: item[0][0], reverse=True)
    return [table, *(f"{start}{', '.join(names)}. {note}" for (start, note), names in listed)]


def _metrics(findings: Findings) -> Grid:
    """A metric is left out if these rows cannot show it, or if the fit forces its ideal value."""
    m, p_varies = findings.metrics, findings.facts.bins > 1
    is_fitted = findings.facts.sample == "training"

    def stated(name: str, interval: str = "robust_interval") -> str:
        estimate, lower, upper = map(decimal, (m[name], *m[f"{name}_{interval}"]))
        lacks_one = estimate and not lower and name in ("intercept", "slope") and not is_fitted
        return with_range(estimate, lower, upper) + _FEW * bool(lacks_one)

    level_is_free = not (is_fitted and abs(m.observed_over_expected - 1) < 1e-5)
    skill = f", skill {m.scaled_brier:z.3f}" * (p_varies and not math.isnan(m.scaled_brier))
    gaps = f"mean {m.ici:#.2g} (ICI), 90th percentile {m.e90:#.2g}, largest {m.emax:#.2g}"
    values = {
        "Observed / expected": stated("observed_over_expected", "interval") * level_is_free,
        "Intercept at slope 1": stated("intercept") * level_is_free,
        "Calibration slope": stated("slope") * (not (is_fitted and abs(m.slope - 1) < 1e-4)),
        "AUC": stated("auc") * bool(p_varies or m.auc != 0.5),
        "Brier score": stated("brier", "interval") + skill,
        "Log loss": number(m.log_loss),
        "Gap in bins (ECE)": f"mean {m.ece:#.2g}, where chance alone gives {m.ece_by_chance:#.2g}",
        "Gap of smooth curve": gaps * (p_varies and not math.isnan(m.ici)),
    }
    return Grid([], [[name, value] for name, value in values.items() if value], (), True)
