"""The picture of a monitor's evidence."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gofkit._render.canvas import MAIN, MUTED, REJECTED, frame, legend, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    history: Sequence[tuple[int, float]], alpha: float, since: tuple[int, str] | None, ax: "Axes"
) -> "Axes":
    """`history` has pairs of a batch and its log evidence. `since` is a batch and its name."""
    batches, values = zip((0, 0.0), *history, strict=True)
    frame(ax, "Evidence of drift", "Batch", "Evidence against the model")
    ax.plot(batches, [value / math.log(10) for value in values], color=MAIN, label="Evidence")
    level = f"Alarm at evidence of {1 / alpha:,.4g} (p = {alpha:g})"
    ax.axhline(-math.log10(alpha), color=REJECTED, linestyle="--", label=level)
    if since is not None:
        label = f"Drift from about {shortened(since[1])}"
        ax.axvline(since[0], color=MUTED, linewidth=0.9, label=label)
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    if max(values) > 30:  # The steep end would flatten all that came before it.
        ax.set_yscale("symlog", linthresh=10)
    # The evidence can pass the largest float, so its logarithm is what is drawn.
    ax.yaxis.set_major_formatter(lambda x, _: f"{10**x:,g}" if abs(x) < 4 else f"$10^{{{x:g}}}$")
    ax.locator_params(axis="x", integer=True)
    legend(ax, loc="upper left")
    return ax
