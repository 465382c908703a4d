"""The text of a pool of imputations, and the text and picture of an internal validation."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from gofkit._findings import Facts
from gofkit._numerics.arrays import Array
from gofkit._render import canvas, wording
from gofkit._render.summaries import Grid
from gofkit._render.text import as_text, wrap
from gofkit._result import LEVEL, pvalue_relation, pvalue_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By metric, its figures by name.
Figures: TypeAlias = Mapping[str, Mapping[str, float]]
_NAMES = {
    "observed_over_expected": "Observed / expected",
    "intercept": "Intercept",
    "slope": "Calibration slope",
    "auc": "AUC",
    "brier": "Brier score",
    "log_loss": "Log loss",
    "ici": "Mean gap (ICI)",
    "rms_error": "Root mean square error",
}
_IMPUTATION_MATTERS = (
    "The imputation model is tested too. If it is wrong or lacks the outcome, a true model looks "
    "wrong. If it lacks a bend or an interaction, it hides that misfit in the imputed rows."
)


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.2g}" if 1e-6 < abs(value) < 0.01 else f"{value:z.3f}"


def _table(titles: list[str], rows: list[list[str]]) -> str:
    return as_text(Grid(titles, rows, [False] * len(rows)))


def _with_interval(own: Mapping[str, float]) -> str:
    estimate, lower, upper = (_number(own[key]) for key in ("estimate", "lower", "upper"))
    return f"{estimate} ({lower} to {upper})" if lower else estimate


def on_tolerance(value: float, within: bool | None) -> str:
    limit = f"the tolerance of {value:g}"
    return {
        True: f"In every imputation, the error is shown to be within {limit}.",
        False: f"In every imputation, the error is shown to exceed {limit}.",
        None: f"The imputations do not settle whether the error is within {limit}.",
    }[within]


def render_pooled(
    facts: Facts,
    count: int,
    pvalue: float,
    figures: Figures,
    subgroups: Mapping[Hashable, tuple[float, Figures]],
    notes: Sequence[str],
) -> str:
    verdict = "There is no verdict: the tests could not run on every imputation."
    if not math.isnan(pvalue):
        found = "The tests find a misfit" if pvalue <= LEVEL else "No evidence of misfit"
        verdict = f"{found} (pooled p {pvalue_relation(pvalue)})."
    if pvalue <= LEVEL:
        verdict += " The single reports say what is wrong; trust what most of them agree on."
    rows = [
        [_NAMES[name], _with_interval(own), f"{own['share_missing']:.0%}".replace("nan%", "")]
        for name, own in figures.items()
    ]
    blocks = [wrap(f"{count} imputations, {wording.heading(facts)}", "gofkit: "), wrap(verdict)]
    blocks.append(_table(["", "estimate (95% interval)", "variance from imputing"], rows))
    if subgroups:
        rows = [
            [
                wording.label_text(label),
                _with_interval(own["observed_over_expected"]),
                _number(own["slope"]["estimate"]),
                pvalue_text(p) or "n/a",
            ]
            for label, (p, own) in subgroups.items()
        ]
        blocks.append(_table(["subgroup", "observed / expected", "slope", "unadjusted p"], rows))
    return "\n\n".join([*blocks, *(wrap(note, "Note: ") for note in (*notes, _IMPUTATION_MATTERS))])


def render_validation(facts: Facts, replicates: int, figures: Figures, notes: Sequence[str]) -> str:
    heading = f"internal validation by {replicates:,} resamples, {wording.heading(facts)}"
    columns = list(next(iter(figures.values())))
    rows = [[_NAMES[name], *map(_number, own.values())] for name, own in figures.items()]
    blocks = [
        wrap(heading, "gofkit: "),
        _table(["", *(c.replace("_", " ") for c in columns)], rows),
    ]
    blocks.append(
        wrap(
            "The corrected figures are what to expect on new rows like these. A slope below 1 says "
            "that the predictions will be too extreme there."
        )
    )
    return "\n\n".join([*blocks, *(wrap(note, "Note: ") for note in notes)])


def draw_validation(curve: Mapping[str, Array], ax: "Axes") -> "Axes":
    canvas.frame(ax, "Calibration, corrected for optimism", "Predicted probability", "Event rate")
    top = min(1.05 * max(values.max() for values in curve.values()), 1.0)
    ax.plot([0, top], [0, top], label="Ideal", **canvas.DASHED)
    ax.plot(curve["p"], curve["apparent"], color=canvas.MUTED, linewidth=1.2, label="Apparent")
    ax.plot(curve["p"], curve["corrected"], color=canvas.MAIN, linewidth=1.9, label="Corrected")
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(-0.02 * top, 1.02 * top))
    canvas.legend(ax, loc="lower right")
    return ax
