"""The pictures of where a model fails: its segments, and its influential rows."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gofkit._findings import InfluentialRows
from gofkit._render import canvas, wording
from gofkit._render.canvas import DASHED, FAINT, MAIN, MUTED, REJECTED
from gofkit._result import LEVEL, pvalue_relation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_ROWS = 5
# In points from its row, so that the name stays within the axes.
_FARTHEST_NAME = 200


def segments(found: Sequence[Mapping[str, Any]] | str, note: str, ax: "Axes") -> "Axes":
    """`found` may be the reason why there are none."""
    if isinstance(found, str):
        return canvas.explain_absence(ax, "Segments", found)
    is_significant = found[0]["pvalue_adjusted"] <= LEVEL
    heading = "Where the model is worst" if is_significant else "No segment stands out"
    canvas.frame(ax, heading, f"Event rate\n{textwrap.fill(note, 60)}".rstrip(), "")
    places, colour = np.arange(len(found)), REJECTED if is_significant else MAIN
    rate, mean_p = (np.array([s[key] / s["n"] for s in found]) for key in ("events", "expected"))
    ax.hlines(places, mean_p, rate, color=colour, linewidth=1.2)
    ax.plot(rate, places, "o", color=colour, markersize=5.5, label="Observed", clip_on=False)
    ax.plot(mean_p, places, "|", c="black", markersize=11, markeredgewidth=1.6, label="Predicted")
    names = [textwrap.fill(canvas.shortened(s["segment"], 110), 40) for s in found]
    ax.set_yticks(places, names, **canvas.plain(*names))
    for place, s in enumerate(found):
        evidence = f"n = {s['n']:,}\np {pvalue_relation(s['pvalue_adjusted'])}"
        where = ax.get_yaxis_transform()
        ax.text(1.02, place, evidence, va="center", color=MUTED, size=8.5, transform=where)
    ax.set(xlim=(0, None), ylim=(len(found) - 0.5, -1.2))
    ax.tick_params(axis="y", length=0)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    canvas.legend(ax, loc="upper left", ncols=2)
    return ax


def influence(found: InfluentialRows | str, ax: "Axes") -> "Axes":
    """Hosmer and Lemeshow's bubble plot. `found` may be the reason why there is none."""
    if isinstance(found, str):
        return canvas.explain_absence(ax, "Influence", found)
    canvas.frame(
        ax, "Influence of each pattern", "Predicted probability", "Change in Pearson's \u03c7\u00b2"
    )
    largest = found.delta_beta.max()
    area = 6 + 300 * found.delta_beta / largest if largest > 0 else 10
    style: dict[str, Any] = {
        "facecolor": "none",
        "linewidth": 0.7,
        "rasterized": len(found.p) > 5000,
    }
    ax.scatter(found.p, found.delta_chi2, area, edgecolor=MAIN, **style)
    ax.axhline(4, **DASHED)
    if found.delta_chi2.max() > 100:
        ax.set_yscale("symlog", linthresh=4)
    worst = np.argsort(-found.delta_chi2, kind="stable")[: _NAMED_ROWS - (largest > 0)]
    named = {*worst.tolist(), *[int(found.delta_beta.argmax())] * bool(largest > 0)}
    distance = {1: 14, -1: 14}
    for j in sorted(named, key=lambda j: -found.delta_chi2[j]):
        name = canvas.shortened(wording.label_text(found.labels[j]), 20)
        # The names step away from the edge, so that those of like rows do not overlap.
        side = 1 if found.p[j] < found.p.max() / 2 else -1
        offset = side * distance[side], 6
        distance[side] = (distance[side] + 6 * len(name) + 8) % _FARTHEST_NAME
        ax.annotate(
            name,
            (found.p[j], found.delta_chi2[j]),
            offset,
            textcoords="offset points",
            ha="left" if offset[0] > 0 else "right",
            size=8.5,
            arrowprops={"arrowstyle": "-", "color": MUTED, "linewidth": 0.5},
            **canvas.plain(name),
        )
    ax.margins(y=0.1)
    ax.set_ylim(bottom=0)
    if largest > 0:
        ax.set_xlabel(
            f"Predicted probability\nArea: change in the coefficients, at most {largest:.2g}"
        )
    return ax
