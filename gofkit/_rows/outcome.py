"""Checks on the outcomes, and on the predictions and the precision in which they were stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array, extremes
from gofkit._rows.classes import named_column
from gofkit._rows.columns import as_array, as_floats
from gofkit._utils.errors import InputError, listing

# How far outside [0, 1] the rounding of float64 can take a probability.
ROUNDING = 1e-9
HARD_LABELS = (
    "p holds only 0 and 1, so it looks like predicted labels. Pass probabilities, such as "
    "predict_proba(X)[:, 1]. If the model itself is that certain, as a fully grown tree is, give "
    "it larger leaves or calibrate it."
)
# Half a unit in the last place from storing, and one or two from computing.
SINGLE_SLACK = 2 * float(np.finfo(np.float32).eps)
_HALF_SLACK = float(np.finfo(np.float16).eps) / 2
# Among more distinct values than this, neighbouring float32 values meet by chance.
_MOST_LEVELS = 20_000


def is_zero_one(y: Array) -> bool:
    return y.dtype.kind in "biuf" and bool(((y == 0) | (y == 1)).all())


def distinct_labels(y: Array) -> list[Any]:
    values = set(y.tolist()) if y.dtype.kind == "O" else np.unique(y).tolist()
    return sorted(values, key=str)


def event_indicator(y: Array, pos_label: Any, classes: Sequence[Any] | None) -> Array:
    """Which rows are events. `classes` are the model's two labels, the event last."""
    if pos_label is None and (classes is None or list(classes) == [0, 1]) and is_zero_one(y):
        return y
    labels = distinct_labels(y)
    if len(labels) > 2:
        if all(isinstance(label, float) and 0 <= label <= 1 for label in labels):
            raise InputError(
                "y holds fractions between 0 and 1. If y and p are swapped, swap them back. For "
                "proportions, pass event counts as y and their totals as trials=."
            )
        raise InputError(
            f"y has {len(labels)} classes ({listing(labels)}), but the tests are for a binary "
            "outcome. Pass p with a column for each class, or test one against the rest (y == "
            "label), or pass trials= if y counts events."
        )
    if classes is not None:
        if not set(labels) <= set(classes):
            raise InputError(
                f"y has the labels {listing(labels)}, but the model's classes are "
                f"{listing(classes)}. Code y as it was coded for training."
            )
        pos_label = classes[1]
    elif pos_label is None:
        if not (set(labels) <= {0, 1} or set(labels) <= {-1, 1}):
            raise InputError(
                f"y has the labels {listing(labels)}. Say which one p is the probability of, with "
                "pos_label=."
            )
        pos_label = 1
    elif len(labels) == 2 and pos_label not in labels:
        raise InputError(f"pos_label={pos_label!r} is not in y. Choose from {listing(labels)}.")
    return np.asarray(y == pos_label, dtype=bool)


def event_name(label: Any) -> str | None:
    """The event's label as the report shows it; None if it goes without saying."""
    label = label.item() if isinstance(label, np.generic) else label
    return None if label is None or label == 1 else listing([label])


def prediction_columns(p: Any) -> Array:
    """p with one column, or with both columns of predict_proba."""
    array = as_array(p, "p")
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1 and array.shape[1:] != (2,):
        raise InputError(
            f"p has shape {array.shape}. Pass one probability per row. Only run takes a column for "
            "each of three or more classes."
        )
    return array


@dataclass(frozen=True)
class EventColumn:
    """Finds the event's among two columns of p.

    `labels` end with the event's, and begin with the non-events' if that is known. `position` is
    where the event's column stood before, if there was one.
    """

    labels: tuple[Any, ...]
    position: int | None = None

    @classmethod
    def of(cls, y: Array, p: Any, pos_label: Any) -> "EventColumn":
        others = [0] if pos_label is None else [v for v in distinct_labels(y) if v != pos_label]
        found = cls((*others, 1 if pos_label is None else pos_label))
        return replace(found, position=found.among(p)) if np.shape(p)[1:] == (2,) else found

    def among(self, p: Any) -> int:
        """By the columns' names, or else as before, or else in the order of the sorted labels."""
        spellings = [self.labels]
        if set(self.labels) == {0, 1}:
            spellings = [tuple(map(kind, self.labels)) for kind in (int, bool)]
        for spelling in spellings:
            if (column := named_column(p, spelling)) is not None:
                return column
        if self.position is None and len(self.labels) < 2:
            raise InputError(
                f"p has two columns and y has one class, so the column of {listing(self.labels)} "
                "is unknown. Pass that column alone."
            )
        return int(self.labels[1] > self.labels[0]) if self.position is None else self.position


def probabilities(given: Array, column: int = 1) -> tuple[Array, float]:
    """The checked predictions (of two columns, `column`), and their relative rounding error."""
    p = as_floats(given, "p")
    low, high = extremes(p)
    slack = _slack_of(p, given.dtype)
    if low < 0 or high > 1:
        if max(-low, high - 1) > max(4 * slack, ROUNDING):
            raise InputError(
                f"p runs from {low:.8g} to {high:.8g}, outside [0, 1]. {_likely_mistake(low, high)}"
            )
        p = np.clip(p, 0, 1)
    if p.ndim == 2:
        if abs(p.sum(axis=1) - 1).max() > max(1e-3, 4 * slack):
            raise InputError(
                "p has two columns that do not add up to 1, as those of a multi-label model. Pass "
                "one column, the probability of the event."
            )
        p = np.ascontiguousarray(p[:, column])
    return (_join_neighbours(p) if slack == SINGLE_SLACK else p), slack


def _likely_mistake(low: float, high: float) -> str:
    if low > -0.5 and high < 1.5:
        return "If they are rounded, or from a linear model, clip them: numpy.clip(p, 0, 1)."
    if low >= 0 and high <= 100:
        return "If these are percentages, divide them by 100."
    return "If these are logits or decision scores, convert them: scipy.special.expit(p)."


def refuse_hard_labels(p: Array) -> None:
    if p[0] in (0, 1) and is_zero_one(p):
        raise InputError(HARD_LABELS)


def _slack_of(p: Array, stored: np.dtype[np.generic]) -> float:
    """The relative error that p may have from its storage.

    It is judged by the values, as float32 often arrives converted: in a list, a file or a frame.
    """
    if stored == np.float16:
        return _HALF_SLACK
    first = p.item(0)
    if abs(first) > 2 or first != float(np.float32(first)):
        return 0.0
    with np.errstate(over="ignore", under="ignore"):
        single = all((part.astype(np.float32) == part).all() for part in (p[:100], p))
    return SINGLE_SLACK if single else 0.0


def _join_neighbours(p: Array) -> Array:
    """Give one value to float32 predictions that differ only in their last bits."""
    if len(np.unique(p[: 2 * _MOST_LEVELS])) > _MOST_LEVELS:
        return p
    values = np.unique(p)
    reach = np.minimum(SINGLE_SLACK * values, 1e-3 * (1 - values))
    starts = np.flatnonzero(np.append(True, np.diff(values) > reach[1:]))
    if not len(starts) < len(values) <= _MOST_LEVELS:
        return p
    sizes = np.diff(starts, append=len(values))
    lowest, highest = values[starts], values[starts + sizes - 1]
    # A long chain of neighbours is a crowded range, not one value.
    is_one = np.repeat(highest - lowest <= 2 * reach[starts], sizes)
    return np.where(is_one, np.repeat(lowest, sizes), values)[values.searchsorted(p)]
