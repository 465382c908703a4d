"""What the pictures share: colours, titles, legends, and text that stays text."""

import re
import textwrap
from typing import Any

from gofkit._render import wording
from gofkit._utils.extras import Axes

# Keywords for matplotlib.
Style = dict[str, Any]

MAIN, REJECTED, MUTED, FAINT = "#1f5f99", "#b8430f", "#66707c", "#e4e9ef"
SERIES = (MAIN, REJECTED, "#2a8a5b", "#7a4fa3", "#b08a00", "#2b9db0", "#c2508f", "#444b54")
DASHED: Style = {"color": MUTED, "linewidth": 0.9, "linestyle": (0, (4, 3))}
# matplotlib's default font covers Latin, Greek and Cyrillic, which end at this code point.
_LAST_CYRILLIC = 0x52F
# Sans-serif fonts have such names. matplotlib keeps each font open, so it is not given them all.
_PLAIN_FONT = re.compile("Sans|Gothic|Hei|Unicode MS|UI")


def literal_text(*texts: str) -> Style:
    """Text properties for a user's words: no mathematics, and fonts that have their characters."""
    from matplotlib import font_manager, rcParams

    properties: Style = {"parse_math": False, "usetex": False}
    if any(ord(c) > _LAST_CYRILLIC for text in texts for c in text):
        # matplotlib takes each character from the first of these fonts that has it.
        fonts = font_manager.fontManager.ttflist
        regular = {font.name for font in fonts if (font.weight, font.style) == (400, "normal")}
        installed = sorted(filter(_PLAIN_FONT.search, regular))
        properties["fontfamily"] = [*rcParams["font.family"], *installed]
    return properties


def shortened(label: object, most: int = 40) -> str:
    text = wording.label_text(label)
    return text if len(text) <= most else text[: most - 1] + "\u2026"


def title(ax: Axes, words: str) -> None:
    ax.set_title(words, loc="left", fontsize=11, fontweight="bold", **literal_text(words))


def frame(ax: Axes, heading: str, xlabel: str, ylabel: str) -> None:
    title(ax, heading)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)


def padded_limits(top: float) -> tuple[float, float]:
    """The limits of an axis from 0 to `top`, with room for a marker at each end."""
    return -0.02 * top, 1.02 * top


def legend(ax: Axes, **place: Any) -> None:
    """A legend in a frame, so that its markers cannot be taken for data."""
    box = ax.legend(fontsize=8.5, framealpha=0.95, edgecolor="#b9c1cb", columnspacing=1, **place)
    for text in box.get_texts():
        text.update(literal_text(text.get_text()))


def write(ax: Axes, x: float, y: float, words: str, transform: Any, **style: Any) -> None:
    """A small remark in the picture, whose words may be a user's."""
    usual: Style = literal_text(words) | {"va": "center", "color": MUTED, "size": 9}
    ax.text(x, y, words, transform=transform, **(usual | style))


def explain_absence(ax: Axes, heading: str, reason: str) -> Axes:
    """Write, in place of a picture, the reason why there is none."""
    title(ax, heading)
    ax.set_axis_off()
    write(ax, 0, 0.95, textwrap.fill(wording.inert(reason), 45), ax.transAxes, va="top")
    return ax


def series_style(ax: Axes, label: str | None, style: Style) -> Style:
    """The user's style, in the next colour that no labelled model on these axes has."""
    from matplotlib import cbook, lines

    drawn = sum(line.get_gid() == "model" for line in ax.lines)
    default: Style = {"color": SERIES[drawn % len(SERIES)], "linewidth": 1.7}
    if label is not None:
        name = shortened(label)
        # A legend leaves out any label that starts with an underscore.
        default |= {"label": f" {name}" if name.startswith("_") else name, "gid": "model"}
    return default | cbook.normalize_kwargs(style, lines.Line2D)


def probability_axis(axis: Any, scale: str) -> None:
    """Ticks as plain decimals, at powers of ten and as many steps between as there is room for."""
    from matplotlib import ticker

    if scale == "linear":
        return
    low, high = axis.get_view_interval()
    if scale == "log":
        steps = (1, 2, 5) if high < 150 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(lambda value, _: f"{value:g}" if value < 0.9999 else f"{value:.12g}")
    axis.set_minor_formatter(ticker.NullFormatter())
