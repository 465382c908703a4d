"""The calibration curve of an internal validation, before and after the correction."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from gofkit._numerics.arrays import Array
from gofkit._render import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(curve: Mapping[str, Array], ax: "Axes") -> "Axes":
    canvas.frame(ax, "Calibration, corrected for optimism", "Predicted probability", "Event rate")
    top = min(1.05 * max(values.max() for values in curve.values()), 1.0)
    ax.plot([0, top], [0, top], label="Ideal", **canvas.DASHED)
    ax.plot(curve["p"], curve["apparent"], color=canvas.MUTED, linewidth=1.2, label="Apparent")
    ax.plot(curve["p"], curve["corrected"], color=canvas.MAIN, linewidth=1.9, label="Corrected")
    ax.set(xlim=canvas.padded_limits(top), ylim=canvas.padded_limits(top))
    canvas.legend(ax, loc="lower right")
    return ax
