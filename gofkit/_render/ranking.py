"""The sheet of a comparison of several models."""

import math
from dataclasses import replace

from gofkit._render import answers, single, wording
from gofkit._render.sheet import Block, Grid, Lead, Sheet
from gofkit._render.wording import label_text
from gofkit._types.contents import ModelRow, Ranking
from gofkit._types.findings import Estimate
from gofkit._types.result import pvalue_text

_LOSSES = {"log_loss": "log loss", "brier": "Brier score"}
# The title of each column of the models' table, and its name in `Metrics`.
_METRICS = {"log loss": "log_loss", "Brier": "brier", "AUC": "auc", "ICI": "ici", "slope": "slope"}


def sheet(ranking: Ranking) -> Sheet:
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
    sections: dict[str, list[Block]] = {"Metrics": [Grid.of(map(_metrics, rows), marks)]}
    sections[f"Differences from {label_text(rows[0].model)}"] = _differences(ranking)
    details = {f"Model: {label_text(k)}": single.sheet(own) for k, own in ranking.details.items()}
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


def _metrics(row: ModelRow) -> dict[str, str]:
    cells = {title: wording.decimal(row.metrics[key]) for title, key in _METRICS.items()}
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
