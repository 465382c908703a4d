"""Power curves: the simulated rejection rate of each test against the number of rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gofkit._numerics.intervals import wilson
from gofkit._render import canvas
from gofkit._utils.extras import Axes

_MARKERS = "osD^vP*"  # Seven, so that they pair with the eight colours in 56 ways.


def draw(rows: Sequence[Mapping[str, Any]], tests: Sequence[str], ax: "Axes") -> None:
    """`rows` are those of `simulate` for one scenario and level. `tests` sets the colours."""
    scenario, level = canvas.shortened(rows[0]["scenario"]), rows[0]["alpha"]
    canvas.frame(ax, "", "Rows per sample", "Rejection rate")
    ax.set_title(
        scenario, loc="left", fontsize=11, fontweight="bold", **canvas.literal_text(scenario)
    )
    for place, test in enumerate(tests):
        if own := sorted((row for row in rows if row["test"] == test), key=lambda row: row["n"]):
            _draw_test(own, place, ax)
    if "size" in rows[0]:
        ax.plot([], [], ":", color=canvas.MUTED, label="Size, in each test's colour")
    ax.axhline(level, label=f"alpha = {level:g}", **canvas.DASHED)
    _size_axis(sorted({row["n"] for row in rows}), ax)
    ax.set_ylim(0, 1.02)
    canvas.legend(ax, loc="best")


def _draw_test(rows: Sequence[Mapping[str, Any]], place: int, ax: "Axes") -> None:
    n, rate, usable = (
        np.array([r[key] for r in rows]) for key in ("n", "rejection_rate", "usable")
    )
    colour = canvas.SERIES[place % len(canvas.SERIES)]
    label = canvas.shortened(rows[0]["test"]) + ("" if usable.any() else " (no p-value)")
    marker = _MARKERS[place % len(_MARKERS)]
    ax.plot(n, rate, color=colour, marker=marker, markersize=4.5, linewidth=1.7, label=label)
    ax.vlines(n, *wilson(rate, usable), color=colour, linewidth=1, alpha=0.6)
    if "size" in rows[0]:
        ax.plot(n, [row["size"] for row in rows], ":.", color=colour, linewidth=1, markersize=3)


def _size_axis(sizes: Sequence[int], ax: "Axes") -> None:
    """Logarithmic, with ticks at the simulated sizes where their labels have room."""
    from matplotlib import ticker

    ax.set_xscale("log")
    room, ticks = (sizes[-1] / sizes[0]) ** (1 / 8), [sizes[0]]
    for n in sizes[1:]:
        if n >= room * ticks[-1]:
            ticks.append(n)
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.xaxis.set_minor_locator(ticker.NullLocator())
