"""The pictures of one report. None of them changes matplotlib's settings."""

import io
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._render import answers, canvas, rates_plot, reliability_plot, wording
from gofkit._render.canvas import DASHED, FAINT, MAIN, MUTED, REJECTED, SERIES, Style
from gofkit._types.contents import Findings
from gofkit._types.findings import Columns, ErrorProfile, InfluentialRows, Panels, Scoreboard
from gofkit._types.result import LEVEL, Result, valid_pvalues
from gofkit._utils.extras import Axes, Figure, import_extra

Drawing = Callable[[Figure], object]
Panel = Callable[[Axes], object]

_COMPOSED_SIZE, PANEL_SIZE = (9.6, 8.8), (5.2, 4.2)
_MOST_SEGMENTS = 4
# With many tests the p-values get a panel, and with very many a whole column of the figure.
_MANY_TESTS, _VERY_MANY_TESTS = 7, 15
_CERTAIN, _LARGEST_AT_CERTAINTY = 1e-4, 10
_SMALLEST_PVALUE_SHOWN = 1e-8
# For each number of panels, their mosaic and the size of the figure.
_LAYOUTS = {2: ("ab", (9.6, 4.6)), 3: ("ab;cc", _COMPOSED_SIZE), 4: ("ab;cd", _COMPOSED_SIZE)}
# The name of a variable, and its levels if it has any.
Axis = tuple[str, tuple[str, ...] | None]

_MOST_NAMES, _ROUNDING = 40, 1e-6
_NAMED_ROWS = 5
# A name is at most so many typographic points from its marker, so that it stays within the axes.
_FARTHEST_NAME = 200
# About the 95th percentile of the chi-square on 1 df, which is Hosmer and Lemeshow's guide.
_LARGE_CHANGE = 4


def new_figure(size: tuple[float, float] = _COMPOSED_SIZE) -> Figure:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure: Figure = pyplot.figure(figsize=size, layout="constrained")
    return figure


def new_axes(size: tuple[float, float] = (4.6, 4.0)) -> Axes:
    return new_figure(size).add_subplot()


def image_bytes(draw: Drawing, file_format: str, size: tuple[float, float] | None = None) -> bytes:
    """A figure as the bytes of a file, drawn without pyplot and so without a screen."""
    module = import_extra("matplotlib.figure", "plot")
    figure = module.Figure(size or _COMPOSED_SIZE, layout="constrained")
    draw(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=160)
    return buffer.getvalue()


def pictures(panels: Panels, findings: Findings, title: str = "") -> list[Drawing]:
    """Those of a page, each a figure of its own. The first shows the largest error."""
    drawings = _panels(panels)
    # The calibration curve hides an error along the covariates.
    if answers.largest_fault(findings) == "covariate":
        if findings.segments:
            drawings.insert(0, partial(rates_plot.of_segments, findings.segments[:_MOST_SEGMENTS]))
        elif panels.error_profiles and not findings.is_of_refit:
            drawings.insert(0, drawings.pop(-len(panels.error_profiles)))

    def alone(draw: Panel, figure: Figure) -> None:
        draw(figure.add_subplot())
        figure.suptitle(title, **canvas.literal_text(title))

    return [partial(alone, draw) for draw in drawings]


def _panels(panels: Panels) -> list[Panel]:
    """The calibration curve, the residuals, the belt if there is room, and the repair."""
    diagram, profiles = panels.reliability, panels.error_profiles
    drawings: list[Panel] = [
        lambda ax: reliability_plot.draw(diagram, ax, None, "auto", {}),
        lambda ax: residuals(panels.shape, diagram.table, ax, None, {}),
    ]
    if "belt" in panels.belt.details and len(profiles) < 2:
        log_from = reliability_plot.start_of_log_scale(diagram)
        drawings.append(lambda ax: belt(panels.belt, ax, None, {}, log_from))
    return drawings + [partial(repair, profile) for profile in profiles]


def compose(panels: Panels, figure: Figure) -> Figure:
    """Draw up to four panels. With many tests, the last has their p-values."""
    count = sum(result.status == "ok" for result in panels.board.results.values())
    drawings = _panels(panels)
    if count >= _MANY_TESTS:
        drawings = [*drawings[:3], partial(pvalues, panels.board)]
    layout, size = _LAYOUTS[len(drawings)]
    if count >= _VERY_MANY_TESTS and len(drawings) == 4:
        layout, size = "ad;bd;cd", (9.6, 12.0)
    figure.set_size_inches(*size)
    axes = figure.subplot_mosaic(layout, gridspec_kw={"hspace": 0.06})
    for name, draw in zip("abcd", drawings, strict=False):
        draw(axes[name])
    return figure


def _log_if_crowded(ax: Axes, x: Array) -> None:
    if x.min() > 0 and x.max() > 5 * np.median(x):
        ax.set_xscale("log")
        canvas.probability_axis(ax.xaxis, "log")


def residuals(result: Result, table: Columns, ax: Axes, label: str | None, style: Style) -> Axes:
    """The bins' residuals and the shape that EDGE fitted to them; or the table's, without one."""
    shape = result.details.get("shape") or table
    line = canvas.series_style(ax, label, style)
    x, residual = shape["mean_p"], shape["residual"]
    # A refuted certainty has no variance to speak of, so it is drawn at the edge, as an arrow.
    is_off = (np.minimum(x, 1 - x) < _CERTAIN) & (abs(residual) > _LARGEST_AT_CERTAINTY)
    reach = max(2.4, 1.1 * abs(residual[~is_off]).max(initial=0))
    if ax.lines:  # Another model is on these axes.
        reach = max(reach, -ax.get_ylim()[0])
    else:
        canvas.frame(ax, "Bin residuals", "Predicted probability", "Standardised residual")
        ax.axhspan(-1.96, 1.96, color=FAINT, linewidth=0, label="Within 1.96 standard errors")
        ax.axhline(0, color=MUTED, linewidth=0.9)
    shown = residual.clip(-0.95 * reach, 0.95 * reach)
    ax.vlines(x, 0, shown, color=line["color"], linewidth=1.1)
    ax.plot(x[~is_off], shown[~is_off], "o", color=line["color"], markersize=4.5, zorder=3)
    for place in np.flatnonzero(is_off):
        ax.plot(x[place], shown[place], "^" if shown[place] > 0 else "v", color=line["color"])
    if label is None:
        line["label"] = "Shape fitted by EDGE"
        if not style:
            line["color"] = REJECTED
    has_fit = "fit" in shape and not is_off.any()
    if has_fit or label is not None:  # A line of NaNs still names the model in the legend.
        ax.plot(x, shape["fit"] if has_fit else np.full(len(x), np.nan), **line)
    _log_if_crowded(ax, x)
    ax.set_ylim(-reach, 1.6 * reach)
    canvas.legend(ax, loc="upper left")
    return ax


def belt(result: Result, ax: Axes, label: str | None, style: Style, log_from: float = 0) -> Axes:
    """GiViTI's calibration belt. If `log_from` is not 0, both axes are logarithmic from there."""
    if "belt" not in result.details:
        return ax if ax.lines else canvas.explain_absence(ax, "Calibration belt", result.note)
    band, line = result.details["belt"], canvas.series_style(ax, label, style)
    top = max(np.nanmax(band["upper"]), band["p"].max(), ax.get_xlim()[1] / 1.1 if ax.lines else 0)
    top = 1.0 if top > 0.7 else max(1.08 * top, 1e-9)
    canvas.frame(ax, "Calibration belt", "Predicted probability", "Event probability")
    name = f"95% belt, degree {result.details['degree']}" if label is None else None
    shade = {"fc": line["color"], "alpha": 0.25, "lw": 0, "label": name}
    ax.fill_between(band["p"], band["lower"], band["upper"], **shade)
    ax.plot(band["p"], band["fit"], **line)
    ax.plot([1e-12, top], [1e-12, top], **DASHED)
    limits = canvas.padded_limits(top)
    if log_from:
        limits = (max(log_from, band["p"].min() / 2), 1.5 * top)
        ax.set(xscale="log", yscale="log")
    ax.set(xlim=limits, ylim=limits)
    for axis in (ax.xaxis, ax.yaxis):
        canvas.probability_axis(axis, ax.get_xscale())
    canvas.legend(ax, loc="upper left")
    return ax


def pvalues(board: Scoreboard, ax: Axes) -> Axes:
    found = valid_pvalues(board.results)
    if not found:
        return canvas.explain_absence(ax, "p-values", "No test could run.")
    families = Counter(board.families[name] for name in found)
    canvas.frame(ax, "p-values by family", "p-value (dashed: 0.05)", "")
    names = [name for family in families for name in found if board.families[name] == family]
    shown = np.maximum([found[name] for name in names], _SMALLEST_PVALUE_SHOWN)
    start = 0
    for number, (family, count) in enumerate(families.items()):
        if number % 2 == 0:
            ax.axhspan(start - 0.5, start + count - 0.5, color=FAINT, alpha=0.6, linewidth=0)
        canvas.write(ax, 1.02, start, wording.inert(family), ax.get_yaxis_transform())
        start += count
    for place, value in enumerate(shown):
        marker = "o" if value > _SMALLEST_PVALUE_SHOWN else "<"
        ax.plot(value, place, marker, color=REJECTED if value <= LEVEL else MAIN, markersize=5.5)
    ax.axvline(LEVEL, **DASHED)
    ax.set(xscale="log", xlim=(min(shown.min(), 0.01) / 2, 1.4), ylim=(len(names) - 0.5, -0.5))
    ax.locator_params(axis="x", numticks=5)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set_yticks(range(len(names)), names, **canvas.literal_text())
    ax.tick_params(axis="y", length=0)
    return ax


def repair(profile: ErrorProfile | str, ax: Axes) -> Axes:
    """The errors before and after the repair. `profile` may be the reason why there is none."""
    if isinstance(profile, str):
        return canvas.explain_absence(ax, "Repair", profile)
    series, is_repaired = profile.series, profile.series[0].after is not None
    heading = "Before and after the repair" if is_repaired else "The errors; no repair is advised"
    canvas.frame(ax, heading, "", "Observed less predicted rate")
    along = "\n".join([canvas.shortened(profile.along), *map(wording.inert, profile.omissions)])
    ax.set_xlabel(along, **canvas.literal_text(along))
    ax.axhline(0, color=MUTED, linewidth=0.9)
    several, line = len(series) > 1, "none" if profile.levels else "-"
    square: Style = {"marker": "s", "ls": "none", "ms": 4, "mfc": "white"}
    for number, errors in enumerate(series):
        before, after = (SERIES[number],) * 2 if several else (REJECTED, MAIN)
        x = errors.x
        if profile.levels:  # The series stand side by side at each level.
            x = x + 0.16 * (number - (len(series) - 1) / 2)
        if is_repaired:
            label = f"Before, {canvas.shortened(errors.label, 24)}" if several else "Before"
            ax.plot(x, errors.before, "o", ls=line, c=before, ms=4.5, lw=1.3, label=label)
        last = errors.before if errors.after is None else errors.after
        alpha = 0.55 if several else 1
        ax.errorbar(x, last, 1.96 * errors.error, c=after, lw=0.8, alpha=alpha, **square)
    if profile.levels:
        shown, names = range(len(profile.levels)), [canvas.shortened(x, 14) for x in profile.levels]
        slant: Style = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > 36 else {}
        ax.set_xticks(shown, names, **slant, **canvas.literal_text(*names))
    else:
        _log_if_crowded(ax, np.concatenate([errors.x for errors in series]))
    name = "After, 95% intervals" if is_repaired else "Bins, 95% intervals"
    ax.plot([], [], label=name, c=MUTED if several else MAIN, **square)
    # Room at the top for the legend.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) * 0.09 * (len(series) + 1 + is_repaired))
    canvas.legend(ax, loc="upper left")
    return ax


def binned_residuals(along: Axis, bins: Array, ax: Axes, label: str | None, style: Style) -> Axes:
    """`bins` has each one's place, gap, and half the width of its band. NaN places the missing."""
    name, levels = along
    place, gap, reach = bins[:, ~np.isnan(bins[0])]
    if abs(bins[1:]).max() < _ROUNDING:
        reason = f"The model has a term for each value of {name}, which makes their residuals 0."
        return canvas.explain_absence(ax, "Binned residuals", reason)
    line = canvas.series_style(ax, label, {"marker": "o", "markersize": 4.5} | style)
    canvas.frame(ax, "Binned residuals", "", "Event rate less mean prediction")
    ax.set_xlabel(canvas.shortened(name, 60), **canvas.literal_text(name))
    band = {"color": line["color"], "alpha": 0.15, "linewidth": 0}
    band["label"] = None if ax.lines else "95% band of a true model"
    if levels is None:
        ax.fill_between(place, -reach, reach, **band)
    else:
        ax.bar(place, 2 * reach, bottom=-reach, **band)
        names = [canvas.shortened(levels[round(code)], 20) for code in place]
        step, line["linestyle"] = 1 + len(names) // _MOST_NAMES, ""
        turn = 90 * (sum(map(len, names)) > 40)
        ax.set_xticks(place[::step], names[::step], rotation=turn, **canvas.literal_text(*names))
    ax.axhline(0, color=MUTED, linewidth=0.9)
    ax.plot(place, gap, **line)
    for _, gap, reach in bins[:, np.isnan(bins[0])].T:
        beyond = place[-1] + 0.1 * np.ptp(place)
        ax.vlines(beyond, -reach, reach, color=line["color"], alpha=0.15, linewidth=12)
        ax.plot(beyond, gap, "D", color=line["color"], markersize=4.5, label="Missing values")
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    canvas.legend(ax, loc="best")
    return ax


def influence(found: InfluentialRows | str, ax: Axes) -> Axes:
    """Hosmer and Lemeshow's bubble plot. `found` may be the reason why there is none."""
    if isinstance(found, str):
        return canvas.explain_absence(ax, "Influence", found)
    largest, xlabel = found.delta_beta.max(), "Predicted probability"
    if largest > 0:
        xlabel += f"\nArea: change in the coefficients, at most {largest:.2g}"
    canvas.frame(ax, "Influence of each pattern", xlabel, "Change in Pearson's \u03c7\u00b2")
    area = 6 + 300 * found.delta_beta / largest if largest > 0 else 10
    bubbles = ax.scatter(found.p, found.delta_chi2, area, edgecolor=MAIN, facecolor="none", lw=0.7)
    bubbles.set_rasterized(len(found.p) > 5000)
    ax.axhline(_LARGE_CHANGE, **DASHED)
    if found.delta_chi2.max() > 100:
        ax.set_yscale("symlog", linthresh=_LARGE_CHANGE)
    _name_worst_rows(found, ax)
    ax.margins(y=0.1)
    ax.set_ylim(bottom=0)
    return ax


def _name_worst_rows(found: InfluentialRows, ax: Axes) -> None:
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
        style = canvas.literal_text(name)
        style.update(size=8.5, ha="left" if side > 0 else "right")
        style["arrowprops"] = {"arrowstyle": "-", "color": MUTED, "linewidth": 0.5}
        marker = found.p[j], found.delta_chi2[j]
        ax.annotate(name, marker, offset, textcoords="offset points", **style)
