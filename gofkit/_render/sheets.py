"""The sheet of a report on one model, and of its comparison, pooling and validation."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from gofkit._render import answers, wording
from gofkit._render.layout import Block, Code, Grid, Lead, Sheet
from gofkit._render.wording import decimal, label_text, number, with_range
from gofkit._types.contents import Findings, ModelRow, Ranking
from gofkit._types.findings import Estimate, Facts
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
_LOSSES = {"log_loss": "log loss", "brier": "Brier score"}
# The title of each column of the models' table, and its name in `Metrics`.
_COMPARED = {"log loss": "log_loss", "Brier": "brier", "AUC": "auc", "ICI": "ici", "slope": "slope"}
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


def of_model(findings: Findings) -> Sheet:
    lead, outliers = answers.of(findings), answers.on_outliers(findings.outliers)
    remarks = [outliers * (outliers not in lead.where), _dissent(findings), _overfitting(findings)]
    notes = [*filter(None, remarks), *findings.notes]
    sections: dict[str, list[Block]] = {"Tests": _tests(findings), "Metrics": [_metrics(findings)]}
    details = {"The repair in detail": _repair(findings), **_reliability_table(findings.table)}
    details["Approximations"] = [f"{_DONE[s.method]} for {s.purpose}." for s in findings.shortcuts]
    return Sheet(wording.heading(findings.facts), findings.standing, lead, notes, sections, details)


def _reliability_table(table: Mapping[str, Any]) -> dict[str, list[Block]]:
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
        # Only sums are known if there is no log loss, and those give no such intervals.
        lacks_one = estimate and not lower and not (is_fitted or math.isnan(m.log_loss))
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


def of_comparison(ranking: Ranking) -> Sheet:
    rows, (chosen, findings) = ranking.summary, ranking.chosen
    name, marks = label_text(chosen), [row.fails for row in rows]
    sizes = [_name(row) | wording.rates_and_error(row) | {"verdict": row.standing} for row in rows]
    choice = f"{'Keep' if chosen == rows[0].model else 'Use'} {name}."
    best = _which_is_best(ranking)
    if math.isnan(rows[1].losses[ranking.rank_by].upper):
        best, choice = "These rows cannot show which model predicts better.", f"For {name}:"
    verdict = f"{best} For {name}: {answers.verdict(findings)}"
    advice, evidence = answers.advice(findings, choice), answers.evidence(findings, f"For {name}:")
    lead = Lead(verdict, [Grid.of(sizes, marks)], answers.where(findings), advice, evidence)
    heading = f"{len(rows)} models, {wording.heading(replace(findings.facts, link=None))}"
    sections: dict[str, list[Block]] = {"Metrics": [Grid.of(map(_metrics_of_model, rows), marks)]}
    sections[f"Differences from {label_text(rows[0].model)}"] = _differences(ranking)
    details = {f"Model: {label_text(k)}": of_model(own) for k, own in ranking.details.items()}
    return Sheet(heading, findings.standing, lead, ranking.notes, sections, details)


def _which_is_best(ranking: Ranking) -> str:
    reference, *others = ranking.summary
    first, loss = label_text(reference.model), _LOSSES[ranking.rank_by]
    if (chosen := ranking.chosen[0]) != reference.model:
        return f"{label_text(chosen)} predicts better than {first}, by its {loss}."
    if all(row.losses[ranking.rank_by].lower > 0 for row in others):
        return f"{first} predicts best, by its {loss}."
    return f"No model is shown to predict better than {first}, by its {loss}."


def _name(row: ModelRow) -> dict[str, str]:
    return {"model": label_text(row.model)}


def _metrics_of_model(row: ModelRow) -> dict[str, str]:
    cells = {title: decimal(row.metrics[key]) for title, key in _COMPARED.items()}
    return _name(row) | cells | {"p": pvalue_text(row.pvalue) or "n/a"}


def _differences(ranking: Ranking) -> list[Block]:
    """From the first model."""
    reference, *others = ranking.summary
    corner, loss = f"minus {label_text(reference.model)}", ranking.rank_by
    losses = [[label_text(r.model), *(_stated(r.losses[k]) for k in _LOSSES)] for r in others]
    aucs = [[label_text(row.model), _stated(row.robust_auc)] for row in others]
    within = [
        [f"{label_text(label)}: {label_text(row.model)}", _stated(row.losses[loss])]
        for label, (_, *rows) in ranking.subgroups.items()
        for row in rows
    ]
    by_subgroup = Grid([f"{corner}, by subgroup", _LOSSES[loss]], within) if within else ""
    return [Grid([corner, *_LOSSES.values()], losses), Grid([corner, "AUC"], aucs), by_subgroup]


def _stated(difference: Estimate) -> str:
    value, low, high = difference
    return f"{value:+.2g} ({low:+.2g} to {high:+.2g})" if not math.isnan(low) else f"{value:+.2g}"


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
        on_request=_reliability_table(table),
    )


def _pooled_cells(estimate: float, lower: float, upper: float, share_missing: float) -> list[str]:
    stated = with_range(*map(decimal, (estimate, lower, upper)))
    return [stated, "" if math.isnan(share_missing) else f"{share_missing:.0%}"]


def of_validation(
    facts: Facts, imputations: int, replicates: int, figures: Figures, notes: Sequence[str]
) -> Sheet:
    pooled = f" of {imputations} imputations" * (imputations > 1)
    heading = f"internal validation by {replicates:,} resamples{pooled}, {wording.heading(facts)}"
    titles = [column.replace("_", " ") for column in next(iter(figures.values()))]
    rows = [[_NAMES[name], *map(decimal, own.values())] for name, own in figures.items()]
    explanation = (
        "The corrected figures are what to expect on new rows like these. A slope below 1 says "
        "that the predictions will be too extreme there."
    )
    sections: dict[str, list[Block]] = {"Metrics": [explanation, Grid(["", *titles], rows)]}
    return Sheet(heading, None, Lead(""), notes, sections)
