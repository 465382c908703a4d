"""One report for all imputations of a data set."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gofkit._numerics.arrays import Array
from gofkit._numerics.rubin import Pooling, pooled_pvalue
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._render import export, groups, html, plots, reliability_plot, sheets, text
from gofkit._render.layout import Sheet
from gofkit._report.grouped import GroupedReport
from gofkit._report.grouped_analysis import SCALES, urgency
from gofkit._report.net_benefit import decision_curve, net_benefit_frame
from gofkit._report.report import analysis_of
from gofkit._rows.rows import Rows
from gofkit._types.contents import Assessment, GroupRow, Overview, Part
from gofkit._types.findings import Columns, Estimate, Metrics, OverallRate, Reliability
from gofkit._utils.extras import Axes, Figure, pd

Assessed = TypeVar("Assessed", bound=Assessment)
_AVERAGED = ("log_loss", "ici", "rms_error", "total_error")


class Pooled:
    """The reports on several imputations as one, as `pool` returns them.

    Print it to read the verdict and the pooled metrics.
    """

    def __init__(self, reports: Sequence[Any]) -> None:
        self._reports = reports
        self._analyses = [analysis_of(getattr(report, "totals", report)) for report in reports]

    def __repr__(self) -> str:
        return text.render(self._sheet())

    @cached_property
    def pvalue(self) -> float:
        """One p-value for all imputations. It is NaN if any of their reports has none.

        Rubin's rules are applied to the normal scores of the reports' p-values. The result is never
        above the largest of those p-values. With subgroups, it covers all of them.
        """
        return _pooled_pvalue(self._reports)

    @property
    def within_tolerance(self) -> bool | None:
        """The answer of `Report.within_tolerance` if all the reports agree on it, and else None."""
        return _unanimous(report.within_tolerance for report in self._reports)

    @cached_property
    def subgroups(self) -> Mapping[Hashable, Pooled]:
        """A mapping from each subgroup's label to its own `Pooled`. It is empty without `by`.

        A subgroup's p-value is not adjusted for the number of subgroups.
        """
        labels = self._reports[0] if isinstance(self._reports[0], GroupedReport) else ()
        return {label: Pooled([report[label] for report in self._reports]) for label in labels}

    def summary(self) -> pd.DataFrame:
        """Put the pooled metrics into a data frame.

        Observed over expected and the Brier score are pooled as logarithms, and the AUC as
        log-odds. With subgroups, the metrics are those of all rows together.

        Returns
        -------
        pandas.DataFrame
            A row for each of `observed_over_expected`, `intercept`, `slope`, `auc`, `brier`,
            `log_loss`, `ici` and `rms_error`, which `Metrics` defines. The last three are only
            averaged, so they have NaN in every column but the first. The columns are:

            - `estimate`: the pooled value.
            - `lower`, `upper`: its 95% interval.
            - `share_missing`: the share of its variance that comes from the imputation.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> imputed = [births.lwt.mask(births.age > 30, weight) for weight in (110, 130, 150)]
        >>> reports = [gofkit.run(y=births.y, p=40 / own, tests="edge_poly3") for own in imputed]
        >>> pooled = gofkit.pool(reports)
        >>> pooled.summary().loc[["slope", "auc"]].round(2)
                estimate  lower  upper  share_missing
        metric
        slope       1.28   0.03   2.57           0.13
        auc         0.60   0.49   0.70           0.15
        """
        return pd.DataFrame(self._summary).T.rename_axis("metric")

    @property
    def table(self) -> pd.DataFrame:
        """The reliability table, with the columns of `Report.table`.

        Each bin is the mean of that bin in all imputations. Its intervals are widened by Rubin's
        rules, and its `residual` is shrunk to match.
        """
        return pd.DataFrame(self._reliability.table).rename_axis("bin")

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the pooled calibration curve and bins, with intervals that allow for the imputation.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on. Its histogram is that of the first imputation.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> imputed = [births.lwt.mask(births.age > 30, weight) for weight in (110, 130, 150)]
        >>> reports = [gofkit.run(y=births.y, p=40 / own, tests="edge_poly3") for own in imputed]
        >>> figure = gofkit.pool(reports).plot()
        """
        figure = figure or plots.new_figure()
        figure.set_size_inches(5.8, 5.6)
        reliability_plot.draw(self._reliability, figure.add_subplot(), None, "auto", {})
        return figure

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the verdict, the metrics, the picture and the table as a page that stands alone.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The page.
        """
        return export.deliver(html.page(self._sheet(), [self.plot], self._analyses[0].about), path)

    def net_benefit(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """Average the net benefit, which `Report.net_benefit` defines, over the imputations.

        Parameters
        ----------
        thresholds : array_like of float, optional
            The risks from which one would treat, each above 0 and below 1. By default they are
            0.01, 0.02 and so on up to 0.99.

        Returns
        -------
        pandas.DataFrame
            A row for each `threshold`. The column `model` has the net benefit of treating by the
            predictions, and `treat_all` that of treating everyone.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> imputed = [births.lwt.mask(births.age > 30, weight) for weight in (110, 130, 150)]
        >>> reports = [gofkit.run(y=births.y, p=40 / own, tests="edge_poly3") for own in imputed]
        >>> pooled = gofkit.pool(reports)
        >>> pooled.net_benefit([0.3]).round(3)
           threshold  model  treat_all
        0        0.3  0.048      0.017
        """
        return net_benefit_frame({"model": self._rows}, thresholds)

    def plot_net_benefit(
        self, ax: Axes | None = None, *, thresholds: ArrayLike | None = None
    ) -> Axes:
        """Draw the decision curve, which shows `net_benefit` against the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        thresholds : array_like of float, optional
            The risks at which the curve is drawn, each above 0 and below 1. By default they run
            from near 0 to about the 0.99 quantile of the predictions.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> imputed = [births.lwt.mask(births.age > 30, weight) for weight in (110, 130, 150)]
        >>> reports = [gofkit.run(y=births.y, p=40 / own, tests="edge_poly3") for own in imputed]
        >>> pooled = gofkit.pool(reports)
        >>> ax = pooled.plot_net_benefit()
        """
        return decision_curve({"Model": self._rows}, thresholds, ax)

    def _sheet(self) -> Sheet:
        own: list[Any] = [analysis_of(report) for report in self._reports]
        middle = own[np.argsort([report.pvalue for report in self._reports])[len(own) // 2]]
        if self.subgroups:
            rows = [analysis.overview(advised=False).rows for analysis in own]
            sheet = groups.sheet(self._overview(middle, rows))
        else:
            sheet = sheets.of_model(_together(middle.findings(), [a.assessment for a in own]))
        notes = dict.fromkeys(note for a in self._analyses for note in a.data_set.notes)
        sheet = replace(sheet, notes=list(notes))
        return sheets.of_imputations(sheet, len(own), self._summary, self._reliability.table)

    def _overview(self, middle: Any, each: Sequence[Mapping[Part, GroupRow]]) -> Overview:
        found: Overview = middle.overview(advised=False)
        rows = {k: _together(row, [own[k] for own in each]) for k, row in found.rows.items()}
        first, main = min(rows, key=lambda part: urgency(rows[part])), None
        if rows[first].is_suspect:
            main = first, _together(middle.advice_for(first), [own[first] for own in each])
        tolerance = found.tolerance and replace(found.tolerance, within=self.within_tolerance)
        return replace(found, rows=rows, pvalue=self.pvalue, tolerance=tolerance, main=main)

    @cached_property
    def _summary(self) -> dict[str, dict[str, float]]:
        metrics = [analysis.metrics for analysis in self._analyses]
        found = {name: _pooled(metrics, name) for name in SCALES}
        return found | {name: _mean_only(metrics, name) for name in _AVERAGED}

    @cached_property
    def _reliability(self) -> Reliability:
        pooled = _pooled_reliability([own.reliability for own in self._analyses])
        figures: Any = {k: own["estimate"] for k, own in self._summary.items()}
        return replace(pooled, metrics=replace(pooled.metrics, **figures))

    @property
    def _rows(self) -> list[Rows]:
        return [own.data_set.as_reported.rows for own in self._analyses]


def _together(middle: Assessed, each: Sequence[Assessment]) -> Assessed:
    """That of one imputation, with the pooled rates, error, p-value and answer on the tolerance."""
    estimates, lower, upper = np.transpose([own.error for own in each])
    within = _unanimous(own.tolerance.within for own in each if own.tolerance)
    rates = np.mean([own.overall for own in each], axis=0)
    overall = OverallRate(middle.overall.n, *rates[1:])
    error = Estimate(estimates.mean(), lower.min(), upper.max())
    tolerance = middle.tolerance and replace(middle.tolerance, within=within)
    pvalue = _pooled_pvalue(each)
    return replace(middle, overall=overall, error=error, pvalue=pvalue, tolerance=tolerance)


def _unanimous(answers: Iterable[bool | None]) -> bool | None:
    return given.pop() if len(given := set(answers)) == 1 else None


def _pooled_pvalue(each: Sequence[Any]) -> float:
    pvalues = np.array([own.pvalue for own in each])
    return math.nan if np.isnan(pvalues).any() else pooled_pvalue(pvalues)


def _pooled(metrics: Sequence[Metrics], name: str) -> dict[str, float]:
    """A standard error is read off the width of the interval, so it allows for any design."""
    scale, back = SCALES[name]
    interval = next(k for k in (f"{name}_robust_interval", f"{name}_interval") if k in metrics[0])
    with np.errstate(all="ignore"):
        values: Array = scale([[own[name], *own[interval]] for own in metrics])
    if not np.isfinite(values).all():
        return _mean_only(metrics, name)
    errors = (values[:, 2] - values[:, 1]) / (2 * NORMAL_QUANTILE)
    found = Pooling.of(values[:, 0], errors**2)
    # An interval that is longer on one side stays so.
    centre = values[:, 1:].mean()
    mean, lower, upper = back([found.estimate, centre - found.reach, centre + found.reach]).tolist()
    return {"estimate": mean, "lower": lower, "upper": upper, "share_missing": found.share_missing}


def _mean_only(metrics: Sequence[Metrics], name: str) -> dict[str, float]:
    unknown = dict.fromkeys(("lower", "upper", "share_missing"), math.nan)
    return {"estimate": float(np.mean([own[name] for own in metrics])), **unknown}


def _pooled_reliability(diagrams: Sequence[Reliability]) -> Reliability:
    first, tables = diagrams[0], [diagram.table for diagram in diagrams]
    # Ties can leave an imputation fewer bins, so the bins are matched by their share of the way.
    shares = [np.linspace(0, 1, len(own["size"])) for own in tables]
    table = _pooled_columns(tables, shares, "mean_p")
    table["size"] *= first.table["size"].sum() / table["size"].sum()
    table["observed"] = table["size"] * table["rate"]
    table["expected"] = table["size"] * table["mean_p"]
    table |= {name: table[name].round().astype(int) for name in ("size", "observed")}
    curves = [diagram.curve for diagram in diagrams if diagram.curve]
    curve = _pooled_columns(curves, [own["p"] for own in curves], "p") if curves else None
    return replace(first, table=table, curve=curve and {**curve, "p": curves[0]["p"]})


def _pooled_columns(frames: list[Columns], places: list[Array], predicted: str) -> dict[str, Array]:
    """The mean of each column at the first's places, with intervals widened by Rubin's rules."""
    pairs = list(zip(places, frames, strict=True))
    each = {k: np.array([np.interp(places[0], x, own[k]) for x, own in pairs]) for k in frames[0]}
    pooled = {name: values.mean(axis=0) for name, values in each.items()}
    reach = np.maximum((each["upper"] - each["lower"]) / 2, 1e-12)
    gaps, variances = each["rate"] - each[predicted], (reach / NORMAL_QUANTILE) ** 2
    wider = [own.reach for own in map(Pooling.of, gaps.T, variances.T)] / reach.mean(axis=0)
    for name in pooled.keys() & {"lower", "upper", "robust_lower", "robust_upper"}:
        pooled[name] = np.clip(pooled["rate"] + wider * (pooled[name] - pooled["rate"]), 0, 1)
    if "residual" in pooled:
        pooled["residual"] /= wider
    return pooled
