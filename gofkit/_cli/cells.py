"""Decides whether the cells of a column are numbers or labels, and converts them.

Only text is parsed. A value to which the file gave a type keeps it.
"""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gofkit._cli import numbers, spelling
from gofkit._cli.files.table import RawTable
from gofkit._cli.spelling import ascii_width, folded, means_missing, tidy
from gofkit._numerics.arrays import Array
from gofkit._render.wording import label_text
from gofkit._rows import dates
from gofkit._utils.errors import InputError, listing, warn_caller

# A digit, perhaps after a sign or a currency. Amounts with a unit start like this.
_QUANTITY = re.compile(r"[-$€£ ]*\d")
# So do bands such as "18-24", which are categories. A column has at most so many.
_MOST_BANDS = 12
_LEADING_ZERO = re.compile(r"0\d")
# A float holds every whole number of so many digits. A longer one is an identifier.
_EXACT_DIGITS = 15
_CORRECT = "Correct the cell, or empty it."


def _cell(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if not isinstance(value, str):
        return value
    text = tidy(value)
    if means_missing(text):
        return None
    if not text.isascii() and numbers.decimal_marks(ascii_width(text)):
        return ascii_width(text)
    return text


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(numbers.decimal_marks(cell))
    return isinstance(cell, int | float | np.floating) and not isinstance(cell, bool)


def code_text(code: object) -> str:
    """A code as text, the same for 1 and 1.0."""
    if isinstance(code, np.float32):
        code = float(code if code.is_integer() else str(code))
    if not isinstance(code, float):
        return label_text(code) if isinstance(code, datetime) else tidy(code)
    return f"{code:.0f}" if code.is_integer() and abs(code) < 1e20 else f"{code:.15g}"


def distinct_codes(values: Array) -> list[str]:
    """The `code_text` of each number that occurs, in rising order."""
    return [code_text(value) for value in np.unique(values[~np.isnan(values)]).tolist()]


class ValueLabels:
    """The words that Stata or SPSS attach to codes, which are given as their `code_text`."""

    def __init__(self, labels: Mapping[Any, str]) -> None:
        self._labels = {folded(code_text(c)): tidy(s) for c, s in labels.items() if tidy(s)}

    def __bool__(self) -> bool:
        return bool(self._labels)

    def get(self, code: str) -> str | None:
        return self._labels.get(folded(code))

    def word(self, code: str) -> str:
        """The folded label, or the folded code if it has none."""
        return folded(self.get(code) or code)

    def code_and_label(self, code: str) -> str:
        """The code with its label, in the form that --pos-label takes."""
        return f"{code}={label}" if (label := self.get(code)) else code

    def names(self, codes: list[str | None]) -> list[str | None]:
        """A name for each code: its label, joined by the code where two would be alike."""
        if not self:
            return codes
        uses = Counter(self.word(code) for code in set(codes) if code)
        alike = {c: self.code_and_label(c) for c in codes if c and uses[self.word(c)] > 1}
        return [code and (alike.get(code) or self.get(code) or code) for code in codes]

    def warn_of_quantities(self, name: str, values: Array) -> None:
        codes = distinct_codes(values)
        labelled = [self.code_and_label(code) for code in codes if self.word(code) != code]
        if labelled and len(codes) > 2:  # Two codes give the same fit as two categories.
            warn_caller(
                f"Column {name!r} has value labels ({listing(labelled)}), but its codes are read "
                f"as quantities. For categories, write C({name}) in the formula. A code that "
                "stands for no answer must be declared missing in the file."
            )

    def find(self, given: str, codes: list[str], are_numbers: bool) -> str:
        """The code that the `given` --pos-label names: by itself, by its label, or by both."""
        word = folded(given)
        number = numbers.parse(word, ".") if are_numbers else None
        as_code = word if number is None else code_text(number)
        names = {code: (self.word(code), folded(self.code_and_label(code))) for code in codes}
        found = [code for code in codes if code == as_code or word in names[code]]
        if len(found) > 1:
            choices = " or ".join(repr(self.code_and_label(code)) for code in found)
            raise InputError(f"--pos-label {given!r} fits two values. Pass {choices}.")
        return found[0] if found else as_code


class Column:
    """One column of a table. Missing cells become NaN or None.

    A `remedy` is the advice that ends an error message.
    """

    def __init__(self, table: RawTable, name: str, flags: Namespace) -> None:
        self.table, self.name, self._flags = table, name, flags
        self.value_labels = ValueLabels(table.value_labels.get(name, {}))
        raw = table.columns[name]
        self._raw = raw if isinstance(raw, pd.Series) else pd.Series(raw, dtype=object)
        self._is_typed_number = self._raw.dtype.kind in "fiu"
        self._is_ordered = getattr(self._raw.dtype, "ordered", False)

    def numbers(self, remedy: str = _CORRECT) -> Array:
        """The cells as numbers. Those of a column with value labels are its codes."""
        if self._evident_numbers is not None:
            return self._evident_numbers
        mark = self._flags.decimal or self._decimal_mark()
        values = np.full(len(self._cells), np.nan)
        for code, cell in enumerate(self._cells):
            value: Any = numbers.parse(cell, mark) if isinstance(cell, str) else cell
            if cell is not None and not (_is_number(value) and np.isfinite(float(value))):
                raise self._refusal(cell, f"which is not a number. {remedy}")
            values[code] = np.nan if value is None else value
        if percentage := next((text for text in self._texts if text.endswith("%")), None):
            for cell, value in zip(self._cells, values, strict=True):
                if abs(value) > 1 and not str(cell).endswith("%"):
                    problem = f"among percentages such as {percentage!r}. Add its % sign."
                    raise self._refusal(cell, problem)
        return values[self._codes]

    def labels(self) -> Array:
        """Each cell as text, or its value label if it has one."""
        return self._by_row(self.value_labels.names(self._spellings))

    def subgroups(self) -> Any:
        """The labels, in any order that the file gives them. The library orders dates as text."""
        if isinstance(self._cells[0], timedelta) or (self._flags.dates and self.holds_times):
            return self.times()
        if not (self._is_ordered or (self.value_labels and self._is_typed_number)):
            return self.labels()
        order = dict.fromkeys(filter(None, self.value_labels.names(self._spellings)))
        return pd.Categorical(self.labels(), list(order), ordered=True)

    def identifiers(self) -> Array:
        """Each cell as it stands: two identifiers that differ in case or in a leading 0 are two."""
        return self._by_row(self.distinct_labels)

    def _category(self) -> Array:
        """Numbers if every cell is one, so that 1 and 1.0 are one level; otherwise text."""
        known = [cell for cell in self._cells if not isinstance(cell, float | None)]
        texts = self._texts
        numeric = all(_is_number(cell) and len(str(cell)) <= _EXACT_DIGITS for cell in known)
        if numeric and any(map(_LEADING_ZERO.match, texts)):  # Then 01 and 1 are two codes.
            numeric = len({text.lstrip("0") for text in texts}) == len(set(texts))
        return self.numbers() if numeric else self._words()

    def covariate(self, is_category: bool = False) -> Any:
        """The column in its own type."""
        if is_category:
            return self._category()
        if self.holds_times:
            return self.times()
        remedy = f"Correct the cell, or write C({self.name}) if the column holds categories."
        values = self._numbers_or_texts(remedy)
        if self.value_labels and values.dtype.kind == "f":
            self.value_labels.warn_of_quantities(self.name, values)
        return values

    @cached_property
    def holds_times(self) -> bool:
        """Whether most of the first cells are dates or durations, typed or as text."""
        if self._raw.dtype.kind in "mM" or self._evident_numbers is not None:
            return self._raw.dtype.kind in "mM"
        cells = dates.readings([cell for cell in self._cells[:100] if cell is not None])[0]
        # Of a few labels, some may be dates by chance, as the season 2011-12 is.
        others = sum(not isinstance(cell, date | timedelta) for cell in cells)
        return bool(cells) and others <= (len(cells) / 2 if len(cells) > _MOST_BANDS else 0)

    def times(self) -> Any:
        if self._raw.dtype.kind in "mM":
            return self._raw.array
        orders = (self._flags.dates,) if self._flags.dates else dates.ORDERS
        reading, *others = dates.readings(self._cells, orders)
        for cell, value, *rivals in zip(self._cells, reading, *others, strict=True):
            if not isinstance(value, date | timedelta | None):
                problem = "which is no date like the others, or lacks its century. Correct it."
                raise self._refusal(cell, problem)
            if set(rivals) - {value}:
                problem = "whose order of day, month and year is in doubt. Give it in --dates."
                raise self._refusal(cell, problem)
        return self._by_row(list(reading))

    def outcome(self) -> Array:
        """Numbers or text. Of two classes, one may be a number and the other a word."""
        if self._is_typed_number or len(self._cells) > 3:
            return self._numbers_or_texts(_CORRECT)
        return self._category()

    @cached_property
    def distinct_labels(self) -> list[Any]:
        """The distinct cells. In a format with its own null, NA may be North America."""
        if not self.table.has_own_null:
            return self._cells
        pairs = zip(self._cells, [*self._factorised[1], ""], strict=True)
        cells: list[Any] = [(tidy(raw) or None) if cell is None else cell for cell, raw in pairs]
        if words := sorted(set(cells) - set(self._cells)):
            warn_caller(
                f"In column {self.name!r}, {listing(words)} is read as a label. If it stands for "
                "a gap, store a null or an empty text in its place."
            )
        return cells

    @cached_property
    def _factorised(self) -> tuple[Array, list[Any]]:
        """Each row's position among the distinct values, or -1 if it is null; and those values."""
        if self._is_ordered:  # Unused categories stay, since another batch may have them.
            return self._raw.cat.codes.to_numpy(int), self._raw.cat.categories.tolist()
        try:
            codes, found = pd.factorize(self._raw, sort=self._is_typed_number)
        except TypeError as error:
            raise InputError(f"Column {self.name!r} is nested. Store one value per row.") from error
        # As a Python float, a float32 would gain digits that its label must not have.
        stored = np.asarray(found)
        return codes, list(stored) if stored.dtype == np.float32 else found.tolist()

    @cached_property
    def _cells(self) -> list[Any]:
        """The distinct cells: tidy text, a typed value, or None. The last stands for a null."""
        return [*map(_cell, self._factorised[1]), None]

    @cached_property
    def _codes(self) -> Array:
        return self._factorised[0] % len(self._cells)

    @property
    def _texts(self) -> list[str]:
        return [cell for cell in self._cells if isinstance(cell, str)]

    def _by_row(self, values: list[Any]) -> Array:
        """From a value for each distinct cell to one for each row."""
        return np.array(values, object)[self._codes]

    @cached_property
    def _evident_numbers(self) -> Array | None:
        """The numbers, if no cell needs to be looked at by itself."""
        if self._is_typed_number:
            return np.asarray(self._raw.to_numpy(dtype=np.float64, na_value=np.nan))
        return None if self._flags.decimal == "," else numbers.plain_decimals(self._raw)

    def _numbers_or_texts(self, remedy: str) -> Array:
        """Numbers if at least half of the cells are; a stray word then is an error, not a level."""
        if self._evident_numbers is not None:
            return self._evident_numbers
        votes = [0 if cell is None else 1 if _is_number(cell) else -1 for cell in self._cells]
        if np.array(votes)[self._codes].sum() >= 0:
            return self.numbers(remedy)
        quantities = [cell for cell in self._cells if _QUANTITY.match(str(cell))]
        if len(quantities) > max(_MOST_BANDS, len(self._texts) / 2):
            raise self._refusal(quantities[0], f"which is not a plain number. {remedy}")
        return self._words()

    def _words(self) -> Array:
        """Text, or booleans if it is all TRUE and FALSE."""
        words = [None if cell is None else folded(cell) for cell in self._cells]
        if set(words) <= {"true", "false", None} and self._cells == self.distinct_labels:
            return self._by_row([word and word == "true" for word in words])
        return self._by_row(self._spellings)

    @cached_property
    def _spellings(self) -> list[str | None]:
        """Each distinct cell as text. Those that differ in case or width get the commonest form."""
        if pair := spelling.garbled_pair(self._texts):
            problem = f"which is {pair[1]!r} in a wrong encoding. Retype it, and save as UTF-8."
            raise self._refusal(pair[0], problem)
        if garbled := next(filter(spelling.looks_garbled, self._texts), None):
            problem = "which looks like UTF-8 in a wrong encoding. Save the file as UTF-8."
            warn_caller(str(self._refusal(garbled, problem)))
        texts = [None if cell is None else code_text(cell) for cell in self.distinct_labels]
        rows = np.bincount(self._codes, minlength=len(texts))
        counts = pd.Series(rows).groupby(np.array(texts, object)).sum().sort_values(kind="stable")
        fold = str if self._flags.keep_case else folded
        # The commonest spelling comes last, and so overwrites the others.
        usual = {fold(text): text for text in counts.index}
        if merged := [text for text in counts.index[counts > 0] if usual[fold(text)] != text]:
            warn_caller(
                f"In column {self.name!r}, {listing(merged)} joined labels that differ only in "
                "letter case, width or hidden characters. --keep-case keeps them apart."
            )
        return [text and usual[fold(text)] for text in texts]

    def _decimal_mark(self) -> str:
        """By the column's own cells, else by those of the other columns."""
        evident = numbers.evident_marks(self._texts)
        if len(evident) == 2:
            problem = f"but also {evident['.']!r}. Write every number with the same decimal mark."
            raise self._refusal(evident[","], problem)
        doubtful = None if evident else next(filter(numbers.is_ambiguous, self._texts), None)
        if doubtful is None:
            return next(iter(evident), ".")
        cells = (cell for column in self.table.columns.values() for cell in column)
        evident = numbers.evident_marks(cell for cell in cells if isinstance(cell, str))
        # Without other evidence 1.234 is a decimal, except where semicolons suggest decimal commas.
        if len(evident) == 1 or not (evident or "," in doubtful or self.table.delimiter == ";"):
            return next(iter(evident), ".")
        problem = "which may be a decimal or thousands. Pass --decimal . or --decimal ,"
        raise self._refusal(doubtful, problem)

    def _refusal(self, cell: Any, problem: str) -> InputError:
        where = self.table.where(int((self._codes == self._cells.index(cell)).argmax()))
        return InputError(f"Column {self.name!r} has {listing([str(cell)])} in {where}, {problem}")
