"""Decides, column by column, whether cells are numbers or labels, and converts them."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gofkit._cli import numbers
from gofkit._cli.files import RawTable
from gofkit._cli.spelling import folded, garbled_pair, means_missing, narrow, tidy
from gofkit._cli.value_labels import ValueLabels, code_text
from gofkit._errors import GofkitWarning, InputError, listing
from gofkit._numerics.arrays import Array

# Dates and amounts with a unit start like this. So do a few bands, such as "18-24".
_QUANTITY, _MOST_BANDS = re.compile(r"[-$€£ ]*\d"), 12
_CORRECT = "Correct the cell, or empty it."
_TRUTH = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


@dataclass(frozen=True)
class _Column:
    """The distinct cells (tidy text, a float, or None if missing), and each row's among them."""

    cells: list[str | float | None]
    codes: Array

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells if isinstance(cell, str)]


def _cell(value: Any) -> str | float | None:
    if isinstance(value, float) or (type(value) is int and abs(value) < 10**15):
        return float(value)
    text = tidy(value)
    if means_missing(text):
        return None
    return narrow(text) if not text.isascii() and numbers.decimal_marks(narrow(text)) else text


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


class Cells:
    """Converts the columns of one table. Missing cells become NaN or None."""

    def __init__(self, table: RawTable, decimal: str | None, keep_case: bool) -> None:
        self._table, self._decimal, self._keep_case = table, decimal, keep_case
        self._columns: dict[str, _Column] = {}

    def where(self, row: int) -> str:
        return f"{self._table.unit} {self._table.lines[row]}"

    def _precision(self, name: str) -> np.dtype[np.floating[Any]]:
        """The float type in which the column was stored: float64 for text and whole numbers."""
        if name in self._table.precisions:
            return self._table.precisions[name]
        stored = getattr(self._table.columns[name], "dtype", None)
        if isinstance(stored, pd.CategoricalDtype):
            stored = stored.categories.dtype
        if stored is None or stored.kind != "f":
            return np.dtype(np.float64)
        return np.dtype(getattr(stored, "numpy_dtype", stored).name)

    def numbers(self, name: str, remedy: str = _CORRECT) -> Array:
        """The cells as numbers. Those of a column with value labels are its codes."""
        values = self._numbers(name, remedy)
        self._warn_of_labelled_codes(name, values)
        return values

    def _warn_of_labelled_codes(self, name: str, values: Array) -> None:
        value_labels = self._value_labels(name)
        if not value_labels:
            return
        codes = [code_text(value) for value in np.unique(values[~np.isnan(values)]).tolist()]
        labelled = [value_labels.both(c) for c in codes if value_labels.word(c) != c]
        if labelled and len(codes) > 2:  # Two codes give the same fit as two categories.
            warnings.warn(
                f"Column {name!r} has value labels ({listing(labelled)}), but its codes are read "
                f"as quantities. For categories, write C({name}) in the formula. A code that "
                "stands for no answer must be declared missing in the file.",
                GofkitWarning,
                stacklevel=1,
            )

    def _numbers(self, name: str, remedy: str = _CORRECT) -> Array:
        raw = self._table.columns[name]
        if self._is_typed_number(name):
            return np.asarray(raw.to_numpy(dtype=np.float64, na_value=np.nan))
        column, mark = self._column(name), self._mark(name)
        values = np.full(len(column.cells), np.nan)
        for code, cell in enumerate(column.cells):
            value = numbers.parse(cell, mark) if isinstance(cell, str) else cell
            if cell is not None and (value is None or not np.isfinite(value)):
                raise self._refusal(name, cell, f"which is not a number. {remedy}")
            values[code] = np.nan if value is None else value
        percentages = [text for text in column.texts if text.endswith("%")]
        for cell, value in zip(column.cells, values, strict=True):
            if percentages and abs(value) > 1 and not str(cell).endswith("%"):
                problem = f"among percentages such as {percentages[0]!r}. Add its % sign."
                raise self._refusal(name, cell, problem)
        return values[column.codes]

    def labels(self, name: str) -> Array:
        """Each cell as text, or its value label if it has one."""
        spellings, value_labels = self._spellings(name), self._value_labels(name)
        if value_labels:
            names = value_labels.names(set(filter(None, spellings)))
            spellings = [text and names[text] for text in spellings]
        return np.array(spellings, object)[self._column(name).codes]

    def identifiers(self, name: str) -> Array:
        """Each cell as it stands: two identifiers that differ in case or in a leading 0 are two."""
        column = self._column(name)
        return np.array(column.cells, object)[column.codes]

    def has_many_classes(self, name: str) -> bool:
        labels = {folded(code_text(cell)) for cell in self._column(name).cells if cell is not None}
        numeric = {numbers.parse(label, ".") for label in labels}
        return len(labels if None in numeric else numeric) > 2 and not labels <= set(_TRUTH)

    def in_order(self, name: str, labels: Array) -> Any:
        """The labels, as an ordered category if the file gives the column an order of its own."""
        raw = self._table.columns[name]
        if getattr(getattr(raw, "dtype", None), "ordered", False):
            rank = np.asarray(raw.cat.codes)
        elif self._value_labels(name) and self._is_typed_number(name):
            rank = self._numbers(name)
        else:
            return labels
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GofkitWarning)  # Said when the labels were first read.
            order = pd.Series(self.labels(name)[np.argsort(rank)]).dropna().unique()
        return pd.Categorical(labels, order, ordered=True)

    def _texts(self, name: str) -> Array:
        return np.array(self._spellings(name), object)[self._column(name).codes]

    def _spellings(self, name: str) -> list[str | None]:
        """For each distinct cell, the commonest spelling among those of another case or width."""
        column = self._column(name)
        if pair := garbled_pair(column.texts):
            problem = f"which is {pair[1]!r} in a wrong encoding. Spell them alike."
            raise self._refusal(name, pair[0], problem)
        texts = [self._text(name, c) if isinstance(c, float) else c for c in column.cells]
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(column.codes, None, len(texts)), strict=True):
            if text is not None:
                counts[text] += count
        fold = str if self._keep_case else folded
        usual = {fold(text): text for text in sorted(counts, key=lambda t: (counts[t], t))}
        if merged := [text for text in counts if usual[fold(text)] != text]:
            warnings.warn(
                f"In column {name!r}, {listing(merged)} joined labels that differ only in letter "
                "case, width or hidden characters. --keep-case keeps them apart.",
                GofkitWarning,
                stacklevel=1,
            )
        return [text and usual[fold(text)] for text in texts]

    def _text(self, name: str, number: float) -> str:
        """The number without the digits that a float32 gains as a float64."""
        return code_text(
            number if number % 1 == 0 else float(str(self._precision(name).type(number)))
        )

    def category(self, name: str) -> Array:
        """Numbers if every cell is one, so that 1 and 1.0 are one level; otherwise labels."""
        texts = self._column(name).texts
        numeric = all(numbers.decimal_marks(text) and len(text) < 16 for text in texts)
        return self._numbers(name) if numeric else self._texts(name)

    def variable(self, name: str, remedy: str) -> Array:
        """Numbers if at least half of the cells are; a stray word then is an error, not a level."""
        values = self._variable(name, remedy)
        if values.dtype.kind == "f":
            self._warn_of_labelled_codes(name, values)
        return values

    def _variable(self, name: str, remedy: str) -> Array:
        if self._is_typed_number(name):
            return self._numbers(name)
        column = self._column(name)
        counts = np.bincount(column.codes, None, len(column.cells))
        numeric = [
            isinstance(c, float) or bool(c and numbers.decimal_marks(c)) for c in column.cells
        ]
        known = sum(
            count for cell, count in zip(column.cells, counts, strict=True) if cell is not None
        )
        if 2 * counts[numeric].sum() >= known:
            return self._numbers(name, remedy)
        quantities = list(filter(_QUANTITY.match, column.texts))
        if len(quantities) > max(_MOST_BANDS, len(column.texts) / 2):
            raise self._refusal(name, quantities[0], f"which is not a plain number. {remedy}")
        return self._texts(name)

    def outcome(self, name: str, pos_label: str | None) -> tuple[Array, str | None]:
        """1, 0 or NaN for each row, and the label of the event unless it goes without saying."""
        few = not self._is_typed_number(name) and len(self._column(name).cells) <= 3
        values = self.category(name) if few else self._variable(name, _CORRECT)
        if values.dtype.kind == "f":
            found = np.unique(values[~np.isnan(values)])
            if 2 * np.count_nonzero(values % 1 > 0) > len(values) > 4:
                raise InputError(f"The outcome {name!r} holds fractions. Are two columns swapped?")
            codes = np.where(np.isnan(values), -1, found.searchsorted(values))
            labels = [code_text(value + 0.0) for value in found.tolist()]  # -0.0 becomes 0.0.
        else:
            codes, found = pd.factorize(values, sort=True)
            labels = [folded(label) for label in found]
        value_labels = self._value_labels(name)
        shown = listing(map(value_labels.both, labels))
        meaning = _evident_meaning(labels, value_labels)
        if len(labels) > 2 and (pos_label is not None or meaning is None):
            rarest = int(np.bincount(codes[codes >= 0]).argmin())
            raise InputError(
                f"The outcome {name!r} has {len(labels)} values ({shown}); the rarest is "
                f"first in {self.where(int((codes == rarest).argmax()))}. It must have two, unless "
                "it counts events out of --trials."
            )
        if pos_label is not None:
            event = folded(pos_label)
            if values.dtype.kind == "f" and (number := numbers.parse(event, ".")) is not None:
                event = code_text(number)
            if value_labels:
                event = value_labels.find(pos_label, event, labels)
            if event not in labels and len(labels) == 2:
                raise InputError(f"--pos-label {pos_label!r} is neither of {shown}.")
            meaning = {label: int(label == event) for label in labels}
        elif meaning is None:
            raise InputError(
                f"The outcome {name!r} has the values {shown}. Say which is the event "
                "with --pos-label."
            )
        events = np.array([*(meaning[label] for label in labels), np.nan])[codes]
        named = next((value_labels.both(label) for label in labels if meaning[label]), pos_label)
        return events, None if pos_label is None or named == "1" else named

    def _value_labels(self, name: str) -> ValueLabels:
        return ValueLabels(self._table.value_labels.get(name, {}))

    def _is_typed_number(self, name: str) -> bool:
        raw = self._table.columns[name]
        return hasattr(raw, "dtype") and raw.dtype.kind in "fiu"

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            raw = self._table.columns[name]
            series = raw if isinstance(raw, pd.Series) else pd.Series(raw, dtype=object)
            try:
                codes, distinct = pd.factorize(series)
            except TypeError as error:
                raise InputError(f"Column {name!r} is nested. Store one value per row.") from error
            cells = [*map(_cell, distinct.tolist()), None]
            self._columns[name] = _Column(cells, codes % len(cells))
        return self._columns[name]

    @cached_property
    def _marks_in_table(self) -> dict[str, str]:
        names = (name for name in self._table.columns if not self._is_typed_number(name))
        return numbers.evident_marks(text for name in names for text in self._column(name).texts)

    def _mark(self, name: str) -> str:
        """The column's decimal mark: by its own cells, else by those of the other columns."""
        if self._decimal is not None:
            return self._decimal
        texts = self._column(name).texts
        evident = numbers.evident_marks(texts)
        if len(evident) == 2:
            problem = f"but also {evident['.']!r}. Write every number with the same decimal mark."
            raise self._refusal(name, evident[","], problem)
        doubtful = None if evident else next(filter(numbers.is_ambiguous, texts), None)
        if doubtful is None:
            return next(iter(evident), ".")
        if len(self._marks_in_table) == 1:
            return next(iter(self._marks_in_table))
        # Files with decimal commas are separated by semicolons.
        if "," not in doubtful and not self._marks_in_table and self._table.delimiter != ";":
            return "."
        problem = "which may be a decimal or thousands. Pass --decimal . or --decimal ,"
        raise self._refusal(name, doubtful, problem)

    def _refusal(self, name: str, cell: Any, problem: str) -> InputError:
        column = self._column(name)
        row = int((column.codes == column.cells.index(cell)).argmax())
        return InputError(f"Column {name!r} has {listing([cell])} in {self.where(row)}, {problem}")
