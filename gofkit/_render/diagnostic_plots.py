"""Hosmer and Lemeshow's influential rows, and binned residuals along one variable."""

from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render import canvas
from gofkit._render.canvas import DASHED, MAIN, MUTED
from gofkit._types.findings import InfluentialRows
from gofkit._utils.extras import Axes

# The name of a variable, and its levels if it has any.
Axis = tuple[str, tuple[str, ...] | None]

_MOST_NAMES, _ROUNDING = 40, 1e-6
_NAMED_ROWS = 5
# A name is at most so many typographic points from its marker, so that it stays within the axes.
_FARTHEST_NAME = 200
# About the 95th percentile of the chi-square on 1 df, which is Hosmer and Lemeshow's guide.
_LARGE_CHANGE = 4


def binned_residuals(
    variable: Axis, bins: Array, ax: Axes, label: str | None, style: dict[str, Any]
) -> Axes:
    """`bins` has each one's place, gap, and half the width of its band. NaN places the missing."""
    name, levels = variable
    place, gap, reach = bins[:, ~np.isnan(bins[0])]
    if abs(bins[1:]).max() < _ROUNDING:
        reason = f"The model has a term for each value of {name}, which makes their residuals 0."
        return canvas.explain_absence(ax, "Binned residuals", reason)
    line = canvas.series_style(ax, label, {"marker": "o", "markersize": 4.5} | style)
    canvas.frame(ax, "Binned residuals", "", "Event rate less mean prediction")
    ax.set_xlabel(canvas.shortened(name, 60), **canvas.literal_text(name))
    band = {"color": line["color"], "alpha": 0.15, "linewidth": 0}
    band["label"] = None if ax.lines else "95% band of a true model"
    if levels is None:
        ax.fill_between(place, -reach, reach, **band)
    else:
        ax.bar(place, 2 * reach, bottom=-reach, **band)
        names = [canvas.shortened(levels[round(code)], 20) for code in place]
        step, line["linestyle"] = 1 + len(names) // _MOST_NAMES, ""
        turn = 90 * (sum(map(len, names)) > 40)
        ax.set_xticks(place[::step], names[::step], rotation=turn, **canvas.literal_text(*names))
    ax.axhline(0, color=canvas.MUTED, linewidth=0.9)
    ax.plot(place, gap, **line)
    for _, gap, reach in bins[:, np.isnan(bins[0])].T:
        beyond = place[-1] + 0.1 * np.ptp(place)
        ax.vlines(beyond, -reach, reach, color=line["color"], alpha=0.15, linewidth=12)
        ax.plot(beyond, gap, "D", color=line["color"], markersize=4.5, label="Missing values")
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    canvas.legend(ax, loc="best")
    return ax


def influence(found: InfluentialRows | str, ax: Axes) -> Axes:
    """Hosmer and Lemeshow's bubble plot. `found` may be the reason why there is none."""
    if isinstance(found, str):
        return canvas.explain_absence(ax, "Influence", found)
    largest, xlabel = found.delta_beta.max(), "Predicted probability"
    if largest > 0:
        xlabel += f"\nArea: change in the coefficients, at most {largest:.2g}"
    canvas.frame(ax, "Influence of each pattern", xlabel, "Change in Pearson's \u03c7\u00b2")
    area = 6 + 300 * found.delta_beta / largest if largest > 0 else 10
    bubbles = ax.scatter(found.p, found.delta_chi2, area, edgecolor=MAIN, facecolor="none", lw=0.7)
    bubbles.set_rasterized(len(found.p) > 5000)
    ax.axhline(_LARGE_CHANGE, **DASHED)
    if found.delta_chi2.max() > 100:
        ax.set_yscale("symlog", linthresh=_LARGE_CHANGE)
    _name_worst_rows(found, ax)
    ax.margins(y=0.1)
    ax.set_ylim(bottom=0)
    return ax


def _name_worst_rows(found: InfluentialRows, ax: Axes) -> None:
    """Name the rows that fit worst, and the one that moves the coefficients most."""
    named = np.argsort(-found.delta_chi2, kind="stable")[:_NAMED_ROWS].tolist()
    if found.delta_beta.max() > 0:
        named = [*named[: _NAMED_ROWS - 1], int(found.delta_beta.argmax())]
    distance = {1: 14, -1: 14}  # For names to the right of their markers, and to the left.
    for j in sorted(set(named), key=lambda j: -found.delta_chi2[j]):
        name = canvas.shortened(found.labels[j], 20)
        # The names step away from the edge, so that those of like rows do not overlap.
        side = 1 if found.p[j] < found.p.max() / 2 else -1
        offset = side * distance[side], 6
        distance[side] = (distance[side] + 6 * len(name) + 8) % _FARTHEST_NAME
        style = canvas.literal_text(name)
        style.update(size=8.5, ha="left" if side > 0 else "right")
        style["arrowprops"] = {"arrowstyle": "-", "color": MUTED, "linewidth": 0.5}
        marker = found.p[j], found.delta_chi2[j]
        ax.annotate(name, marker, offset, textcoords="offset points", **style)
