"""Which cells of the outcome are events."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gofkit._cli import numbers
from gofkit._cli.cells import Column, ValueLabels, code_text, distinct_codes
from gofkit._cli.spelling import folded
from gofkit._input.follow_up import CENSORED
from gofkit._numerics.arrays import Array
from gofkit._utils.errors import InputError, listing

_TRUTH = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_WORDS_FOR_CENSORED = set(CENSORED) - {"0"}


class Outcome(NamedTuple):
    """1, 0 or NaN for each row. The two labels are given only if --pos-label named the event."""

    events: Array
    event: str | None = None
    non_event: str = ""


def has_many_classes(column: Column) -> bool:
    """Whether there are over two classes, once 1 and 1.0, or Yes and Y, count as one."""
    labels = {folded(code_text(cell)) for cell in column.distinct_labels if cell is not None}
    numeric = {numbers.parse(label, ".") for label in labels}
    return len(labels if None in numeric else numeric) > 2 and not labels <= set(_TRUTH)


def _factorised(values: Array, name: str) -> tuple[Array, list[str]]:
    """Each row's position among the labels, or -1 if it is missing; and the folded labels."""
    codes, found = pd.factorize(values, sort=True)
    if values.dtype.kind != "f":
        return codes, [folded(label) for label in found]
    if len(values) > 4 and np.count_nonzero(values % 1 > 0) > len(values) / 2:
        raise InputError(f"The outcome {name!r} holds fractions. Are two columns swapped?")
    return codes, [code_text(value + 0.0) for value in found.tolist()]  # -0.0 becomes 0.0.


def read_outcome(column: Column, pos_label: str | None) -> Outcome:
    name, values, value_labels = column.name, column.outcome(), column.value_labels
    codes, labels = _factorised(values, name)
    shown = listing(map(value_labels.code_and_label, labels))
    meaning = _evident_meaning(labels, value_labels)
    if len(labels) > 2 and (pos_label is not None or meaning is None):
        rarest = int(np.bincount(codes[codes >= 0]).argmin())
        raise InputError(
            f"The outcome {name!r} has {len(labels)} values ({shown}); the rarest is first in "
            f"{column.table.where(int((codes == rarest).argmax()))}. It must have two, unless it "
            "counts events out of --trials."
        )
    if pos_label is not None:
        event = value_labels.find(pos_label, labels, values.dtype.kind == "f")
        if event not in labels and len(labels) == 2:
            raise InputError(f"--pos-label {pos_label!r} is neither of {shown}.")
        meaning = {label: int(label == event) for label in labels}
    elif meaning is None:
        raise InputError(
            f"The outcome {name!r} has the values {shown}. Say which is the event with --pos-label."
        )
    events = np.array([*(meaning[label] for label in labels), np.nan])[codes]
    named = {meaning[label]: value_labels.code_and_label(label) for label in labels}
    if pos_label is None or named.get(1, pos_label) == "1":
        return Outcome(events)
    return Outcome(events, named.get(1, pos_label), named.get(0, ""))


def read_status(column: Column, pos_label: str | None) -> tuple[Array, float | str | None]:
    """The outcome that goes with a time, and the event's label as it is spelt there."""
    values, value_labels = column.outcome(), column.value_labels
    # A label that says "censored" counts for more than its code.
    if value_labels and _WORDS_FOR_CENSORED & set(map(folded, filter(None, set(column.labels())))):
        values = column.labels()
    if values.dtype.kind == "f":
        if not pos_label:
            return values, pos_label
        number = numbers.parse(value_labels.find(pos_label, distinct_codes(values), True), ".")
        return values, pos_label if number is None else number
    words = pd.Series(values).map(folded, na_action="ignore")
    if pos_label is None and set(words.dropna()) <= set(_TRUTH):
        return words.map(_TRUTH).to_numpy(float), None
    return words.to_numpy(object), pos_label and folded(pos_label)


def _usual_meaning(labels: list[str]) -> dict[str, int] | None:
    """1 for the event and 0 for the other, if the labels say which is which."""
    for meaning in ({"1": 1, "0": 0}, {"1": 1, "-1": 0}, _TRUTH):
        if set(labels) <= set(meaning):
            return {label: meaning[label] for label in labels}
    return None


def _evident_meaning(codes: list[str], value_labels: ValueLabels) -> dict[str, int] | None:
    """The meaning by the codes or by their labels, unless the two disagree."""
    by_code = _usual_meaning(codes)
    words = _usual_meaning([value_labels.word(code) for code in codes])
    if words is None:
        return by_code
    by_label = {code: words[value_labels.word(code)] for code in codes}
    return by_label if by_code in (None, by_label) else None
