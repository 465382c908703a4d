"""Pictures of a few lines: net benefit, a validation's curve, a monitor's evidence, and power."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._numerics.intervals import wilson
from gofkit._render import canvas
from gofkit._render.canvas import MAIN, MUTED, REJECTED
from gofkit._utils.extras import Axes

_MARKERS = "osD^vP*"  # Seven, so that they pair with the eight colours in 56 ways.


def decision_curve(risks: Array, models: Mapping[Any, Array], treat_all: Array, ax: Axes) -> Axes:
    canvas.frame(ax, "Decision curve", "Risk at which one would treat", "Net benefit per row")
    order = np.argsort(risks)
    marker = "o" if len(order) < 10 else None
    for name, benefit in models.items():
        style = canvas.series_style(ax, canvas.shortened(name), {"marker": marker})
        ax.plot(risks[order], benefit[order], **style)
    ax.plot(risks[order], treat_all[order], label="Treat all", marker=marker, **canvas.DASHED)
    ax.axhline(0, color=MUTED, linewidth=0.9, label="Treat none")
    # Far below 0, only the fact of harm matters.
    top = max(treat_all.max(), *(benefit.max() for benefit in models.values()), 1e-3)
    ax.set_ylim(-0.25 * top, 1.1 * top)
    canvas.legend(ax, loc="upper right")
    return ax


def corrected_curve(curve: Mapping[str, Array], ax: Axes) -> Axes:
    canvas.frame(ax, "Calibration, corrected for optimism", "Predicted probability", "Event rate")
    top = min(1.05 * max(values.max() for values in curve.values()), 1.0)
    ax.plot([0, top], [0, top], label="Ideal", **canvas.DASHED)
    ax.plot(curve["p"], curve["apparent"], color=MUTED, linewidth=1.2, label="Apparent")
    ax.plot(curve["p"], curve["corrected"], color=MAIN, linewidth=1.9, label="Corrected")
    ax.set(xlim=canvas.padded_limits(top), ylim=canvas.padded_limits(top))
    canvas.legend(ax, loc="lower right")
    return ax


def evidence(
    history: Sequence[tuple[int, float]], alpha: float, since: tuple[int, str] | None, ax: Axes
) -> Axes:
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


def power(rows: Sequence[Mapping[str, Any]], tests: Sequence[str], ax: Axes) -> None:
    """`rows` are those of `simulate` for one scenario and level. `tests` sets the colours."""
    scenario, level = canvas.shortened(rows[0]["scenario"]), rows[0]["alpha"]
    canvas.frame(ax, scenario, "Rows per sample", "Rejection rate")
    for place, test in enumerate(tests):
        if own := sorted((row for row in rows if row["test"] == test), key=lambda row: row["n"]):
            _power_of_one_test(own, place, ax)
    if "size" in rows[0]:
        ax.plot([], [], ":", color=canvas.MUTED, label="Size, in each test's colour")
    ax.axhline(level, label=f"alpha = {level:g}", **canvas.DASHED)
    _size_axis(sorted({row["n"] for row in rows}), ax)
    ax.set_ylim(0, 1.02)
    canvas.legend(ax, loc="best")


def _power_of_one_test(rows: Sequence[Mapping[str, Any]], place: int, ax: Axes) -> None:
    n, rate, usable = np.transpose([(r["n"], r["rejection_rate"], r["usable"]) for r in rows])
    colour = canvas.SERIES[place % len(canvas.SERIES)]
    label = canvas.shortened(rows[0]["test"]) + ("" if usable.any() else " (no p-value)")
    marker = _MARKERS[place % len(_MARKERS)]
    ax.plot(n, rate, color=colour, marker=marker, markersize=4.5, linewidth=1.7, label=label)
    ax.vlines(n, *wilson(rate, usable), color=colour, linewidth=1, alpha=0.6)
    if "size" in rows[0]:
        ax.plot(n, [row["size"] for row in rows], ":.", color=colour, linewidth=1, markersize=3)


def _size_axis(sizes: Sequence[int], ax: Axes) -> None:
    """Logarithmic, with ticks at the simulated sizes where their labels have room."""
    ax.set_xscale("log")
    room, ticks = (sizes[-1] / sizes[0]) ** (1 / 8), [sizes[0]]
    for n in sizes[1:]:
        if n >= room * ticks[-1]:
            ticks.append(n)
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.set_xticks([], minor=True)
