"""The sheets of estimated metrics: pooled over imputations, or corrected for optimism."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from gofkit._render import single, wording
from gofkit._render.sheet import Block, Grid, Lead, Sheet
from gofkit._types.findings import Facts

# For each metric, its figures by name, such as "estimate" and "lower".
Figures: TypeAlias = Mapping[str, Mapping[str, float]]
_NAMES = {
    "observed_over_expected": "Observed / expected",
    "intercept": "Intercept at slope 1",
    "slope": "Calibration slope",
    "joint_intercept": "Intercept at that slope",
    "auc": "AUC",
    "brier": "Brier score",
    "log_loss": "Log loss",
    "ici": "Mean gap (ICI)",
    "rms_error": "Error of the curve",
    "total_error": "Total error",
}
_POOLING = (
    "The rates, the error and p are pooled, and the error's range spans those of all imputations. "
    "The worst rows and the advice are those of the imputation with the middle p-value."
)
_IMPUTATION_MATTERS = (
    "The imputation model is tested too. If it is wrong or lacks the outcome, a true model looks "
    "wrong. If it lacks a nonlinear term or an interaction, it hides that misfit in the imputed "
    "rows."
)


def of_imputations(pooled: Sheet, count: int, figures: Figures, table: Mapping[str, Any]) -> Sheet:
    """`pooled` is the sheet of the pooled findings. Its tests are those of one imputation."""
    rows = [[_NAMES[name], *_pooled_cells(**own)] for name, own in figures.items()]
    metrics = Grid(["", "estimate", "variance from imputing"], rows)
    kept = {title: blocks for title, blocks in pooled.sections.items() if title != "Tests"}
    return replace(
        pooled,
        heading=f"{count} imputations, {pooled.heading}",
        lead=pooled.lead._replace(evidence=[*pooled.lead.evidence, _POOLING]),
        notes=[*pooled.notes, _IMPUTATION_MATTERS],
        sections=kept | {"Metrics": [metrics]},
        on_request=single.reliability_table(table),
    )


def _pooled_cells(estimate: float, lower: float, upper: float, share_missing: float) -> list[str]:
    stated = wording.with_range(*map(wording.decimal, (estimate, lower, upper)))
    return [stated, "" if math.isnan(share_missing) else f"{share_missing:.0%}"]


def of_validation(
    facts: Facts, imputations: int, replicates: int, figures: Figures, notes: Sequence[str]
) -> Sheet:
    pooled = f" of {imputations} imputations" * (imputations > 1)
    heading = f"internal validation by {replicates:,} resamples{pooled}, {wording.heading(facts)}"
    titles = [column.replace("_", " ") for column in next(iter(figures.values()))]
    rows = [[_NAMES[name], *map(wording.decimal, own.values())] for name, own in figures.items()]
    explanation = (
        "The corrected figures are what to expect on new rows like these. A slope below 1 says "
        "that the predictions will be too extreme there."
    )
    sections: dict[str, list[Block]] = {"Metrics": [explanation, Grid(["", *titles], rows)]}
    return Sheet(heading, None, Lead(""), notes, sections)
