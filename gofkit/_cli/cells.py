"""Decides, column by column, whether cells are numbers or labels, and converts them."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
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
from gofkit._render.wording import label_text

# Dates and amounts with a unit start like this. So do a few bands, such as "18-24".
_QUANTITY, _MOST_BANDS = re.compile(r"[-$€£ ]*\d"), 12
_CORRECT = "Correct the cell, or empty it."
_LEADING_ZERO = re.compile(r"0\d")


@dataclass(frozen=True)
class _Column:
    """The distinct cells (tidy text, a float, or None if missing), and each row's among them."""

    cells: list[str | float | None]
    codes: Array
    # The words such as NA that were taken for gaps, by their place among the cells.
    gap_words: dict[int, str]

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells if isinstance(cell, str)]


def _cell(value: Any) -> str | float | None:
    if isinstance(value, float) or (type(value) is int and abs(value) < 10**15):
        return float(value)
    text = label_text(value) if isinstance(value, datetime) else tidy(value)
    if means_missing(text):
        return None
    return narrow(text) if not text.isascii() and numbers.decimal_marks(narrow(text)) else text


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
        value_labels = self.value_labels(name)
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
        spellings, value_labels = self._spellings(name), self.value_labels(name)
        if value_labels:
            names = value_labels.names(set(filter(None, spellings)))
            spellings = [text and names[text] for text in spellings]
        return np.array(spellings, object)[self._column(name).codes]

    def identifiers(self, name: str) -> Array:
        """Each cell as it stands: two identifiers that differ in case or in a leading 0 are two."""
        column = self._label_column(name)
        return np.array(column.cells, object)[column.codes]

    def in_order(self, name: str, labels: Array) -> Any:
        """The labels, as an ordered category if the file gives the column an order of its own."""
        raw = self._table.columns[name]
        if getattr(getattr(raw, "dtype", None), "ordered", False):
            # Another batch of a folder may have the categories that this one lacks.
            rank, unseen = np.asarray(raw.cat.codes), list(map(code_text, raw.cat.categories))
        elif self.value_labels(name) and self._is_typed_number(name):
            rank, unseen = self._numbers(name), []
        else:
            return labels
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GofkitWarning)  # Said when the labels were first read.
            seen = pd.Series(self.labels(name), rank)
        by_rank = pd.concat([seen, pd.Series(unseen, dtype=object)]).sort_index(kind="stable")
        return pd.Categorical(labels, by_rank.dropna().unique(), ordered=True)

    def _texts(self, name: str) -> Array:
        return np.array(self._spellings(name), object)[self._column(name).codes]

    def _spellings(self, name: str) -> list[str | None]:
        """For each distinct cell, the commonest spelling among those of another case or width."""
        column = self._label_column(name)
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
        if numeric and any(map(_LEADING_ZERO.match, texts)):  # Then 01 and 1 are two codes.
            numeric = len({text.lstrip("0") for text in texts}) == len(set(texts))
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

    def outcome_values(self, name: str) -> Array:
        """No outcome of two classes is called NA, so here that word is a gap in every format."""
        if self._table.marks_gaps:
            as_text = replace(self._table, marks_gaps=False)
            return Cells(as_text, self._decimal, self._keep_case).outcome_values(name)
        few = not self._is_typed_number(name) and len(self._column(name).cells) <= 3
        return self.category(name) if few else self._variable(name, _CORRECT)

    def distinct(self, name: str) -> list[str | float]:
        return [cell for cell in self._label_column(name).cells if cell is not None]

    def value_labels(self, name: str) -> ValueLabels:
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
            stored = enumerate(distinct.tolist())
            words = {j: tidy(value) for j, value in stored if cells[j] is None and tidy(value)}
            self._columns[name] = _Column(cells, codes % len(cells), words)
        return self._columns[name]

    def _label_column(self, name: str) -> _Column:
        """The same, but where the format has its own mark for a gap, NA may be North America."""
        column = self._column(name)
        if not (self._table.marks_gaps and column.gap_words):
            return column
        warnings.warn(
            f"In column {name!r}, {listing(sorted(column.gap_words.values()))} is read as a label. "
            "If it stands for a gap, store a null or an empty text in its place.",
            GofkitWarning,
            stacklevel=1,
        )
        return replace(column, cells=[column.gap_words.get(*at) for at in enumerate(column.cells)])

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
