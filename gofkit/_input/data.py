"""The one way from a user's input to a Sample."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._errors import InputError, suggestion
from gofkit._input.fit import InputRefit, numeric_design, without_empty_rows
from gofkit._input.follow_up import AtHorizon, at_horizon
from gofkit._input.gaps import incomplete_rows
from gofkit._input.review import review
from gofkit._input.sampling_design import known_labels, sampled
from gofkit._nulls.design import under_its_design
from gofkit._nulls.estimator import Refit
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.regression import Regression
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LOGIT, Link
from gofkit._rows import columns, outcome
from gofkit._rows.classes import Classes, has_many_columns, read_classes
from gofkit._rows.covariates import CovariateSource
from gofkit._rows.labels import levels_by_column, subgroups
from gofkit._rows.outcome import EventColumn
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet, ExtendFormula
from gofkit._sample.sample import Sample

DESIGN_ARGUMENTS = ("cluster", "sampling_weights", "strata")
# Those that may be the name of a column of X.
NAMED_ARGUMENTS = (*DESIGN_ARGUMENTS, "time")
_ROW_ARGUMENTS = (
    "y",
    "p",
    "X",
    "weights",
    "trials",
    "offset",
    "by",
    *NAMED_ARGUMENTS,
    "_status",
    "_risks",
)
_MOST_NAMES = 10
_InputRefit = InputRefit  # Its name in older pickles.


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
    cluster: Any = None
    sampling_weights: Any = None
    strata: Any = None
    # The columns of X that those three, or `time`, named.
    _unread: tuple[str, ...] = ()
    # The positions of these rows in the input, and its length, once some were dropped.
    _kept: tuple[Array, int] | None = None
    # The input's row labels from before any were dropped.
    _index: Any = None
    # Data frames with the clusters and strata of rows that were dropped.
    _left_out: tuple[Any, ...] = ()
    time: Any = None
    horizon: Any = None
    # The y and pos_label that came with `time`, once y has become the event by the horizon.
    _status: Any = None
    _event: Any = None
    # The log-odds of all models that are compared, on which their censoring may depend.
    _risks: Any = None
    # Whether censored rows stay as they are, so that the predictions of all rows can be collected.
    _ignores_censoring: bool = False

    def leaving_out(self, cluster: Any = None, strata: Any = None) -> "Data":
        """Add the labels of rows that were sampled and are not here, to keep the design whole."""
        if cluster is None and strata is None:
            return self
        return replace(self, _left_out=(*self._left_out, known_labels(cluster, strata)))

    def select(self, names: Sequence[str]) -> "Data":
        """Keep only these columns of the frame X. Other arguments may name any of its columns."""
        data = self._with_named_columns()
        return replace(data, X=data.X[list(names)])

    def complete(self, *, gaps_in_X: bool = False) -> "Data":
        """Check that the arguments' rows match, and refuse or drop those with missing values."""
        if (named := self._with_named_columns()) is not self:
            return named.complete(gaps_in_X=gaps_in_X)
        given = row_arguments(self)
        rows = columns.check_alignment(given)
        if rows == 0:
            raise InputError(f"{next(iter(given))} is empty. Pass at least one row.")
        incomplete = incomplete_rows(given, self.missing == "drop", ["X"] * gaps_in_X)
        if incomplete is None:
            return self
        if incomplete.all():
            raise AllRowsMissing("Every row has a missing value. Leave out the empty columns.")
        kept = np.flatnonzero(~incomplete)
        note = f"Dropped {rows - len(kept):,} of {rows:,} rows for missing values."
        design = {name: given[name] for name in ("cluster", "strata") if name in given}
        dropped = {k: columns.take_rows(v, np.flatnonzero(incomplete)) for k, v in design.items()}
        return replace(
            self.leaving_out(**dropped),
            **{name: columns.take_rows(values, kept) for name, values in given.items()},
            notes=(*self.notes, note),
            _index=self._row_labels(),
            _kept=(kept, rows) if self._kept is None else (self._kept[0][kept], self._kept[1]),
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
        extend_formula: ExtendFormula | None = None,
        row_labels: Any = None,
        event_column: int | None = None,
        formula_design: Callable[[str], Array | None] | None = None,
    ) -> Sample:
        """Validate the rows and return their Sample. X may have gaps.

        The covariates are X, whose columns `names` can name, or else the table that the function
        `covariates` returns when a test asks for them.

        `design` is the design of a regression. With `link` it is taken on trust; without, the link
        and the intercept are inferred from p. `linear_predictor` keeps the digits of extreme
        predictions, and is needed unless the link is the logit. `classes` are the model's two
        labels with the event last, or those of the columns of a wider p. `refit(positions, y,
        seed)` refits the model to those rows of X and predicts them; `validate` passes it the
        positions to predict as well. `looks_fitted` warns that supposed holdout rows seem to be
        training rows.
        `extend_formula(terms, covariates, coefficients)` adds a repair's terms to the formula.
        `formula_design(formula)` lets that be checked. It returns the design for every row of the
        input, with NaN where the formula fails; or None if it cannot tell.
        `row_labels` is a pandas index of the rows, for arguments that have none of their own.
        `event_column` is the event's position, if the model gives a column for each class.
        """
        data, many = with_outcome_at_horizon(self).complete(gaps_in_X=True), None
        follow_up = _follow_up(data)
        classes = None if follow_up else classes
        if has_many_columns(data.p):
            many, data, classes = *_top_label(data, classes), None
        rows, before = checked_rows(data, classes, names), self._kept and self._kept[0]
        kept = None  # Of the rows that the adapter has seen.
        if rows.positions is not None and rows.positions is not before:
            kept = rows.positions if before is None else before.searchsorted(rows.positions)
        if covariates is not None:
            rows.source = CovariateSource(covariates, names, kept)
        labels: tuple[Hashable, ...] = ()
        if data.by is not None:
            rows.labels, labels = subgroups(data.by)
        index = linear_predictor if link else None
        if link and index is not None:
            index = index if kept is None else index[kept]
            rows = rows.predicting(rows.p, link, index)
        training, regression, notes = self.sample == "training", None, data.notes
        if training and design is not None:
            design = design if kept is None else columns.take_rows(design, kept)
            names = names or getattr(design, "columns", None)
            matrix, index = numeric_design(design, len(rows)), None if link is LOGIT else index
            regression = Regression(rows, matrix, link or LOGIT, index, names)
        many = many and replace(many, positions=rows.positions)
        notes = (*notes, follow_up.note) if follow_up else notes
        censored = (
            replace(follow_up, subgroups=labels)
            if follow_up and follow_up.is_censored.any()
            else None
        )
        if censored or not data.cluster is data.sampling_weights is data.strata is None:
            left_out = data._left_out  # noqa: SLF001 - another of this class
            rows, origin, remarks = sampled(
                rows, data.cluster, data.sampling_weights, data.strata, left_out, censored
            )
            regression = regression and regression.on(
                rows, np.arange(len(rows)) if origin is None else origin
            )
            notes = (*notes, *remarks)
        if rows.counts is not None:
            rows, regression = without_empty_rows(rows, regression)
        data_set = DataSet(
            under_its_design(UnknownFit(rows) if training else Holdout(rows)),
            notes,
            estimator=InputRefit(refit, before) if refit and training else None,
            model_link=link.name if link else None,
            event=outcome.event_name(classes[1] if classes else _pos_label(data)),
            event_column=_event_column(data, classes, event_column),
            subgroups=labels,
            by_levels=None if data.by is None else levels_by_column(data.by),
            classes=many,
            extend_formula=extend_formula,
            formula_design=formula_design,
            index=self._row_labels() if row_labels is None else row_labels,
        )
        return Sample(review(data_set, regression, link is None, looks_fitted))

    def _row_labels(self) -> Any:
        given = (values.index for values in (self.y, self.p, self.X) if hasattr(values, "iloc"))
        return next(given, None) if self._kept is None else self._index

    def _by_names_columns(self) -> bool:
        """Whether `by` holds names of columns, not a label for each row."""
        by = self.by
        if not isinstance(by, list | tuple):
            return isinstance(by, str)
        few = 0 < len(by) != columns.row_count(self.y, "y") and len(by) <= _MOST_NAMES
        return few and all(isinstance(name, str) for name in by)

    def _with_named_columns(self) -> "Data":
        """Replace names of columns with those columns of X."""
        state = vars(self)
        wanted = {key: [state[key]] for key in NAMED_ARGUMENTS if isinstance(state[key], str)}
        unread = tuple(names[0] for names in wanted.values())
        if self.by is not None and self._by_names_columns():
            wanted["by"] = [self.by] if isinstance(self.by, str) else list(dict.fromkeys(self.by))
        if not wanted:
            return self
        own = {str(name): name for name in getattr(self.X, "columns", ())}
        if absent := [(key, name) for key in wanted for name in wanted[key] if name not in own]:
            key, name = absent[0]
            raise InputError(
                f"{key}={name!r} is not a column of X. {suggestion(name, own)} You can also pass "
                "one value per row."
            )
        found = {key: self.X[[own[name] for name in names]] for key, names in wanted.items()}
        return replace(self, **found, _unread=unread)


def with_outcome_at_horizon(data: Data) -> Data:
    """With y as the event by the horizon, which is what an adapter expects of a binary outcome."""
    if (data.time is None and data.horizon is None) or _follow_up_is_read(data):
        return data
    if data.time is None or data.horizon is None or data.y is None:
        raise InputError("Censored rows need all of y (the status), time and horizon.")
    if data.sample == "training" or data.trials is not None:
        raise InputError("time is for holdout rows of one trial each. Omit trials and sample.")
    data = data.complete(gaps_in_X=True)
    y: Any = at_horizon(data.y, data.time, data.horizon, data.pos_label).is_event * 1
    if hasattr(data.y, "iloc"):
        import pandas as pd

        y = pd.Series(y, data.y.index)
    return replace(data, y=y, pos_label=None, _status=data.y, _event=data.pos_label)


def _follow_up_is_read(data: Data) -> bool:
    return "_status" in row_arguments(data)


def _pos_label(data: Data) -> Any:
    return vars(data)["_event" if _follow_up_is_read(data) else "pos_label"]


def _follow_up(data: Data) -> AtHorizon | None:
    given = row_arguments(data)
    if "_status" not in given:
        return None
    if has_many_columns(data.p):
        raise InputError("With time, p is the risk of one event. Pass that column alone.")
    found = at_horizon(given["_status"], data.time, data.horizon, _pos_label(data))
    if vars(data)["_ignores_censoring"]:
        return replace(found, is_censored=np.zeros_like(found.is_censored))
    return replace(found, risks=given.get("_risks"))


def _top_label(data: Data, known: Sequence[Any] | None) -> tuple[Classes, Data]:
    """The classes, and the binary outcome of whether the likeliest one is right."""
    others = [name for name in ("trials", "pos_label") if getattr(data, name) is not None]
    if others or data.sample == "training":
        raise InputError(
            f"Three or more classes are not tested with {', '.join(others) or 'training rows'}. "
            "Leave that out, or test one class: run(y=(y == label), p=its column)."
        )
    classes = read_classes(data.y, data.p, known)
    right, confidence = classes.top_label()
    return classes, replace(data, y=right, p=confidence)


def _event_column(data: Data, classes: Sequence[Any] | None, position: int | None) -> EventColumn:
    if classes:
        return EventColumn(tuple(classes), position)
    return EventColumn.of(columns.as_column(data.y, "y"), data.p, data.pos_label)


def row_arguments(data: Data) -> dict[str, Any]:
    """The arguments that were given and have an entry for each row."""
    state = vars(data)
    return {name: state[name] for name in _ROW_ARGUMENTS if state[name] is not None}


def checked_rows(
    data: Data, classes: Sequence[Any] | None = None, names: Sequence[str] | None = None
) -> Rows:
    """The rows of complete data, each checked on its own."""
    y, p = columns.as_column(data.y, "y"), outcome.prediction_columns(data.p)
    counts = None
    if data.trials is None:
        events = outcome.event_indicator(y, data.pos_label, classes)
    else:
        events, counts = _events_of_trials(y, data)
    column = EventColumn.of(y, data.p, data.pos_label).among(data.p) if p.ndim == 2 else 1
    p, slack = outcome.probabilities(p, column)
    repeats = np.ones(len(p)) if counts is not None and counts.max() > 1 else None
    if data.weights is not None:
        weights = columns.as_counts(columns.as_column(data.weights, "weights"), "weights")
        events, counts = events * weights, weights if counts is None else counts * weights
        repeats = None if repeats is None else weights
    positions, count = data._kept or (None, len(p))  # noqa: SLF001 - Data is public, this is not
    unread = data._unread  # noqa: SLF001 - the same
    source = None if data.X is None else CovariateSource(data.X, names, None, unread)
    return Rows(events, p, counts, source, None, positions, count, slack, None, repeats)


def _events_of_trials(y: Array, data: Data) -> tuple[Array, Array]:
    if data.pos_label is not None:
        raise InputError("pos_label has no meaning with trials=: y counts events. Omit it.")
    trials = columns.as_counts(columns.as_column(data.trials, "trials"), "trials")
    events = columns.as_counts(y, "y")
    if (events > trials).any():
        raise InputError(
            f"y exceeds trials, first at row {(events > trials).argmax()}. Pass the events as "
            "y, and events plus non-events as trials."
        )
    return events, trials
