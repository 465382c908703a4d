"""Binned residuals along one variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render import canvas
from gofkit._utils.extras import Axes

_MOST_NAMES, _ROUNDING = 40, 1e-6


def draw(
    name: str,
    levels: Sequence[str] | None,
    bins: Array,
    ax: "Axes",
    label: str | None,
    style: dict[str, Any],
) -> "Axes":
    """`bins` has each one's place, gap, and half the width of its band. NaN places the missing."""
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
