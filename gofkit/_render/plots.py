"""The pictures. Each draws on the axes it is given, and leaves matplotlib's settings alone."""

import io
import math
import textwrap
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gofkit._extras import import_extra
from gofkit._findings import Contrast, Panels, Reliability, Scoreboard
from gofkit._render import wording
from gofkit._result import LEVEL, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing: TypeAlias = Callable[["Figure"], object]

MAIN, REJECTED, MUTED, FAINT = "#1f5f99", "#b8430f", "#66707c", "#e4e9ef"
_STRANDS = (MAIN, REJECTED, "#2a8a5b", "#7a4fa3")
_COMPOSED_SIZE = (9.0, 8.0)
_MOST_PANELS = 24
_SMALLEST_SHOWN = 1e-8
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(size: tuple[float, float] = _COMPOSED_SIZE) -> "Figure":
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure: Figure = pyplot.figure(figsize=size, layout="constrained")
    return figure


def new_axes(size: tuple[float, float] = (4.6, 4.0)) -> "Axes":
    return new_figure(size).add_subplot()


def image_bytes(draw: Drawing, file_format: str) -> bytes:
    """A figure as the bytes of a file, drawn without pyplot and so without a screen."""
    figure = import_extra("matplotlib.figure", "plot").Figure(_COMPOSED_SIZE, layout="constrained")
    draw(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=160)
    return buffer.getvalue()


def compose(panels: Panels, figure: "Figure") -> "Figure":
    if sum(result.status == "ok" for result in panels.board.results.values()) > 14:
        figure.set_size_inches(9.5, 10.5)
        layout = "ad;bd;cd"
    else:
        layout = "ab;cd"
    axes = figure.subplot_mosaic(layout, gridspec_kw={"hspace": 0.06})
    reliability(panels.reliability, axes["a"])
    residuals(panels.shape, panels.reliability, axes["b"])
    belt(panels.belt, axes["c"])
    pvalues(panels.board, axes["d"])
    return figure


def compose_groups(diagrams: Mapping[Hashable, Reliability], figure: "Figure") -> "Figure":
    shown = list(diagrams)[:_MOST_PANELS]
    across = len(shown) if len(shown) <= 3 else min(4, math.ceil(math.sqrt(len(shown))))
    down = math.ceil(len(shown) / across)
    figure.set_size_inches(3.5 * across, 3.5 * down)
    largest = max(_largest_rate(diagrams[label].table) for label in shown)
    for position, label in enumerate(shown, 1):
        ax = figure.add_subplot(down, across, position)
        reliability(diagrams[label], ax, largest, legend=position == 1)
        _title(ax, textwrap.fill(wording.inert(label), 30, max_lines=2, placeholder="..."))
    if len(shown) < len(diagrams):
        figure.suptitle(f"The first {len(shown)} of {len(diagrams)} subgroups")
    return figure


def _title(ax: "Axes", title: str) -> None:
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", **_PLAIN)


def _frame(ax: "Axes", title: str, xlabel: str, ylabel: str) -> None:
    _title(ax, title)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)


def _explain_absence(ax: "Axes", title: str, reason: str) -> None:
    _title(ax, title)
    ax.set_axis_off()
    message = textwrap.fill(wording.inert(reason), 45)
    ax.text(0, 0.95, message, va="top", color=MUTED, fontsize=9, transform=ax.transAxes, **_PLAIN)


def _diagonal(ax: "Axes", largest: float) -> float:
    """Draw perfect calibration, on axes that zoom in where all rates are small."""
    top = 1.0 if largest > 0.7 else max(1.1 * largest, 1e-9)
    ax.plot([0, top], [0, top], color=MUTED, linewidth=0.9, linestyle=(0, (4, 3)))
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(-0.02 * top, 1.02 * top))
    return top


def _largest_rate(table: Mapping[str, Any]) -> float:
    return float(max(table["upper"].max(), table["mean_p"].max()))


def reliability(bins: Reliability, ax: "Axes", largest: float = 0, legend: bool = True) -> "Axes":
    _frame(ax, "Reliability", "Predicted probability", "Observed event rate")
    table = bins.table
    top = _diagonal(ax, largest or _largest_rate(table))
    counts, edges = np.histogram(bins.p, 50, (0, top), weights=bins.trials)
    base = -0.18 * top
    heights = base + 0.14 * top * counts / max(counts.max(), 1)
    ax.stairs(heights, edges, baseline=base, fill=True, color="#aab6c4", label="Predictions")
    reach = [table["rate"] - table["lower"], table["upper"] - table["rate"]]
    label = "Bins, 95% intervals"
    ax.errorbar(table["mean_p"], table["rate"], reach, fmt="o", ms=4.5, lw=1.1, c=MAIN, label=label)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top * 1.001])
    ax.set_ylim(base, 1.02 * top)
    if legend:  # On the side of the diagonal that the bins leave free.
        above = (table["rate"] - table["mean_p"]).sum() > 0 or top < 1
        corner: Any = "lower right" if above else "upper left"
        ax.legend(loc=corner, bbox_to_anchor=(0, 0.14, 1, 0.86), frameon=False, fontsize=9)
    return ax


def residuals(result: Result, bins: Reliability, ax: "Axes") -> "Axes":
    _frame(ax, "Bin residuals", "Predicted probability", "Standardised residual")
    shape = result.details.get("shape") or bins.table
    ax.axhspan(-1.96, 1.96, color=FAINT, linewidth=0, label="Within 1.96 standard errors")
    ax.axhline(0, color=MUTED, linewidth=0.9)
    ax.vlines(shape["mean_p"], 0, shape["residual"], color=MAIN, linewidth=1.1)
    ax.plot(shape["mean_p"], shape["residual"], "o", color=MAIN, markersize=4.5, zorder=3)
    if "fit" in shape:
        label = f"Shape fitted by {result.name}"
        ax.plot(shape["mean_p"], shape["fit"], color=REJECTED, linewidth=1.8, label=label)
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    reach = max(2.4, 1.1 * abs(shape["residual"]).max())
    ax.set_ylim(-reach, 1.45 * reach)
    return ax


def belt(result: Result, ax: "Axes") -> "Axes":
    if "belt" not in result.details:
        _explain_absence(ax, "Calibration belt", result.note)
        return ax
    _frame(ax, "Calibration belt", "Predicted probability", "Event probability")
    band = result.details["belt"]
    label = f"95% belt, degree {result.details['degree']}"
    ax.fill_between(band["p"], band["lower"], band["upper"], fc=MAIN, alpha=0.25, lw=0, label=label)
    ax.plot(band["p"], band["fit"], color=MAIN, linewidth=1.4)
    _diagonal(ax, max(np.nanmax(band["upper"]), band["p"].max()))
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    return ax


def pvalues(board: Scoreboard, ax: "Axes") -> "Axes":
    report = board.results
    by_family: dict[str, list[str]] = {}
    for name, result in report.items():
        if result.status == "ok":
            by_family.setdefault(board.families[name], []).append(name)
    if not by_family:
        _explain_absence(ax, "p-values", "No test could run.")
        return ax
    _frame(ax, "p-values by family", "p-value (dashed: 0.05)", "")
    names = [name for members in by_family.values() for name in members]
    exact = np.array([report[name].pvalue for name in names])
    shown, places = np.maximum(exact, _SMALLEST_SHOWN), np.arange(len(names))
    start = 0
    for number, (family, members) in enumerate(by_family.items()):
        if number % 2 == 0:
            ax.axhspan(start - 0.5, start + len(members) - 0.5, color=FAINT, alpha=0.6, linewidth=0)
        where = ax.get_yaxis_transform()
        label = wording.inert(family)
        ax.text(1.02, start, label, va="center", color=MUTED, size=9, transform=where, **_PLAIN)
        start += len(members)
    for place, value, result in zip(places, shown, map(report.__getitem__, names), strict=True):
        colour = REJECTED if wording.rejects(result, wording.trusted_pvalue(result)) else MAIN
        marker = "o" if value == result.pvalue else "<"
        if wording.is_invalid(result):
            colour, marker = MUTED, "x"
            ax.set_xlabel("p-value (dashed: 0.05; cross: invalid here)")
        ax.plot(value, place, marker, color=colour, markersize=5.5)
    ax.axvline(LEVEL, color=MUTED, linewidth=0.9, linestyle=(0, (4, 3)))
    ax.set(xscale="log", xlim=(min(shown.min(), 0.01) / 2, 1.4), ylim=(len(names) - 0.5, -0.5))
    ax.locator_params(axis="x", numticks=5)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set_yticks(places, names, **_PLAIN)
    ax.tick_params(axis="y", length=0)
    return ax


def repair(contrast: Contrast | str, ax: "Axes") -> "Axes":
    """`contrast` may be the reason why there is none."""
    if isinstance(contrast, str):
        _explain_absence(ax, "Repair", contrast)
        return ax
    _frame(ax, "Before and after the repair", "", "Observed less predicted rate")
    ax.set_xlabel(_shortened(contrast.along), **_PLAIN)
    ax.axhline(0, color=MUTED, linewidth=0.9)
    several = len(contrast.strands) > 1
    for number, strand in enumerate(contrast.strands):
        colours = (_STRANDS[number],) * 2 if several else (REJECTED, MAIN)
        x = strand.x + (number - (len(contrast.strands) - 1) / 2) * 0.16 * bool(contrast.levels)
        line = "none" if contrast.levels else "-"
        label = _shortened(strand.label) if several else "Before"
        ax.plot(x, strand.before, "o", ls=line, c=colours[0], ms=4.5, lw=1.3, label=label)
        ax.errorbar(
            x,
            strand.after,
            1.96 * strand.error,
            fmt="s",
            ms=4,
            mfc="white",
            lw=0.8,
            c=colours[1],
            alpha=0.55 if several else 1,
        )
    if contrast.levels:
        shown = sorted({round(x) for strand in contrast.strands for x in strand.x})
        names = [_shortened(contrast.levels[code], 14) for code in shown]
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > 36 else {}
        ax.set_xticks(shown, names, **slant, **_PLAIN)
    else:
        x = np.concatenate([strand.x for strand in contrast.strands])
        ax.set_xscale("log" if x.min() > 0 and x.max() > 30 * np.median(x) else "linear")
    after: dict[str, Any] = {"mfc": "white", "c": MUTED if several else MAIN, "ms": 4}
    ax.plot([], [], "s", label="After, with 95% intervals", **after)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) * 0.1 * math.ceil((len(contrast.strands) + 1) / 2 + 0.5))
    _legend(ax, loc="upper center", ncols=2)
    return ax


def _shortened(label: str, most: int = 40) -> str:
    text = wording.inert(label)
    return text if len(text) <= most else text[: most - 1] + "\u2026"


def _legend(ax: "Axes", **place: Any) -> None:
    """Framed, so that no marker of it passes for a point."""
    legend = ax.legend(fontsize=8.5, framealpha=0.95, edgecolor=FAINT, columnspacing=1, **place)
    for text in legend.get_texts():
        text.update(_PLAIN)
