"""The picture of a monitor's evidence."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gofkit._render.canvas import MAIN, MUTED, REJECTED, frame, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    history: Sequence[tuple[int, float]], alpha: float, since: int | None, ax: "Axes"
) -> "Axes":
    """`history` has pairs of a batch and the natural logarithm of its evidence."""
    batches, values = zip((0, 0.0), *history, strict=True)
    frame(ax, "Evidence of drift", "Batch", "Evidence, in powers of 10")
    ax.plot(batches, [value / math.log(10) for value in values], color=MAIN, label="Evidence")
    ax.axhline(-math.log10(alpha), color=REJECTED, linestyle="--", label=f"Alarm at {alpha:g}")
    if since is not None:
        ax.axvline(since, color=MUTED, linewidth=0.9, label=f"Drift from about batch {since:,}")
    if max(values) > 30:  # The steep end would flatten all that came before it.
        ax.set_yscale("symlog", linthresh=10)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.locator_params(axis="x", integer=True)
    legend(ax, loc="upper left")
    return ax
