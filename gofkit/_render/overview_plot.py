"""One picture of all subgroups."""

from typing import TYPE_CHECKING

import numpy as np

from gofkit._findings import Overview
from gofkit._render import canvas, group_summaries
from gofkit._render.canvas import FAINT, MAIN, REJECTED
from gofkit._result import LEVEL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60


def draw(overview: Overview, figure: "Figure") -> "Figure":
    labels, rows = zip(*group_summaries.named_rows(overview, _MOST_ROWS), strict=True)
    figure.set_size_inches(8.0, 1.7 + len(rows) * (0.34 if len(rows) <= 20 else 0.2))
    ax, places = figure.add_subplot(), np.arange(len(rows))
    mean_p, rate, lower, upper = (
        np.array([row[k] for row in rows]) for k in ("mean_p", "rate", "lower", "upper")
    )
    count = len(overview.summary)
    heading = f"{overview.rate} by {overview.noun}"
    heading += f": the {_MOST_ROWS} of {count:,} with the least p-values" * (count > _MOST_ROWS)
    canvas.frame(ax, "", overview.rate + ", weighted" * overview.is_weighted, "")
    figure.suptitle(heading, x=0.01, ha="left", fontsize=11, fontweight="bold")
    scale, floor = "linear", 0.0
    if mean_p.min() > 0 and mean_p.max() > 25 * mean_p.min():
        scale, floor = "log", min(mean_p.min(), rate[rate > 0].min(initial=1)) / 4
    ax.set_xscale(scale)
    fails = np.array([row["pvalue_adjusted"] <= LEVEL for row in rows])
    shown, least = np.maximum(rate, floor), np.maximum(lower, floor)
    for chosen, colour, name in (
        (~fails, MAIN, "Observed, 95% interval"),
        (fails, REJECTED, "The same, where it fails"),
    ):
        if chosen.any():
            reach = [(shown - least)[chosen], (upper - shown)[chosen]]
            bars = ax.errorbar(
                shown[chosen],
                places[chosen],
                xerr=reach,
                fmt="o",
                ms=4.5,
                lw=1.2,
                c=colour,
                label=name,
            )
            bars.lines[0].set_markevery((shown == rate)[chosen].tolist())
    ax.plot(
        mean_p, places, "|", color="black", markersize=10, markeredgewidth=1.6, label="Predicted"
    )
    names = [canvas.shortened(label, 32) for label in labels]
    ax.set_yticks(places, names, **canvas.plain(*names))
    for end in np.cumsum([min(len(part), _MOST_ROWS) for part in overview.wider.values()]):
        ax.axhline(end - 0.5, color=canvas.MUTED, linewidth=0.8)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if scale == "log":
        ax.set_xlim(left=floor)
    canvas.probability_axis(ax.xaxis, scale)
    ax.tick_params(axis="y", length=0)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    canvas.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure
