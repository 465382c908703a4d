"""The decision curve."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    thresholds: Array, models: Mapping[Hashable, Array], treat_all: Array, ax: "Axes"
) -> "Axes":
    canvas.frame(ax, "Decision curve", "Risk at which one would treat", "Net benefit per row")
    order = np.argsort(thresholds)
    marker = "o" if len(order) < 10 else None
    for name, benefit in models.items():
        style = canvas.series_style(ax, canvas.shortened(name), {"marker": marker})
        ax.plot(thresholds[order], benefit[order], **style)
    ax.plot(thresholds[order], treat_all[order], label="Treat all", marker=marker, **canvas.DASHED)
    ax.axhline(0, color=canvas.MUTED, linewidth=0.9, label="Treat none")
    # Far below 0, only the fact of harm matters.
    top = max(treat_all.max(), *(benefit.max() for benefit in models.values()), 1e-3)
    ax.set_ylim(-0.25 * top, 1.1 * top)
    canvas.legend(ax, loc="upper right")
    return ax
