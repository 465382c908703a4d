"""Predictions of three or more classes: which column is whose, and each class against the rest."""

import os
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array, extremes, row_blocks
from gofkit._rows import columns
from gofkit._utils.errors import InputError, listing
from gofkit._utils.extras import pd

MOST_CLASSES = 5000
_NAME_THEM = "Name the columns: p=pandas.DataFrame(p, columns=the classes)."


@dataclass(frozen=True, eq=False)
class Classes:
    """`p` has a row for each label, and `truth` the position of each row's own among them.

    Both have every row of the input that was complete, at `positions`.
    """

    labels: tuple[Hashable, ...]
    p: Array
    truth: Array
    positions: Array | None = None

    def places_of(self, positions: Array | None) -> Array:
        """Where the rows at these positions of the input stand here; None is for all."""
        if positions is None:
            return np.arange(len(self.truth))
        return positions if self.positions is None else self.positions.searchsorted(positions)

    def take(self, places: Array) -> "Classes":
        positions = places if self.positions is None else self.positions[places]
        return Classes(self.labels, self.p[:, places], self.truth[places], positions)

    def top_label(self) -> tuple[Array, Array]:
        """Whether the likeliest class is the true one, and its probability."""
        best = np.concatenate([self.p[:, b].argmax(axis=0) for b in row_blocks(len(self.truth))])
        return best == self.truth, self.p[best, np.arange(len(best))]


def has_many_columns(p: Any) -> bool:
    shape: Any = np.shape(p[:1]) if isinstance(p, list) else getattr(p, "shape", ())
    return len(shape) == 2 and shape[1] > 2


def read_classes(y: Any, p: Any, known: Sequence[Any] | None) -> Classes:
    """`known` are a model's classes, in the order of its columns."""
    matrix = checked_matrix(p)
    codes, seen = pd.factorize(columns.as_column(y, "y"))
    found = pd.Index(seen).tolist()
    names = list(getattr(p, "columns", ())) if known is None else list(known)
    if known is None and names in ([], list(range(len(matrix)))):
        names = _numbered(found, len(matrix))
    labels, places = _match(found, names, known is not None)
    return Classes(labels, matrix, np.array(places)[codes])


def columns_of(labels: Sequence[Hashable], p: Any) -> list[int]:
    """The column of each label in new predictions: by its name, or else in the labels' order."""
    names, in_order = list(getattr(p, "columns", ())), list(range(len(labels)))
    try:
        return _match(list(labels), names, False)[1] if names else in_order
    except InputError:
        if names == in_order:
            return in_order
        raise InputError(
            f"The columns of p are {listing(names)}, but the classes are {listing(labels)}. Name "
            "the columns after the classes, or pass an array in the order of the classes."
        ) from None


def named_column(p: Any, labels: Sequence[Any]) -> int | None:
    """Of two columns, the one that their names give to the last of these one or two labels."""
    names = list(getattr(p, "columns", ()))
    # pandas numbers unnamed columns 0 and 1, which says nothing about the labels.
    if list(map(str, names)) in ([], ["0", "1"]):
        return None
    with suppress(InputError):
        return _match(list(labels), names, False)[1][-1]
    # One name is enough if it is the label itself, and not only what is left of p_1 beside p_2.
    for label, is_event in zip(reversed(labels), (True, False), strict=False):
        if _text(label) in (texts := list(map(_text, names))):
            return texts.index(_text(label)) if is_event else 1 - texts.index(_text(label))
    return None


def checked_matrix(p: Any) -> Array:
    """A copy, with a row for each class."""
    given = columns.as_array(p, "p")
    if (count := given.shape[1]) > MOST_CLASSES:
        raise InputError(f"p has {count:,} classes; the limit is {MOST_CLASSES:,}. Pool some.")
    matrix = np.empty(given.shape[::-1])
    for block in row_blocks(len(given), given.shape[1]):
        matrix[:, block] = columns.as_floats(given[block], "p").T
    low, high = extremes(matrix)
    if not (low >= -1e-6 and high <= 1 + 1e-6):
        raise InputError(
            f"p runs from {low:g} to {high:g}, outside [0, 1]. Divide percentages by 100, and "
            "convert logits: scipy.special.softmax(p, axis=1)."
        )
    totals = matrix.sum(axis=0)
    off, is_rounded = abs(totals - 1), np.array_equal(matrix[:, :50], matrix[:, :50].round(2))
    # Probabilities that were rounded to two or three decimals add up only nearly.
    if off.max() > 0.0201 or np.median(off) > 2e-3 + 0.01 * is_rounded:
        raise InputError(
            f"The rows of p do not add up to 1: row {off.argmax()} has {totals[off.argmax()]:.4g}. "
            "Pass every class of one outcome. For a multi-label model, test each label on its own."
        )
    return np.clip(matrix, 0, 1, out=matrix)


def _numbered(found: list[Any], count: int) -> list[int]:
    """Columns without names can only be those of the labels 0, 1, 2 and so on."""
    if len(found) < 3 or 0 not in found or not set(found) <= set(range(count)):
        raise InputError(
            f"p has {count} columns without names, and y has the labels "
            f"{listing(sorted(found, key=str))}. For three or more classes, y must number the "
            f"columns from 0. {_NAME_THEM}"
        )
    return list(range(count))


def _match(
    found: list[Any], names: list[Any], from_model: bool
) -> tuple[tuple[Hashable, ...], list[int]]:
    """The label of each column, and the column of each label that occurs."""
    texts = list(map(_text, names))
    if len(set(texts)) < len(texts):
        raise InputError("Two columns of p have the same name. Give each class its own.")
    for spelling in [texts] if from_model else _without_common_ends(texts):
        place = {text: column for column, text in enumerate(spelling)}
        # R's make.names turns the label "very good" into the name very.good.
        own = [t if t in place else re.sub(r"\W", ".", t) for t in map(_text, found)]
        if len(place.keys() & own) == len(found):
            places = [place[text] for text in own]
            labels = list(names if spelling == texts else spelling)
            for label, column in zip(found, places, strict=True):
                labels[column] = label
            return tuple(labels), places
    absent = listing(label for label in found if _text(label) not in texts)
    if from_model:
        raise InputError(
            f"y has the labels {absent}, but the model's {len(names)} classes are "
            f"{listing(names)}. Code y as it was coded for training."
        )
    raise InputError(
        f"y has the labels {absent}, but the columns of p are {listing(names)}. {_NAME_THEM}"
    )


def _text(label: Any) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def _without_common_ends(names: list[str]) -> Iterator[list[str]]:
    """The names as they are; then p_cat and p_dog, or cat.prob and dog.prob, as cat and dog."""
    for rest in _without_prefixes(names):
        for backwards in _without_prefixes([name[::-1] for name in rest]):
            yield [name[::-1] for name in backwards]


def _without_prefixes(names: list[str]) -> Iterator[list[str]]:
    """A prefix splits no word and no number: p0 and p1 lose their p, but cat and cow keep a c."""
    for length in range(len(os.path.commonprefix(names)) + 1):  # noqa: RUF071 - not paths
        pairs = (name[length - 1 : length + 1] for name in names if length)
        if not any(len(pair) == 2 and (pair.isalpha() or pair.isdigit()) for pair in pairs):
            yield [name[length:] for name in names]
