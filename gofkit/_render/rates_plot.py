"""Observed beside predicted rates, with a row for each subgroup or segment."""

import textwrap
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gofkit._render import canvas, groups
from gofkit._render.canvas import MAIN, REJECTED
from gofkit._types.contents import Overview
from gofkit._types.findings import Segment
from gofkit._types.result import LEVEL
from gofkit._utils.extras import Axes, Figure

# The scale is logarithmic if the largest mean prediction is so many times the smallest.
_WIDE_RANGE = 25
# The marker, colour and name of an observed rate, by whether it fails.
_OBSERVED = {False: ("o", MAIN, "Observed"), True: ("X", REJECTED, "Observed, fails")}


def of_segments(found: Sequence[Segment] | str, ax: Axes) -> Axes:
    """`found` may be the reason why there are none."""
    if isinstance(found, str):
        return canvas.explain_absence(ax, "Segments", found)
    fails = [own.pvalue_adjusted <= LEVEL for own in found]
    heading = "Where the model is worst" if fails[0] else "No segment stands out"
    canvas.frame(ax, heading, "Event rate", "")
    gaps = np.array([(0, own.gap, own.gap_lower, own.gap_upper) for own in found])
    rates = gaps + [[own.expected / own.n] for own in found]
    names = [textwrap.fill(canvas.shortened(own.segment, 110), 26) for own in found]
    return _draw(names, rates, fails, ax)


def of_groups(overview: Overview, figure: Figure, most: int = 60) -> Figure:
    parts, count = groups.shown_parts(overview, most), len(overview.members)
    figure.set_size_inches(6.4, 2.0 + len(parts) * (0.3 if len(parts) <= 16 else 0.19))
    heading = f"{overview.rate} by {overview.noun}" + f": the worst {most}" * (count > most)
    ax, rows = figure.add_subplot(), [overview.rows[part] for part in parts]
    canvas.frame(ax, heading, overview.rate + ", weighted" * overview.facts.is_weighted, "")
    # A line closes the totals, and each margin.
    for place in np.flatnonzero(np.diff([hash(part.column) for part in parts])):
        ax.axhline(place + 0.5, color=canvas.MUTED, linewidth=0.8)
    names = [canvas.shortened(groups.name_of(part), 32) for part in parts]
    _draw(names, [row.overall[-4:] for row in rows], [row.fails for row in rows], ax)
    return figure


def _draw(names: list[str], rates: ArrayLike, fails: list[bool], ax: Axes) -> Axes:
    """`rates` has each row's mean prediction, its event rate, and the ends of that's interval."""
    (mean_p, rate, lower, upper), places = np.transpose(rates), np.arange(len(names))
    scale, floor = "linear", 0.0
    if mean_p.min() > 0 and mean_p.max() > _WIDE_RANGE * mean_p.min():
        values = np.concatenate([mean_p, rate, upper])
        scale, floor = "log", values[values > 0].min() / 4
    ax.set_xscale(scale)
    # A rate of 0 has no place on a log scale. Its interval starts at the edge, without a marker.
    shown = np.maximum(rate, floor)
    reach = abs(np.array([np.maximum(lower, floor), upper]) - shown)
    for is_failure, (marker, colour, name) in _OBSERVED.items():
        if (chosen := np.equal(fails, is_failure)).any():
            x, y = shown[chosen], places[chosen]
            bars = ax.errorbar(x, y, None, reach[:, chosen], marker, c=colour, label=name)
            bars.lines[0].set_markevery((shown == rate)[chosen].tolist())
    ax.hlines(places, mean_p, shown, color=canvas.MUTED, linewidth=0.8, linestyle=":")
    ax.plot(mean_p, places, "|", c="black", ms=10, markeredgewidth=1.6, label="Predicted")
    ax.set_yticks(places, names, **canvas.literal_text(*names))
    ax.tick_params(axis="y", length=0)
    ax.grid(color=canvas.FAINT, linewidth=0.6)
    for_legend = len(names) ** 0.5 / 3.5
    ax.set(axisbelow=True, ylim=(len(names) - 0.5, -0.6 - for_legend))
    if scale == "log":
        ax.set_xlim(left=floor)
    canvas.probability_axis(ax.xaxis, scale)
    canvas.legend(ax, loc="upper right", ncols=3)
    return ax
