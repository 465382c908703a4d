"""The result of an internal validation."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from gofkit._numerics import lowess
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._render import export, html, line_plots, plots, sheets, text
from gofkit._render.layout import Sheet
from gofkit._rows.rows import Rows
from gofkit._types.findings import Facts
from gofkit._utils.errors import InputError
from gofkit._utils.extras import Axes, Figure, pd
from gofkit._validation.performance import METRICS, Ranked

# A refit's curve is smoothed from at most so many cells of its rows.
_MOST_CELLS = 2000
# The curve is given at so many points, between these quantiles of the predictions.
_POINTS, _RANGE = 50, np.array([0.01, 0.99])
# Left-out rows make a slightly harsher test than new ones. A larger gap in AUC than this shows that
# the bootstrap's correction is too small. By judgement.
_LARGEST_GAP = 0.015
# With fewer events than these, in all or for each coefficient, it is too small too. By judgement.
_FEWEST_EVENTS, _FEWEST_PER_COEFFICIENT = 30, 5


@dataclass(frozen=True)
class Scored:
    """Some refits. `metrics` are those on the rows drawn, on all rows, and on those left out.

    `cells` has the mean p of each cell, then its trials and its events as drawn and as they are.
    """

    metrics: Array
    cells: Array

    @classmethod
    def of(cls, rows: Rows, log_odds: Array, counts: Array) -> "Scored":
        """Without the refits that failed, and the censored rows, which have no trials."""
        used = np.ix_(np.isfinite(log_odds).all(axis=1), is_known := rows.trials > 0)
        counts, trials = counts[used], rows.trials[is_known]
        ranked = Ranked(log_odds[used], rows.y[is_known] / trials)
        weights = counts * trials, np.broadcast_to(trials, counts.shape), (counts == 0) * trials
        drawn, whole = map(ranked.sorted, weights[:2])
        starts = np.unique(np.linspace(0, len(trials), _MOST_CELLS, endpoint=False).astype(np.intp))
        sums = [whole * ranked.p, drawn, drawn * ranked.rates, whole, whole * ranked.rates]
        cells = np.stack([np.add.reduceat(each, starts, axis=1) for each in sums], axis=1)
        cells[:, 0] /= cells[:, 3]
        return cls(np.stack([ranked.metrics(own) for own in weights], axis=1), cells)

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        metrics, cells = [part.metrics for part in parts], [part.cells for part in parts]
        return cls(np.concatenate(metrics), np.concatenate(cells))

    @property
    def on_all_rows(self) -> Array:
        """The mean metrics of the fits. The user's own model has one for each imputation."""
        return np.asarray(self.metrics[:, 1].mean(axis=0))

    def curves(self, at: Array, as_drawn: bool = False) -> Array:
        """Each fit's calibration curve by the report's own smoother; NaN beyond its predictions."""
        curves = []
        for p, *sums in self.cells:
            trials, events = sums[:2] if as_drawn else sums[2:]
            p, trials, events = (values[trials > 0] for values in (p, trials, events))
            anchors = lowess.anchors(p)
            rates = lowess.smoother(p, trials, anchors) @ events
            curves.append(np.interp(at, anchors, rates, np.nan, np.nan))
        return np.reshape(curves, (-1, len(at)))


def recalls_its_rows(apparent: Scored, refits: Scored) -> bool:
    """Whether the refits do much worse on the rows that they did not see."""
    drawn, whole, left_out = _mean(refits.metrics)[:, METRICS.index("auc")]
    return bool(apparent.on_all_rows[0] - (drawn - whole) - left_out > _LARGEST_GAP)


class Validation:
    """A model's performance after the correction for optimism, as `validate` and `pool` give it.

    Print it to read the figures of `summary`, with the `notes` on them.
    """

    def __init__(
        self,
        facts: Facts,
        notes: Sequence[str],
        apparent: Scored,
        refits: Scored,
        failures: Sequence[str],
        folds: Scored | None = None,
    ) -> None:
        self._facts, self._notes, self._failures = facts, notes, Counter(failures)
        self._apparent, self._refits, self._folds = apparent, refits, folds

    def __repr__(self) -> str:
        return text.render(self._sheet())

    @property
    def failed(self) -> int:
        """The number of resamples to which the model could not be fitted.

        They are left out, and a note gives the reasons. A refit fails if most of its rows are
        separated, if a category was not drawn, or if it does not converge or raises an error.
        """
        return self._failures.total()

    @property
    def notes(self) -> tuple[str, ...]:
        """What you should know before you trust the figures, as a tuple of sentences."""
        notes = list(self._notes)
        if self._folds is not None:
            notes.append(
                "The model partly memorises its rows, which the bootstrap misses. So the corrected "
                "figures come from ten-fold cross-validation."
            )
        elif self._has_few_events:
            notes.append("With so few events, the corrected figures are those out of bag.")
        if self.failed:
            reasons = (f"{count:,} as {why}" for why, count in self._failures.most_common(3))
            notes.append(f"Refits that failed, and are left out: {'; '.join(reasons)}.")
        return tuple(notes)

    def summary(self) -> "pd.DataFrame":
        """Put the metrics, before and after the correction, into a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each of `auc`, `slope`, `joint_intercept`, `brier` and `log_loss`, which
            `Metrics` defines. `joint_intercept` is fitted together with the slope, as in rms, and
            not at a slope of 1. The corrected pair says how to shrink the model's log-odds. The
            columns are:

            - `apparent`: the value on the training rows.
            - `optimism`: the mean of a refit's value on its resample, less its value on the
              original rows.
            - `corrected`: `apparent` less `optimism`. This is the estimate for new rows. A note
              says if it comes from cross-validation, or is that out of bag.
            - `out_of_bag`: the mean of a refit's value on the rows that its resample left out. It
              is a little too harsh.

        Examples
        --------
        >>> import gofkit
        >>> births = gofkit.datasets.load_birthwt()
        >>> import statsmodels.formula.api as smf
        >>> fit = smf.logit("y ~ age + lwt + race + smoke", births).fit(disp=0)
        >>> gofkit.validate(fit, replicates=50).summary().loc[["auc", "slope"]].round(2)
                apparent  optimism  corrected  out_of_bag
        metric
        auc         0.68      0.04       0.65        0.63
        slope       1.00      0.20       0.80        0.70
        """
        return pd.DataFrame(self._summary).T.rename_axis("metric")

    @property
    def curve(self) -> "pd.DataFrame":
        """The smooth calibration curve before and after the correction, as a data frame.

        It has 50 rows, which run from the 0.01 to the 0.99 quantile of the predictions. The columns
        are:

        - `p`: a prediction.
        - `apparent`: the smoothed event rate of the training rows at that prediction.
        - `corrected`: that rate less its optimism.
        """
        return pd.DataFrame(self._curve)

    @property
    def table(self) -> "pd.DataFrame":
        """The calibration table: `curve` at the middle of each tenth of the predictions."""
        middles = self._quantiles(np.arange(0.05, 1, 0.1))
        return pd.DataFrame(self._curve_at(middles)).rename_axis("bin")

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write the figures, the notes and the picture as a web page that needs no other file.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the text is also written. It is replaced whole or not at all.

        Returns
        -------
        str
            The page.
        """

        def draw(figure: "Figure") -> None:
            figure.set_size_inches(5.0, 5.0)
            self.plot(figure.add_subplot())

        return export.deliver(html.page(self._sheet(), [draw], {}), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the calibration curve before and after the correction.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> import statsmodels.formula.api as smf
        >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
        >>> ax = gofkit.validate(fit, replicates=20).plot()
        """
        return line_plots.corrected_curve(self._curve, ax or plots.new_axes((5.0, 5.0)))

    def _sheet(self) -> Sheet:
        counts = len(self._apparent.metrics), len(self._refits.metrics) + self.failed
        return sheets.of_validation(self._facts, *counts, self._summary, self.notes)

    @property
    def _has_few_events(self) -> bool:
        facts = self._facts
        needed = max(_FEWEST_EVENTS, _FEWEST_PER_COEFFICIENT * ((facts.coefficients or 1) - 1))
        return min(facts.events, facts.n - facts.events) < needed

    @cached_property
    def _summary(self) -> dict[str, dict[str, float]]:
        drawn, whole, left_out = self._refits.metrics.transpose(1, 0, 2)
        apparent, optimism = self._apparent.on_all_rows, _mean(drawn - whole)
        if self._folds is not None:
            optimism = apparent - _mean(self._folds.metrics[:, 1])
        elif self._has_few_events:
            optimism = apparent - _mean(left_out)
        names = "apparent", "optimism", "corrected", "out_of_bag"
        figures = np.transpose([apparent, optimism, apparent - optimism, _mean(left_out)]).tolist()
        return {name: dict(zip(names, figures[j], strict=True)) for j, name in enumerate(METRICS)}

    @cached_property
    def _curve(self) -> dict[str, Array]:
        low, high = self._quantiles(_RANGE).tolist()
        return self._curve_at(np.linspace(low, high, _POINTS))

    def _quantiles(self, shares: Array) -> Array:
        p, *_, trials, _ = np.hstack(list(self._apparent.cells))
        return weighted_quantiles(p, trials, shares)

    def _curve_at(self, at: Array) -> dict[str, Array]:
        apparent = _mean(self._apparent.curves(at), 0)
        if self._folds is None:
            optimism = self._refits.curves(at, as_drawn=True) - self._refits.curves(at)
            corrected = apparent - _mean(optimism, 0)
        else:
            corrected = _mean(self._folds.curves(at), 0)
        return {"p": at, "apparent": apparent.clip(0, 1), "corrected": corrected.clip(0, 1)}


def pooled_validation(parts: Sequence[Validation]) -> Validation:
    """Those of several imputations as one."""
    each = [(v._facts, v._notes, v._apparent, v._refits, v._failures, v._folds) for v in parts]  # noqa: SLF001
    facts, notes, apparent, refits, failures, folds = zip(*each, strict=True)
    if len({(own.n, own.event, own.design) for own in facts}) > 1:
        raise InputError("The validations differ in their rows, design or horizon. Run them alike.")
    failed = list(sum(failures, Counter[str]()).elements())
    once = list(dict.fromkeys(chain(*notes)))
    unseen = Scored.joined([own for own in folds if own]) if any(folds) else None
    both = Scored.joined(apparent), Scored.joined(refits)
    return Validation(facts[0], once, *both, failed, unseen)


def _mean(values: Array, least_share: float = 0.5) -> Array:
    """Over the refits that have a value; NaN unless more than this share of them do."""
    count = np.isfinite(values).sum(axis=0)
    means = np.nansum(values, axis=0) / count.clip(1)
    return np.where(count > least_share * len(values), means, np.nan)
