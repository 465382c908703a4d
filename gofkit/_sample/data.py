"""The one way from a user's input to a Sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._errors import InputError, suggestion
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LOGIT, Link
from gofkit._sample import columns, outcome
from gofkit._sample.covariates import MOST_COLUMNS, CovariateSource
from gofkit._sample.review import review
from gofkit._sample.sample import Refit, Sample

_ROW_ARGUMENTS = ("y", "p", "X", "weights", "trials", "offset", "by")


class AllRowsMissing(InputError):
    """An error in a whole sample, but not in one batch of a stream."""


@dataclass
class Data:
    """The caller's arguments, as given. An adapter adds what its model knows and calls `build`.

    Change fields with `dataclasses.replace`. `sample` is None if the caller did not say.
    """

    X: Any = None
    y: Any = None
    p: Any = None
    sample: str | None = None
    weights: Any = None
    trials: Any = None
    offset: Any = None
    by: Any = None
    pos_label: Any = None
    missing: str = "raise"
    notes: tuple[str, ...] = ()
    _positions: Array | None = None
    _input_rows: int = 0

    def select(self, names: Sequence[str]) -> "Data":
        """Keep only these columns of the data frame X. `by` may name any of its columns."""
        data = self._with_named_groups() if isinstance(self.by, str) else self
        return replace(data, X=data.X[list(names)])

    def complete(self, *, gaps_in_X: bool = False) -> "Data":
        """Check that the arguments' rows match, and refuse or drop those with missing values."""
        if isinstance(self.by, str):
            return self._with_named_groups().complete(gaps_in_X=gaps_in_X)
        given = self._given()
        rows = columns.check_alignment(given)
        if rows == 0:
            raise InputError(f"{next(iter(given))} is empty. Pass at least one row.")
        incomplete = None
        for name, values in given.items():
            if gaps_in_X and name == "X":
                continue
            gaps = _gaps(values, name)
            if gaps is not None and self.missing != "drop":
                raise InputError(
                    f"{name} is missing in {gaps.sum():,} of {rows:,} rows, first at position "
                    f"{gaps.argmax()}. Fill the gaps, or pass missing='drop'."
                )
            if gaps is not None:
                incomplete = gaps if incomplete is None else incomplete | gaps
        if incomplete is None:
            return self
        if incomplete.all():
            raise AllRowsMissing("Every row has a missing value. Leave out the empty columns.")
        kept = np.flatnonzero(~incomplete)
        note = f"Dropped {rows - len(kept):,} of {rows:,} rows for missing values."
        return replace(
            self,
            **{name: columns.take_rows(values, kept) for name, values in given.items()},
            notes=(*self.notes, note),
            _positions=kept if self._positions is None else self._positions[kept],
            _input_rows=self._input_rows or rows,
        )

    def build(
        self,
        *,
        design: Any = None,
        link: Link | None = None,
        linear_predictor: Array | None = None,
        names: Sequence[str] | None = None,
        covariates: Callable[[], Any] | None = None,
        classes: Sequence[Any] | None = None,
        refit: Refit | None = None,
        looks_fitted: bool = False,
    ) -> Sample:
        """Validate the rows and return their Sample. X may have gaps.

        The covariates are X, whose columns `names` can name, or else the table that the function
        `covariates` returns when a test asks for them.

        `design` is the design of a regression, used on training rows. With `link` it is taken on
        trust, and `linear_predictor` is needed unless the link is the logit; without, the link and
        the intercept are inferred from p. `classes` are the model's two labels, the event last.
        `refit(positions, y, seed)` refits the model to those rows of X and predicts them.
        `looks_fitted` warns that supposed holdout rows seem to be training rows.
        """
        data = self.complete(gaps_in_X=True)
        sample, kept = data._rows(classes, names), None
        if data._positions is not self._positions:
            assert data._positions is not None
            kept = data._positions
            kept = kept if self._positions is None else self._positions.searchsorted(kept)
            design = None if design is None else columns.take_rows(design, kept)
            linear_predictor = None if linear_predictor is None else linear_predictor[kept]
        changes: dict[str, Any] = {"_model_link": link.name} if link else {}
        if covariates is not None:
            changes["_source"] = CovariateSource(covariates, names, kept)
        if refit is not None:
            changes["_refit"] = _InputRefit(refit, self._positions)
        if sample.training and design is not None:
            changes["_design"] = _numeric_design(design, sample)
            changes["_design_names"] = names or getattr(design, "columns", None)
            if link is not None and link is not LOGIT:
                changes |= {"link": link, "_linear_predictor": linear_predictor}
        vars(sample).update(changes)
        sample = _without_empty_rows(sample)
        return review(sample, infer_link=link is None, looks_fitted=looks_fitted)

    def _given(self) -> dict[str, Any]:
        state = vars(self)
        return {name: state[name] for name in _ROW_ARGUMENTS if state[name] is not None}

    def _with_named_groups(self) -> "Data":
        """Replace a column name in `by` with that column of X."""
        names = {str(name): name for name in getattr(self.X, "columns", ())}
        if self.by in names:
            return replace(self, by=self.X[names[self.by]])
        raise InputError(
            f"by={self.by!r} is not a column of X. {suggestion(self.by, names)} You can also pass "
            "one label per row."
        )

    def _non_events(self) -> frozenset[str]:
        """The label of the non-events among these rows, if there are any."""
        if self.pos_label is None:
            return frozenset()
        y = columns.as_column(self.y, "y")
        return frozenset(map(str, y[y != self.pos_label][:1].tolist()))

    def _rows(
        self, classes: Sequence[Any] | None = None, names: Sequence[str] | None = None
    ) -> Sample:
        """The rows of complete data, each checked on its own."""
        y, p = columns.as_column(self.y, "y"), outcome.prediction_columns(self.p)
        counts = None
        if self.trials is None:
            events = outcome.event_indicator(y, self.pos_label, classes)
        else:
            events, counts = self._events_of_trials(y)
        column = outcome.event_column(self.p, y, self.pos_label) if p.ndim == 2 else 1
        p = outcome.probabilities(p, column)
        if self.weights is not None:
            weights = columns.as_counts(columns.as_column(self.weights, "weights"), "weights")
            events, counts = events * weights, weights if counts is None else counts * weights
        return Sample(
            events,
            p,
            counts,
            self.sample == "training",
            notes=self.notes,
            _source=None if self.X is None else CovariateSource(self.X, names),
            _labels=None if self.by is None else columns.as_column(self.by, "by"),
            _positions=self._positions,
            _input_rows=self._input_rows or len(p),
        )

    def _events_of_trials(self, y: Array) -> tuple[Array, Array]:
        if self.pos_label is not None:
            raise InputError("pos_label has no meaning with trials=: y counts events. Omit it.")
        trials = columns.as_counts(columns.as_column(self.trials, "trials"), "trials")
        events = columns.as_counts(y, "y")
        if (events > trials).any():
            raise InputError(
                f"y exceeds trials, first at row {(events > trials).argmax()}. Pass the events as "
                "y, and events plus non-events as trials."
            )
        return events, trials


@dataclass(frozen=True)
class _InputRefit:
    """A refit that takes positions in the input, from one that counts the adapter's rows."""

    refit: Refit
    positions: Array | None

    def __call__(self, rows: Array, y: Array, seed: int) -> Array:
        rows = rows if self.positions is None else self.positions.searchsorted(rows)
        return self.refit(rows, y, seed)


def _numeric_design(design: Any, sample: Sample) -> Array:
    if math.prod(getattr(design, "shape", ())[1:]) > MOST_COLUMNS:
        raise InputError(
            f"X has {design.shape[1]:,} columns; the limit for a training design is "
            f"{MOST_COLUMNS:,}. Test on holdout rows."
        )
    matrix = columns.as_array(design, "X")
    if matrix.ndim > 2 or len(matrix) != len(sample):
        raise InputError(f"X has shape {matrix.shape}. Pass a table with one row per outcome.")
    try:
        return columns.as_floats(matrix if matrix.ndim == 2 else matrix[:, None], "X")
    except InputError as error:
        raise InputError(f"{error} On training rows X is the encoded design of the fit.") from None


def _gaps(values: Any, name: str) -> Array | None:
    if type(values) is np.ndarray:
        return columns.missing_rows(values)
    if columns.is_sparse(values):
        return columns.missing_rows(np.asarray(values.sum(axis=1), dtype=np.float64))
    if name == "X" and hasattr(values, "get_columns"):  # Polars columns may share no type.
        found = [columns.missing_rows(column.to_numpy()) for column in values.get_columns()]
        found = [gaps for gaps in found if gaps is not None]
        return np.any(np.array(found), axis=0) if found else None
    if name == "X" and hasattr(values, "isna") and values.ndim == 2:
        gaps: Array = values.isna().to_numpy().any(axis=1)
        return gaps if gaps.any() else None
    return columns.missing_rows(columns.as_array(values, name))


def _without_empty_rows(sample: Sample) -> Sample:
    counts = sample._counts
    if counts is None:
        return sample
    if not counts.any():
        raise InputError("weights or trials are 0 in every row. Pass at least one trial.")
    if not counts.all():
        sample = sample._take(np.flatnonzero(counts))
    return sample._with(_counts=None) if counts.max() == 1 else sample
