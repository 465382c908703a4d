"""The picture of the influential rows."""

from typing import Any

import numpy as np

from gofkit._render import canvas
from gofkit._render.canvas import DASHED, MAIN, MUTED
from gofkit._types.findings import InfluentialRows
from gofkit._utils.extras import Axes

_NAMED_ROWS = 5
# A name is at most so many typographic points from its marker, so that it stays within the axes.
_FARTHEST_NAME = 200
# About the 95th percentile of the chi-square on 1 df, which is Hosmer and Lemeshow's guide.
_LARGE_CHANGE = 4


def draw(found: InfluentialRows | str, ax: "Axes") -> "Axes":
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
    ax.axhline(_LARGE_CHANGE, **DASHED)
    if found.delta_chi2.max() > 100:
        ax.set_yscale("symlog", linthresh=_LARGE_CHANGE)
    _name_worst_rows(found, ax)
    ax.margins(y=0.1)
    ax.set_ylim(bottom=0)
    if largest > 0:
        ax.set_xlabel(
            f"Predicted probability\nArea: change in the coefficients, at most {largest:.2g}"
        )
    return ax


def _name_worst_rows(found: InfluentialRows, ax: "Axes") -> None:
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
        ax.annotate(
            name,
            (found.p[j], found.delta_chi2[j]),
            offset,
            textcoords="offset points",
            ha="left" if offset[0] > 0 else "right",
            size=8.5,
            arrowprops={"arrowstyle": "-", "color": MUTED, "linewidth": 0.5},
            **canvas.literal_text(name),
        )
