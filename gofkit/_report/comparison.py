"""Several models on the same rows."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from gofkit._numerics.intervals import is_below_zero
from gofkit._render import answers, export, html, plots, reliability_plot, sheets, text, wording
from gofkit._report.differences import model_rows, rests_on_few
from gofkit._report.grouped_analysis import notes_of
from gofkit._report.net_benefit import Models, benefit_difference, decision_curve, net_benefit_frame
from gofkit._report.report import Report, Reports, analyses_of
from gofkit._types.contents import ModelRow, Ranking
from gofkit._types.findings import ALL_ROWS
from gofkit._utils.extras import Axes, Figure, pd

_TRAINING = (
    "Training rows favour the larger model. An uncrowded regression's intervals for the losses "
    "allow for that, and the others are withheld. Pass other rows as X and y, or use "
    "gofkit.validate."
)
_TOO_FEW = "A difference gets no interval if it rests on a few clusters or heavy rows."
_UNADJUSTED = "The subgroups' intervals do not allow for their number."
_CERTAINTIES = (
    "A wrong certainty decides a log loss. Pass rank_by='brier' to go by the Brier score."
)


class Comparison(Reports):
    """The reports on several models for the same rows, as `compare` returns them.

    It is a read-only mapping from each model's name to its `Report`. Print it to read which model
    predicts best, and a table of the differences from the first model.

    Examples
    --------
    >>> import gofkit
    >>> births = gofkit.datasets.load_birthwt()
    >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
    >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
    >>> list(comparison)
    ['age', 'weight']
    >>> print(f"{comparison['weight'].metrics.auc:.2f}")
    0.61
    """

    def __init__(
        self,
        reports: Mapping[Hashable, Report],
        rank_by: str = "log_loss",
        subgroups: Mapping[Hashable, Comparison] | None = None,
    ) -> None:
        self._reports, self._rank_by, self._subgroups = reports, rank_by, dict(subgroups or {})
        self._analyses = analyses_of(reports)

    def __repr__(self) -> str:
        return text.render(sheets.of_comparison(self._ranking(with_details=False)))

    def _repr_html_(self) -> str:
        return html.fragment(sheets.of_comparison(self._ranking(with_details=False)))

    @property
    def subgroups(self) -> Mapping[Hashable, Comparison]:
        """A mapping from each subgroup's label to its own `Comparison`. It is empty without `by`.

        Their p-values and intervals are not adjusted for the number of subgroups.
        """
        return self._subgroups

    def summary(self) -> pd.DataFrame:
        """Put each model's metrics, and its differences from the first model, into a data frame.

        A difference is the model's own figure less that of the first model. So a better model has a
        negative difference in loss, and a positive difference in AUC.

        Returns
        -------
        pandas.DataFrame
            A row for each model, with these columns:

            - `label`: only with `by`. It is "all rows" at first, and then each model has a further
              row for each subgroup.
            - `model`: its name.
            - `pvalue`: the p-value of its own report. This tests its predictions, and not its
              difference from another model.
            - `log_loss`, `brier`, `auc`, `ece`, `ici`, `rms_error`, `intercept`, `slope`: as in
              `Metrics`.
            - `log_loss_difference`, `brier_difference`: the differences in loss. Their paired 95%
              intervals are in `log_loss_difference_lower`, `log_loss_difference_upper`,
              `brier_difference_lower` and `brier_difference_upper`.
            - `total_error`, `total_error_lower`, `total_error_upper`: as in `Metrics`.
            - `within_tolerance`: only if a tolerance was given, as in `Report.within_tolerance`.
            - `auc_difference`: the difference in AUC. DeLong's 95% interval is in
              `auc_difference_lower` and `auc_difference_upper`.
            - `auc_difference_robust_lower`, `auc_difference_robust_upper`: the interval that is
              printed. Unlike DeLong's, it also keeps its coverage if events are few.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> comparison.summary()[["model", "auc", "auc_difference"]].round(2)
            model   auc  auc_difference
        0     age  0.55            0.00
        1  weight  0.61            0.06
        """
        return pd.DataFrame(self._records)

    def net_benefit(
        self, thresholds: ArrayLike | None = None, *, differences: bool = False
    ) -> pd.DataFrame:
        """Compute each model's net benefit, which `Report.net_benefit` defines.

        Parameters
        ----------
        thresholds : array_like of float, optional
            The risks from which one would treat, each above 0 and below 1. By default they are
            0.01, 0.02 and so on up to 0.99.
        differences : bool, default False
            Whether to add each model's gain over the first, with its paired 95% interval.

        Returns
        -------
        pandas.DataFrame
            A row for each `threshold`. Each model has a column under its name, and `treat_all` has
            the net benefit of treating everyone. With `differences`, each model but the first also
            has `NAME_difference`, `NAME_difference_lower` and `NAME_difference_upper`. The ends
            are NaN if the difference rests on a few clusters or heavy rows.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> comparison.net_benefit([0.2, 0.3]).round(3)
           threshold    age  weight  treat_all
        0        0.2  0.144   0.148      0.140
        1        0.3  0.022   0.055      0.017
        """
        frame = net_benefit_frame(self._rows, thresholds)
        (_, first), *others = self._analyses.items()
        for name, own in others if differences else ():
            columns = [f"{name}_difference{end}" for end in ("", "_lower", "_upper")]
            pair = own.data_set.as_reported.rows, first.data_set.as_reported
            frame[columns] = [benefit_difference(*pair, t) for t in frame.iloc[:, 0]]
            if rests_on_few(*pair):
                frame[columns[1:]] = math.nan
        return frame

    def plot_net_benefit(
        self, ax: Axes | None = None, *, thresholds: ArrayLike | None = None
    ) -> Axes:
        """Draw the decision curves of all models, which show net benefit against the threshold.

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
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> ax = comparison.plot_net_benefit()
        """
        return decision_curve(self._rows, thresholds, ax)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the summary and the report on each model as JSON.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            A strict JSON object, with null for NaN. It has these keys:

            - "format", "version": "gofkit.Comparison" and 1.
            - "summary": an object for each row of `summary`.
            - "models": for each model, its name under "model", and the contents of
              `Report.to_json`.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> import json
        >>> [own["model"] for own in json.loads(comparison.to_json())["models"]]
        ['age', 'weight']
        """
        models = [{"model": k, **export.contents(a.findings())} for k, a in self._analyses.items()]
        body = {"summary": self._records, "models": models}
        return export.deliver(export.as_json("gofkit.Comparison", body), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the summary as CSV.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The rows and columns of `summary`.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> comparison.to_csv().split(",")[:3]
        ['"model"', '"pvalue"', '"log_loss"']
        """
        return export.deliver(export.as_csv(self._records), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the comparison as a web page that needs no other file.

        The page has the summary and the findings for each model. It has the picture of `plot` if
        matplotlib is installed.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The page.
        """
        first, *others = (analysis.about.items() for analysis in self._analyses.values())
        about = dict(fact for fact in first if all(fact in own for own in others))
        found = self._ranking(with_details=True)
        (name, findings), drawings = found.chosen, list[plots.Drawing]([self.plot])
        if answers.largest_fault(findings) == "covariate":  # The curves would hide it.
            panels = self._analyses[name].panels()
            drawings.insert(0, plots.pictures(panels, findings, wording.label_text(name))[0])
        return export.deliver(html.page(sheets.of_comparison(found), drawings, about), path)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the calibration curves of all models on the same axes.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> models = {"age": 7 / births.age, "weight": 40 / births.lwt}
        >>> comparison = gofkit.compare(models, y=births.y, tests="edge_poly3")
        >>> figure = comparison.plot()
        """
        diagrams = {name: analysis.reliability for name, analysis in self._analyses.items()}
        return reliability_plot.together(diagrams, figure or plots.new_figure())

    @property
    def _rows(self) -> Models:
        return {name: [own.data_set.as_reported.rows] for name, own in self._analyses.items()}

    @cached_property
    def _summary(self) -> list[ModelRow]:
        return model_rows(self._analyses)

    @cached_property
    def _by_subgroup(self) -> dict[Hashable, list[ModelRow]]:
        return {label: model_rows(analyses_of(part)) for label, part in self._subgroups.items()}

    @property
    def _records(self) -> list[dict[str, Any]]:
        if not self._subgroups:
            return list(map(export.model_record, self._summary))
        parts = [(ALL_ROWS, self._summary), *self._by_subgroup.items()]
        return [{"label": k, **export.model_record(row)} for k, rows in parts for row in rows]

    @property
    def _best(self) -> ModelRow:
        """The reference, unless other models are shown to be better, allowing for their number."""
        reference, *others = self._summary
        each, count = ((row, row.losses[self._rank_by]) for row in others), len(others)
        better = (row for row, loss in each if is_below_zero(loss.estimate, loss.upper, count))
        return min(better, key=lambda row: row.metrics[self._rank_by], default=reference)

    def _ranking(self, with_details: bool) -> Ranking:
        analyses = self._analyses.values()
        notes = notes_of(self._analyses)
        notes += [_TRAINING] * any(analysis.data_set.null.training for analysis in analyses)
        first, *others = (analysis.data_set.as_reported for analysis in analyses)
        notes += [_TOO_FEW] * any(rests_on_few(other.rows, first) for other in others)
        notes += [_UNADJUSTED] * bool(self._subgroups)
        if self._rank_by == "log_loss" and any(a.data_set.rows.impossible for a in analyses):
            notes.append(_CERTAINTIES)
        details = {k: a.findings() for k, a in self._analyses.items()} if with_details else {}
        chosen = self._best.model, self._analyses[self._best.model].findings()
        return Ranking(self._summary, chosen, notes, details, self._rank_by, self._by_subgroup)
