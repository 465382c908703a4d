"""Tables of segments and of several models, as words for the terminal and the page."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from gofkit._errors import listing
from gofkit._findings import Findings, Ranking
from gofkit._render import wording
from gofkit._result import LEVEL, pvalue_text

WITHIN = {True: "within", False: "exceeds", None: "unclear"}


class Grid(NamedTuple):
    """The first column is a label, and the rest are numbers. `marked` rows are rejections."""

    titles: list[str]
    rows: list[list[str]]
    marked: list[bool]


def segment_grid(findings: Findings) -> Grid:
    """The worst three."""
    rows = [
        [
            wording.inert(row["segment"]),
            f"{row['n']:,}",
            count(row["events"]) if row["events"] % 1 else f"{row['events']:,.0f}",
            count(row["expected"]),
            pvalue_text(row["pvalue_adjusted"]),
        ]
        for row in findings.segments[:3]
    ]
    titles = ["rows with", "n", "events", "expected", "adjusted p"]
    return Grid(titles, rows, [False] * len(rows))


def count(value: float) -> str:
    return f"{value:,.{int(value < 1e4) + int(value < 1)}f}"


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


def ranking_grids(ranking: Ranking) -> tuple[Grid, Grid, Grid]:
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
            *([WITHIN[row["within_tolerance"]]] if limited else []),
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
    of_auc = [
        [wording.label_text(row["model"]), _difference(row, "auc", "_robust")] for row in rows[1:]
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
        Grid([titles[0], "AUC (95% interval)"], of_auc, [False] * len(of_auc)),
    )


def _difference(row: Mapping[str, Any], metric: str, method: str = "") -> str:
    """A comparison that an earlier release stored has no difference in AUC."""
    ends = ("", f"{method}_lower", f"{method}_upper")
    value, low, high = (row.get(f"{metric}_difference{end}", math.nan) for end in ends)
    return "n/a" if math.isnan(low) else f"{value:+.2g} ({low:+.2g} to {high:+.2g})"
