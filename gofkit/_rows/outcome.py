"""Checks on the outcomes and the predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gofkit._errors import InputError, listing
from gofkit._numerics.arrays import Array, extremes
from gofkit._rows import precision
from gofkit._rows.columns import as_array, as_floats

# How far outside [0, 1] the rounding of float64 can take a probability.
ROUNDING = 1e-9
HARD_LABELS = (
    "p holds only 0 and 1, so it looks like predicted labels. Pass probabilities, such as "
    "predict_proba(X)[:, 1]."
)


def is_zero_one(y: Array) -> bool:
    if y.dtype.kind in "iu":
        lowest, highest = extremes(y)
        return lowest >= 0 and highest <= 1
    if y.dtype.kind == "f":
        return bool(np.count_nonzero(y == 1.0) + np.count_nonzero(y == 0.0) == len(y))
    return y.dtype.kind == "b"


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


def event_column(p: Any, y: Array, pos_label: Any) -> int:
    """Which of two probability columns is the event's: by name, or in the order of the labels."""
    names = [str(name) for name in getattr(p, "columns", ())]
    event_names = ["1", "True"] if pos_label is None else [str(pos_label)]
    # pandas numbers unnamed columns 0 and 1, which says nothing about the labels.
    for name in event_names if names != ["0", "1"] else ():
        if name in names:
            return names.index(name)
    if pos_label is None:
        return 1
    labels = np.unique(y).tolist()
    if len(labels) < 2:
        raise InputError(
            "p has two columns and y has one class, so the column of pos_label is unknown. Pass "
            "that column alone."
        )
    return int(labels[1] == pos_label)


def probabilities(given: Array, column: int = 1) -> tuple[Array, float]:
    """The checked predictions (of two columns, `column`), and their relative rounding error."""
    p = as_floats(given, "p")
    low, high = extremes(p)
    slack = precision.slack_of(p, given.dtype)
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
    return (precision.join_neighbours(p) if slack == precision.SINGLE_SLACK else p), slack


def _likely_mistake(low: float, high: float) -> str:
    if low > -0.5 and high < 1.5:
        return "If they are rounded, or from a linear model, clip them: numpy.clip(p, 0, 1)."
    if low >= 0 and high <= 100:
        return "If these are percentages, divide them by 100."
    return "If these are logits or decision scores, convert them: scipy.special.expit(p)."


def refuse_hard_labels(p: Array) -> None:
    if p[0] in (0, 1) and is_zero_one(p):
        raise InputError(HARD_LABELS)
