"""The calibration plot that papers print."""

import math
from collections.abc import Hashable, Mapping
from typing import Literal, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._render import canvas
from gofkit._render.canvas import DASHED, MUTED, REJECTED, Style
from gofkit._types.findings import Columns, Reliability
from gofkit._utils.extras import Axes, Figure

Scale: TypeAlias = Literal["auto", "linear", "log", "logit"]

# The histogram of the predictions takes this share of the axes' height, below the plot.
_STRIP = 0.17
# A log or logit scale comes no nearer than this to 0 or 1.
_NEAREST_TO_ENDS = 1e-7
# A log scale is used if a linear axis would be so many times the median prediction. By judgement.
_CROWDED = 10
# The interval of a bin with fewer rows does not stretch the axis. By judgement.
_FEWEST_ROWS = 10


def together(diagrams: Mapping[Hashable, Reliability], figure: Figure) -> Figure:
    figure.set_size_inches(5.8, 5.6)
    ax = figure.add_subplot()
    scale = "linear" if "linear" in map(_natural_scale, diagrams.values()) else "log"
    for name, diagram in diagrams.items():
        draw(diagram, ax, canvas.shortened(name), scale, {})
    return figure


def draw(diagram: Reliability, ax: Axes, label: str | None, scale: str, style: Style) -> Axes:
    old_diagonals = [line for line in ax.lines if line.get_gid() == "diagonal"]
    shared = bool(old_diagonals)  # Another model is on these axes.
    if scale == "auto":
        scale = ax.get_xscale() if shared else _natural_scale(diagram)
    low, high = _limits(diagram, scale)
    if shared:
        low, high = min(low, ax.get_xlim()[0]), max(high, ax.get_xlim()[1])
    canvas.frame(ax, "Calibration", "Predicted probability", "Observed event rate")
    ax.set(xscale=scale, yscale=scale)
    # The grid is evenly spaced on the axis, whatever its scale.
    to_axis = ax.xaxis.get_transform()
    from_axis = to_axis.inverted()
    start, stop = to_axis.transform(np.array([low, high]))
    grid = from_axis.transform(np.linspace(start, stop, 401))
    for old in old_diagonals:
        old.remove()
    ax.plot(grid, grid, gid="diagonal", **DASHED)

    line = canvas.series_style(ax, label, style)
    floor = 0.0 if scale == "linear" else low
    _bins(diagram.table, ax, line, floor, high)
    _curve(diagram, ax, line, grid, floor)
    bottom = low
    if label is None and not shared:
        strip_height = _STRIP / (1 - _STRIP) * (stop - start)
        bottom = float(from_axis.transform(np.array([start - strip_height]))[0])
        _histogram(diagram, ax, grid[::8])
        _metrics_box(diagram, ax)
    ax.set(xlim=(low, high), ylim=(min(bottom, ax.get_ylim()[0]) if shared else bottom, high))
    canvas.probability_axis(ax.xaxis, scale)
    canvas.probability_axis(ax.yaxis, scale)
    ax.set_yticks([tick for tick in ax.get_xticks() if low <= tick <= high])
    above_histogram = (0, _STRIP if bottom < low else 0, 1, 1)
    canvas.legend(ax, loc="lower right", bbox_to_anchor=above_histogram)
    return ax


def start_of_log_scale(diagram: Reliability) -> float:
    """0 if the scale is linear."""
    return _limits(diagram, "log")[0] if _natural_scale(diagram) == "log" else 0


def _natural_scale(diagram: Reliability) -> str:
    """Logarithmic if a linear scale would squeeze half of the predictions into a corner."""
    middle = weighted_quantiles(diagram.p, diagram.events + diagram.others, np.array(0.5))
    return "log" if 0 < middle < _top(diagram) / _CROWDED else "linear"


def _top(diagram: Reliability) -> float:
    """The largest prediction, or the highest interval of a bin with enough rows."""
    table = diagram.table
    is_large = table["size"] >= min(_FEWEST_ROWS, table["size"].max())
    return float(max(diagram.p.max(), table["robust_upper"][is_large].max()))


def _limits(diagram: Reliability, scale: str) -> tuple[float, float]:
    """Limits that hold every prediction, except the very smallest on a log or logit scale."""
    table, p, top = diagram.table, diagram.p, _top(diagram)
    if diagram.curve and _has_curve(diagram):
        top = max(top, diagram.curve["rate"].max())
    if scale == "linear":
        top = 1.0 if top > 0.7 else max(1.05 * top, 1e-9)
        return canvas.padded_limits(top)
    inner = np.concatenate([table["mean_p"], table["rate"], p[-1:]])
    inner = inner[(inner > 0) & (inner < 1)]
    low = max(inner.min(initial=0.1) / 3, _NEAREST_TO_ENDS)
    if scale == "log":
        return low, max(min(1.5 * top, 1.1), 10 * low)
    highest = max(inner.max(initial=0.1), min(top, 0.9))
    return low, 1 - max((1 - highest) / 2, _NEAREST_TO_ENDS)


def _bins(table: Columns, ax: Axes, line: Style, floor: float, top: float) -> None:
    """A rate of 0 has no place on a log scale: there only its interval shows."""
    shown = ("mean_p", "rate", "robust_lower", "robust_upper")
    x, rate, lower, upper = np.clip([table[column] for column in shown], floor, top)
    name, alpha = (None, 0.45) if "label" in line else ("Bins, 95% intervals", 1.0)
    colour, reach = line["color"], [rate - lower, upper - rate]
    bars = ax.errorbar(x, rate, reach, fmt="o", ms=4, lw=1, c=colour, alpha=alpha, label=name)
    bars.lines[0].set_markevery((rate == table["rate"]).tolist())
    if (is_above := table["rate"] > top).any():
        name = None if "label" in line else "Rate above the axis"
        ax.plot(x[is_above], rate[is_above], "^", c=colour, alpha=alpha, clip_on=False, label=name)


def _has_curve(diagram: Reliability) -> bool:
    """Where each value has its own bin, a smooth curve says nothing that the bins do not."""
    return len(diagram.p) > min(len(diagram.table["rate"]), 30)


def _curve(diagram: Reliability, ax: Axes, line: Style, grid: Array, floor: float) -> None:
    curve = diagram.curve
    if curve is None or not _has_curve(diagram):
        if "label" in line:
            ax.plot(diagram.table["mean_p"], diagram.table["rate"], **line)
        return
    x = np.union1d(curve["p"], grid[(grid > curve["p"][0]) & (grid < curve["p"][-1])])
    x = x[(x >= floor) & (x <= grid[-1])]
    lines = [np.interp(x, curve["p"], curve[column]) for column in ("rate", "lower", "upper")]
    rate, lower, upper = np.clip(lines, floor, grid[-1])
    ax.fill_between(x, lower, upper, color=line["color"], alpha=0.16, linewidth=0)
    shown = np.where((rate > floor) | (floor == 0), rate, np.nan)
    ax.plot(x, shown, **{"label": "Lowess, 95% band", **line})


def _histogram(diagram: Reliability, ax: Axes, edges: Array) -> None:
    """Events above a line and the others below it, each scaled to its own tallest bar."""
    bars: Style = {"fill": True, "alpha": 0.6, "transform": ax.get_xaxis_transform()}
    base, p = _STRIP * 0.48, np.clip(diagram.p, edges[0], edges[-1])
    outcomes = ("Events", diagram.events, 1, REJECTED), ("Others", diagram.others, -1, MUTED)
    for name, counts, way, colour in outcomes:
        heights = np.histogram(p, edges, weights=counts)[0]
        # The root keeps a few high-risk rows visible beside the many.
        reach = way * 0.42 * _STRIP * np.sqrt(heights / max(heights.max(), 1e-300))
        ax.stairs(base + reach, edges, baseline=base, color=colour, **bars)
        middle = base + way * 0.22 * _STRIP
        canvas.write(ax, -0.015, middle, name, ax.transAxes, ha="right", size=8, color=colour)


def _metrics_box(diagram: Reliability, ax: Axes) -> None:
    m, facts = diagram.metrics, diagram.facts
    lines = [f"n = {facts.n:,}, {facts.events:,} events"]
    if facts.is_weighted:
        lines.append("Rates are weighted")
    figures = []
    # On a logit's training rows, the intercept is 0 and the slope is 1 by construction.
    if not (abs(m.intercept) < 1e-4 and abs(m.slope - 1) < 1e-4):
        figures += [("Intercept at slope 1:", m.intercept, "z.2f"), ("Slope", m.slope, "z.2f")]
    if len(diagram.p) > 1:
        figures.append(("AUC", m.auc, "z.2f"))
    figures += [("ICI", m.ici, "#.2g"), ("Brier", m.brier, "#.2g")]
    lines += [f"{name} {value:{form}}" for name, value, form in figures if not math.isnan(value)]
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 2}
    ax.text(0.03, 0.98, "\n".join(lines), va="top", size=8.5, transform=ax.transAxes, bbox=box)
