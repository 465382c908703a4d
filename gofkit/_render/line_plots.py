"""Pictures of a few lines: the decision curve, a validation's curve, and a monitor's evidence."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render import canvas
from gofkit._render.canvas import MAIN, MUTED, REJECTED
from gofkit._utils.extras import Axes


def decision_curve(
    thresholds: Array, models: Mapping[Hashable, Array], treat_all: Array, ax: "Axes"
) -> "Axes":
    canvas.frame(ax, "Decision curve", "Risk at which one would treat", "Net benefit per row")
    order = np.argsort(thresholds)
    marker = "o" if len(order) < 10 else None
    for name, benefit in models.items():
        style = canvas.series_style(ax, canvas.shortened(name), {"marker": marker})
        ax.plot(thresholds[order], benefit[order], **style)
    ax.plot(thresholds[order], treat_all[order], label="Treat all", marker=marker, **canvas.DASHED)
    ax.axhline(0, color=MUTED, linewidth=0.9, label="Treat none")
    # Far below 0, only the fact of harm matters.
    top = max(treat_all.max(), *(benefit.max() for benefit in models.values()), 1e-3)
    ax.set_ylim(-0.25 * top, 1.1 * top)
    canvas.legend(ax, loc="upper right")
    return ax


def corrected_curve(curve: Mapping[str, Array], ax: "Axes") -> "Axes":
    canvas.frame(ax, "Calibration, corrected for optimism", "Predicted probability", "Event rate")
    top = min(1.05 * max(values.max() for values in curve.values()), 1.0)
    ax.plot([0, top], [0, top], label="Ideal", **canvas.DASHED)
    ax.plot(curve["p"], curve["apparent"], color=MUTED, linewidth=1.2, label="Apparent")
    ax.plot(curve["p"], curve["corrected"], color=MAIN, linewidth=1.9, label="Corrected")
    ax.set(xlim=canvas.padded_limits(top), ylim=canvas.padded_limits(top))
    canvas.legend(ax, loc="lower right")
    return ax


def evidence(
    history: Sequence[tuple[int, float]], alpha: float, since: tuple[int, str] | None, ax: "Axes"
) -> "Axes":
    """`history` has pairs of a batch and its log evidence. `since` is a batch and its name."""
    batches, values = zip((0, 0.0), *history, strict=True)
    canvas.frame(ax, "Evidence of drift", "Batch", "Evidence against the model")
    ax.plot(batches, [value / math.log(10) for value in values], color=MAIN, label="Evidence")
    level = f"Alarm at evidence of {1 / alpha:,.4g} (p = {alpha:g})"
    ax.axhline(-math.log10(alpha), color=REJECTED, linestyle="--", label=level)
    if since is not None:
        label = f"Drift from about {canvas.shortened(since[1])}"
        ax.axvline(since[0], color=MUTED, linewidth=0.9, label=label)
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    if max(values) > 30:  # The steep end would flatten all that came before it.
        ax.set_yscale("symlog", linthresh=10)
    # The evidence can pass the largest float, so its logarithm is what is drawn.
    ax.yaxis.set_major_formatter(lambda x, _: f"{10**x:,g}" if abs(x) < 4 else f"$10^{{{x:g}}}$")
    ax.locator_params(axis="x", integer=True)
    canvas.legend(ax, loc="upper left")
    return ax
