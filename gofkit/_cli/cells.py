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
from gofkit._cli.files import RawTable, tidy
from gofkit._errors import GofkitWarning, InputError, listing
from gofkit._numerics.arrays import Array

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "."}
# Dates and amounts with a unit start like this. So do a few bands, such as "18-24".
_QUANTITY, _MOST_BANDS = re.compile(r"[-$€£ ]*\d"), 12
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
    return None if text.casefold() in _MISSING else text


class Cells:
    """Converts the columns of one table. Missing cells become NaN or None."""

    def __init__(self, table: RawTable, decimal: str | None, keep_case: bool) -> None:
        self._table, self._decimal, self._keep_case = table, decimal, keep_case
        self._columns: dict[str, _Column] = {}

    def where(self, row: int) -> str:
        return f"{self._table.unit} {self._table.lines[row]}"

    def numbers(self, name: str, mend: str = "Correct the cell, or empty it.") -> Array:
        raw = self._table.columns[name]
        if self._is_typed_number(name):
            return np.asarray(raw.to_numpy(dtype=np.float64, na_value=np.nan))
        column, mark = self._column(name), self._mark(name)
        values = np.full(len(column.cells), np.nan)
        for code, cell in enumerate(column.cells):
            value = numbers.parse(cell, mark) if isinstance(cell, str) else cell
            if cell is not None and (value is None or not np.isfinite(value)):
                raise self._refusal(name, cell, f"which is not a number. {mend}")
            values[code] = np.nan if value is None else value
        percentages = [text for text in column.texts if text.endswith("%")]
        for cell, value in zip(column.cells, values, strict=True):
            if percentages and abs(value) > 1 and not str(cell).endswith("%"):
                problem = f"among percentages such as {percentages[0]!r}. Add its % sign."
                raise self._refusal(name, cell, problem)
        return values[column.codes]

    def labels(self, name: str) -> Array:
        """Text, in which spellings that differ only in letter case become the commonest one."""
        column = self._column(name)
        texts = [f"{c:.15g}" if isinstance(c, float) else c for c in column.cells]
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(column.codes, None, len(texts)), strict=True):
            if text is not None:
                counts[text] += count
        fold = str if self._keep_case else str.casefold
        usual = {fold(text): text for text in sorted(counts, key=lambda t: (counts[t], t))}
        if merged := [text for text in counts if usual[fold(text)] != text]:
            warnings.warn(
                f"In column {name!r}, {listing(merged)} joined labels that differ only in letter "
                "case. --keep-case keeps them apart.",
                GofkitWarning,
                stacklevel=1,
            )
        return np.array([text and usual[fold(text)] for text in texts], object)[column.codes]

    def category(self, name: str) -> Array:
        """Numbers if every cell is one, so that 1 and 1.0 are one level; otherwise labels."""
        texts = self._column(name).texts
        numeric = all(numbers.decimal_marks(text) and len(text) < 16 for text in texts)
        return self.numbers(name) if numeric else self.labels(name)

    def variable(self, name: str, mend: str) -> Array:
        """Numbers if at least half of the cells are; a stray word then is an error, not a level."""
        if self._is_typed_number(name):
            return self.numbers(name)
        column = self._column(name)
        counts = np.bincount(column.codes, None, len(column.cells))
        numeric = [
            isinstance(c, float) or bool(c and numbers.decimal_marks(c)) for c in column.cells
        ]
        known = sum(
            count for cell, count in zip(column.cells, counts, strict=True) if cell is not None
        )
        if 2 * counts[numeric].sum() >= known:
            return self.numbers(name, mend)
        quantities = list(filter(_QUANTITY.match, column.texts))
        if len(quantities) > max(_MOST_BANDS, len(column.texts) / 2):
            raise self._refusal(name, quantities[0], f"which is not a plain number. {mend}")
        return self.labels(name)

    def outcome(self, name: str, pos_label: str | None) -> tuple[Array, set[str]]:
        """1, 0 or NaN for each row, and the labels that were seen."""
        few = not self._is_typed_number(name) and len(self._column(name).cells) <= 3
        values = (
            self.category(name) if few else self.variable(name, "Correct the cell, or empty it.")
        )
        if values.dtype.kind == "f":
            found = np.unique(values[~np.isnan(values)])
            if 2 * np.count_nonzero(values % 1 > 0) > len(values) > 4:
                raise InputError(f"The outcome {name!r} holds fractions. Are two columns swapped?")
            codes = np.where(np.isnan(values), -1, found.searchsorted(values))
            labels = [f"{value:.15g}" for value in found]
            meaning = {"1": 1, "0": 0} if "0" in labels else {"1": 1, "-1": 0}
        else:
            codes, found = pd.factorize(values, sort=True)
            labels, meaning = [label.casefold() for label in found], _TRUTH
        if len(labels) > 2 and (pos_label is not None or not set(labels) <= set(meaning)):
            rarest = int(np.bincount(codes[codes >= 0]).argmin())
            raise InputError(
                f"The outcome {name!r} has {len(labels)} values ({listing(labels)}); the rarest is "
                f"first in {self.where(int((codes == rarest).argmax()))}. It must have two, unless "
                "it counts events out of --trials."
            )
        if pos_label is not None:
            event = tidy(pos_label).casefold()
            if values.dtype.kind == "f" and (number := numbers.parse(event, ".")) is not None:
                event = f"{number:.15g}"
            if event not in labels and len(labels) == 2:
                raise InputError(f"--pos-label {pos_label!r} is neither of {listing(labels)}.")
            meaning = {label: int(label == event) for label in labels}
        elif not set(labels) <= set(meaning):
            raise InputError(
                f"The outcome {name!r} has the values {listing(labels)}. Say which is the event "
                "with --pos-label."
            )
        return np.array([*(meaning[label] for label in labels), np.nan])[codes], set(labels)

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
