"""The verdict and the table of several reports, as words for the terminal and the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gofkit._errors import listing
from gofkit._findings import Findings, Overview, Ranking
from gofkit._render import wording
from gofkit._result import LEVEL, pvalue_relation, pvalue_text

_WITHIN = {True: "within", False: "exceeds", None: "unclear"}


class Grid(NamedTuple):
    """The first column is a label, and the rest are numbers. `marked` rows are rejections."""

    titles: list[str]
    rows: list[list[str]]
    marked: list[bool]


def plural(noun: str) -> str:
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def group_heading(overview: Overview) -> str:
    rows = overview.summary
    if overview.noun == "class":
        return f"{len(rows):,} classes, each against the rest, n = {rows[0]['n']:,}"
    n, events = (sum(row[key] for row in rows) for key in ("n", "events"))
    return f"{len(rows):,} {plural(overview.noun)}, n = {n:,}, {events:,} events"


def group_verdict(overview: Overview) -> tuple[str, str]:
    rows, nouns = overview.summary, plural(overview.noun)
    failing = [wording.label_text(r["label"]) for r in rows if r["pvalue_adjusted"] <= LEVEL]
    untested = [wording.label_text(r["label"]) for r in rows if math.isnan(r["pvalue"])]
    if math.isnan(overview.pvalue):
        return f"There is no verdict: no {overview.noun} could be tested.", ""
    evidence = (
        f"({overview.decided_by} p {pvalue_relation(overview.pvalue)}, adjusted for their number)"
    )
    answer = (
        f"No evidence of misfit in any of the {len(rows) - len(untested):,} {nouns} {evidence}."
    )
    which = f"fail in {len(failing):,} of {len(rows):,} {nouns}: {listing(failing)}"
    if overview.noun == "class" and overview.pvalue <= LEVEL:
        evidence = f"(p {pvalue_relation(overview.pvalue)} for all classes together)"
        answer = f"The probabilities are not calibrated {evidence}."
        answer += f" They {which}." * bool(failing)
    elif failing:
        answer = f"The probabilities {which} {evidence}."
    more = [overview.remark, f"Not tested: {listing(untested)}." * bool(untested)]
    if overview.tolerance is not None:
        where = {True: "every", False: "some", None: "every"}[overview.tolerance.within]
        answer, more = (
            f"{wording.tolerance_verdict(overview.tolerance)} in {where} {overview.noun}.",
            [answer, *more],
        )
    return answer, " ".join(filter(None, more))


def worst(rows: Sequence[Mapping[str, Any]], most: int) -> list[Mapping[str, Any]]:
    """All rows, or those with the least p-values, in their own order."""
    order = sorted(
        range(len(rows)), key=lambda j: 2 if math.isnan(rows[j]["pvalue"]) else rows[j]["pvalue"]
    )
    return [rows[j] for j in sorted(order[:most])]


def group_grid(overview: Overview, most: int) -> Grid:
    rows = worst(overview.summary, most)
    titles = [overview.noun, "n", "events", "expected", "rate", "95% interval", "p", "adjusted"]
    cells = [
        [
            wording.label_text(row["label"]),
            f"{row['n']:,}",
            f"{row['events']:,}",
            _count(row["expected"]),
            _share(row["rate"]),
            f"{_share(row['lower'])}-{_share(row['upper'])}",
            pvalue_text(row["pvalue"]) or "n/a",
            pvalue_text(row["pvalue_adjusted"]),
            *([_WITHIN[row["within_tolerance"]]] if overview.tolerance else []),
        ]
        for row in rows
    ]
    marked = [row["pvalue_adjusted"] <= LEVEL for row in rows]
    return Grid(titles + ["tolerance"] * bool(overview.tolerance), cells, marked)


def segment_grid(findings: Findings) -> Grid:
    """The worst three."""
    rows = [
        [
            wording.inert(row["segment"]),
            f"{row['n']:,}",
            _count(row["events"]) if row["events"] % 1 else f"{row['events']:,.0f}",
            _count(row["expected"]),
            pvalue_text(row["pvalue_adjusted"]),
        ]
        for row in findings.segments[:3]
    ]
    titles = ["where it is worst", "n", "events", "expected", "adjusted p"]
    return Grid(titles, rows, [False] * len(rows))


def _count(value: float) -> str:
    return f"{value:,.{int(value < 1e4) + int(value < 1)}f}"


def _share(value: float) -> str:
    return f"{value:.3f}" if value >= 0.01 else f"{value:.2g}"


def ranking_verdict(ranking: Ranking) -> tuple[str, str]:
    reference, *others = ranking.summary
    name = wording.label_text(reference["model"])
    better = [row for row in others if row["log_loss_difference_upper"] < 0]
    worse = [row for row in others if row["log_loss_difference_lower"] > 0]
    if better:
        best = wording.label_text(min(better, key=lambda row: row["log_loss"])["model"])
        answer = f"{best} predicts better than {name}, by its log loss."
    elif len(worse) == len(others):
        answer = f"{name} predicts best, by its log loss."
    else:
        answer = f"No model is shown to predict better than {name}."
    failing = [
        wording.label_text(row["model"]) for row in ranking.summary if row["pvalue"] <= LEVEL
    ]
    return answer, f"The tests find misfit in {listing(failing)}." * bool(failing)


def ranking_grids(ranking: Ranking) -> tuple[Grid, Grid]:
    """The models' own figures, and their differences from the first."""
    rows = ranking.summary
    metrics = {
        "log loss": "log_loss",
        "Brier": "brier",
        "AUC": "auc",
        "ICI": "ici",
        "slope": "slope",
    }
    limited = "within_tolerance" in rows[0]
    own = [
        [
            wording.label_text(row["model"]),
            *("" if math.isnan(row[key]) else f"{row[key]:#.3g}" for key in metrics.values()),
            *([_WITHIN[row["within_tolerance"]]] if limited else []),
            pvalue_text(row["pvalue"]) or "n/a",
        ]
        for row in rows
    ]
    differences = [
        [
            wording.label_text(row["model"]),
            *(_difference(row, key) for key in ("log_loss", "brier")),
        ]
        for row in rows[1:]
    ]
    titles = [
        f"less {wording.label_text(rows[0]['model'])}",
        "log loss (95% interval)",
        "Brier (95% interval)",
    ]
    return (
        Grid(
            ["model", *metrics, *["tolerance"] * limited, "p"],
            own,
            [r["pvalue"] <= LEVEL for r in rows],
        ),
        Grid(titles, differences, [False] * len(differences)),
    )


def _difference(row: Mapping[str, Any], loss: str) -> str:
    value, low, high = (row[f"{loss}_difference{end}"] for end in ("", "_lower", "_upper"))
    return f"{value:+.2g} ({low:+.2g} to {high:+.2g})"
