"""The calibration plot that papers print."""

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from gofkit._findings import Metrics, Reliability
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._render import canvas
from gofkit._render.canvas import DASHED, MUTED, REJECTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Scale: TypeAlias = Literal["auto", "linear", "log", "logit"]

# The share of the axes' height that the predictions' spread takes, below the plot.
_STRIP = 0.17
_NEAREST_TO_ENDS = 1e-7
# The axis is so many times the median prediction before a log scale is used. A bin with fewer rows
# than this does not stretch it. Both by judgement.
_CROWDED, _FEWEST_ROWS = 10, 10


def together(diagrams: Mapping[Hashable, Reliability], figure: "Figure") -> "Figure":
    figure.set_size_inches(5.8, 5.6)
    ax = figure.add_subplot()
    scale = "log" if all(map(_is_rare, diagrams.values())) else "linear"
    for name, diagram in diagrams.items():
        draw(diagram, ax, canvas.shortened(name), scale, {})
    return figure


def draw(
    diagram: Reliability, ax: "Axes", label: str | None, scale: str, style: dict[str, Any]
) -> "Axes":
    shared = any(line.get_gid() == "diagonal" for line in ax.lines)
    if scale == "auto":
        scale = ax.get_xscale() if shared else "log" if _is_rare(diagram) else "linear"
    low, high = _limits(diagram, scale)
    if shared:
        low, high = min(low, ax.get_xlim()[0]), max(high, ax.get_xlim()[1])
    canvas.frame(ax, "Calibration", "Predicted probability", "Observed event rate")
    ax.set(xscale=scale, yscale=scale)
    stretch = ax.xaxis.get_transform()
    ends = stretch.transform(np.array([low, high]))
    grid = stretch.inverted().transform(np.linspace(ends[0], ends[1], 401))
    for old in [line for line in ax.lines if line.get_gid() == "diagonal"]:
        old.remove()
    ax.plot(grid, grid, gid="diagonal", **DASHED)

    line = canvas.series_style(ax, label, style)
    floor = 0.0 if scale == "linear" else low
    _bins(diagram.table, ax, line["color"], floor, high, label)
    _curve(diagram, ax, line, grid, floor)
    bottom = low
    if label is None and not shared:
        bottom = float(
            stretch.inverted().transform(
                np.array([ends[0] - _STRIP / (1 - _STRIP) * np.ptp(ends)])
            )[0]
        )
        _spread(diagram, ax, grid[::8])
        _numbers(diagram, ax)
    ax.set(xlim=(low, high), ylim=(min(bottom, ax.get_ylim()[0]) if shared else bottom, high))
    canvas.probability_axis(ax.xaxis, scale)
    canvas.probability_axis(ax.yaxis, scale)
    ax.set_yticks([tick for tick in ax.get_xticks() if low <= tick <= high])
    canvas.legend(ax, loc="lower right", bbox_to_anchor=(0, _STRIP * (bottom < low), 1, 1))
    return ax


def _is_rare(diagram: Reliability) -> bool:
    """Whether a linear scale would squeeze half of the predictions into a corner."""
    middle = weighted_quantiles(diagram.p, diagram.events + diagram.others, np.array(0.5))
    return bool(0 < middle < _top(diagram) / _CROWDED)


def _top(diagram: Reliability) -> float:
    """Every prediction fits. So do the rates and their intervals, but for bins of a few rows."""
    table = diagram.table
    is_solid = table["size"] >= min(_FEWEST_ROWS, table["size"].max())
    return float(max(diagram.p.max(), table["robust_upper"][is_solid].max()))


def _limits(diagram: Reliability, scale: str) -> tuple[float, float]:
    """They take in every prediction, but for the very least on a log scale."""
    table, p, top = diagram.table, diagram.p, _top(diagram)
    if diagram.curve and _has_curve(diagram):
        top = max(top, diagram.curve["rate"].max())
    if scale == "linear":
        top = 1.0 if top > 0.7 else max(1.05 * top, 1e-9)
        return -0.02 * top, 1.02 * top
    inner = np.concatenate([table["mean_p"], table["rate"], p[-1:]])
    inner = inner[(inner > 0) & (inner < 1)]
    low = max(inner.min(initial=0.1) / 3, _NEAREST_TO_ENDS)
    if scale == "log":
        return low, max(min(1.5 * top, 1.1), 10 * low)
    return low, 1 - max((1 - max(inner.max(initial=0.1), min(top, 0.9))) / 2, _NEAREST_TO_ENDS)


def _bins(
    table: Mapping[str, Array], ax: "Axes", colour: Any, floor: float, top: float, label: str | None
) -> None:
    """A rate of 0 has no place on a log scale: there only its interval shows."""
    x, rate, lower, upper = (
        np.clip(table[k], floor, top) for k in ("mean_p", "rate", "robust_lower", "robust_upper")
    )
    name, faint = ("Bins, 95% intervals", 1.0) if label is None else (None, 0.45)
    bars = ax.errorbar(
        x,
        rate,
        [rate - lower, upper - rate],
        fmt="o",
        ms=4,
        lw=1,
        c=colour,
        alpha=faint,
        label=name,
    )
    bars.lines[0].set_markevery((rate == table["rate"]).tolist())
    if (is_above := table["rate"] > top).any():
        name = "Rate above the axis" if label is None else None
        ax.plot(x[is_above], rate[is_above], "^", c=colour, alpha=faint, clip_on=False, label=name)


def _has_curve(diagram: Reliability) -> bool:
    """Where each value has its own bin, a smooth curve says nothing that the bins do not."""
    return len(diagram.p) > min(len(diagram.table["rate"]), 30)


def _curve(
    diagram: Reliability, ax: "Axes", line: dict[str, Any], grid: Array, floor: float
) -> None:
    curve = diagram.curve
    if curve is None or not _has_curve(diagram):
        if "label" in line:
            ax.plot(diagram.table["mean_p"], diagram.table["rate"], **line)
        return
    x = np.union1d(curve["p"], grid[(grid > curve["p"][0]) & (grid < curve["p"][-1])])
    x = x[(x >= floor) & (x <= grid[-1])]
    rate, lower, upper = (
        np.clip(np.interp(x, curve["p"], curve[k]), floor, grid[-1])
        for k in ("rate", "lower", "upper")
    )
    ax.fill_between(x, lower, upper, color=line["color"], alpha=0.16, linewidth=0)
    ax.plot(
        x,
        np.where((rate > floor) | (floor == 0), rate, np.nan),
        **{"label": "Lowess, 95% band", **line},
    )


def _spread(diagram: Reliability, ax: "Axes", edges: Array) -> None:
    """Events above a line and the others below it, each scaled to its own tallest bar."""
    base, place = _STRIP * 0.48, ax.get_xaxis_transform()
    p = np.clip(diagram.p, edges[0], edges[-1])
    for name, counts, way, colour in (
        ("Events", diagram.events, 1, REJECTED),
        ("Others", diagram.others, -1, MUTED),
    ):
        heights = np.histogram(p, edges, weights=counts)[0]
        # The root keeps a few high-risk rows visible beside the many.
        reach = way * 0.42 * _STRIP * np.sqrt(heights / max(heights.max(), 1e-300))
        ax.stairs(
            base + reach, edges, baseline=base, fill=True, color=colour, alpha=0.6, transform=place
        )
        ax.text(
            -0.015,
            base + way * 0.22 * _STRIP,
            name,
            ha="right",
            va="center",
            size=8,
            color=colour,
            transform=ax.transAxes,
        )


def _numbers(diagram: Reliability, ax: "Axes") -> None:
    m: Metrics = diagram.metrics
    n, events = diagram.facts.n, diagram.facts.events
    figures = {"Intercept": m.intercept, "Slope": m.slope, "AUC": m.auc}
    if abs(m.intercept) < 1e-4 and abs(m.slope - 1) < 1e-4:  # These hold by construction.
        figures = {"AUC": m.auc}
    lines = [f"n = {n:,}, {events:,} events"]
    lines += ["All else is weighted"] * diagram.facts.is_weighted
    lines += [
        f"{k} {v:z.2f}"
        for k, v in figures.items()
        if not math.isnan(v) and (len(diagram.p) > 1 or k != "AUC")
    ]
    lines += [
        f"{k} {v:#.2g}" for k, v in {"ICI": m.ici, "Brier": m.brier}.items() if not math.isnan(v)
    ]
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 2}
    ax.text(0.03, 0.98, "\n".join(lines), va="top", size=8.5, transform=ax.transAxes, bbox=box)
