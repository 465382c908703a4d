"""The efficient scores of added columns: what is left of them once the fit is projected out.

With Z the weighted columns, Q the fit's orthonormal span and r the standardised residuals, the
score is (Z - QQ'Z)'r, and the information is Z'Z - Z'QQ'Z. One pass over the rows gives both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofkit._nulls.base import Blocks, Null
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._rows.table import Table, event_loadings
from gofkit._utils.workers import Progress, map_tasks

# A block of some columns, with the rows along the last axis. Any axes before the last two hold
# separate sets of columns, whose information with each other is not wanted.
ColumnBlocks = Callable[[slice], Array]

# The subtraction in the information loses the digits of a column that is nearly in the model. If
# less than the first share of it seems to be left, its fitted part is subtracted row by row. If
# less than the second share is left of what was summed, it is summed again.
_NEARLY_FITTED, _KEEPS_DIGITS = 0.05, 0.01


@dataclass(frozen=True)
class Projection:
    """`fitted` is Z'Q, and `unabsorbed` the share of each column's information that is left."""

    fitted: Array
    score: Array
    information: Array
    unabsorbed: Array


def project(
    null: Null, sets: Sequence[ColumnBlocks], width: int, progress: Progress = False
) -> list[Projection]:
    """The projection of each set of columns. `width` is the most columns that one set has."""
    sums = [_Sums(null, columns) for columns in sets]
    _add_all_rows(null, sums, width, progress)
    again = {j: first.repeated() for j, first in enumerate(sums) if first.has_lost_digits()}
    if again:
        _add_all_rows(null, list(again.values()), width, progress)
    return [again.get(j, first).projection for j, first in enumerate(sums)]


def absorbed_below(null: Null) -> float:
    """A column is absorbed when the fit leaves less than this share of its information."""
    # Beyond a subgroup of training rows the information is a difference, with half the digits.
    return 1e-9 if null.training and null.whole_fit is None else 1e-15


def bin_scores(null: Null, table: Table, directions: Array) -> tuple[Blocks, Array]:
    """The arguments of `Null.spread` for these directions of the bins' residuals."""
    rows, fitted = null.rows, null.absorbed(table).T.dot(directions)

    def blocks() -> Iterator[tuple[slice, Array]]:
        by_bin, bin_of_row = event_loadings(table, directions), table.bin_of_row
        for block in row_blocks(len(rows), sum(fitted.shape)):
            own = by_bin[bin_of_row[block]] * np.sqrt(rows.variance[block])[:, None]
            # A fit whose design is not known absorbs nothing, and has no span.
            yield block, own - null.span(block) @ fitted if len(fitted) else own

    return blocks, fitted


def _add_all_rows(null: Null, sums: Sequence["_Sums"], width: int, progress: Progress) -> None:
    def add(block: slice) -> None:
        rows = null.rows.block(block)
        residual = rows.residual / np.sqrt(rows.variance)
        root, span = null.regression.root_weight(block), null.span(block).T
        for of_set in sums:
            of_set.add(of_set.columns(block) * root, span, residual)

    blocks = row_blocks(len(null.rows), width + null.rank)
    sizes = [len(range(len(null.rows))[block]) for block in blocks]
    list(map_tasks(add, blocks, 1, progress, "rows scored", sizes))


class _Sums:
    """The sums over the rows for the columns Z - Q `guess`, where `guess` is near to Q'Z."""

    def __init__(self, null: Null, columns: ColumnBlocks, guess: Array | None = None) -> None:
        self.null, self.columns, self.guess = null, columns, guess
        self.gram = self.along_fit = self.score = self.score_of_fit = np.zeros(())

    def add(self, Z: Array, span: Array, residual: Array) -> None:
        flat = Z.reshape(-1, len(residual))
        # In a subgroup, the fit's score equations take in other rows as well.
        is_whole = self.null.whole_fit is not None
        if self.guess is None:
            shape = len(flat), len(span)
            self.guess = _guess(flat, span) if is_whole else np.zeros(shape)
        if len(near := np.flatnonzero(self.guess.any(axis=1))):
            flat[near] -= self.guess[near] @ span
        Z = flat.reshape(Z.shape)
        self.gram = self.gram + Z @ Z.mT
        self.along_fit = self.along_fit + (span @ flat.T).T.reshape(*Z.shape[:-1], len(span))
        self.score = self.score + Z @ residual
        self.score_of_fit = self.score_of_fit + (span @ residual) * is_whole

    @cached_property
    def projection(self) -> Projection:
        """To be read once all rows have been added."""
        assert self.guess is not None
        coefficients = self.along_fit @ self.null.inverse_span_gram
        fitted = self.guess.reshape(self.along_fit.shape) + coefficients
        information = self.gram - coefficients @ self.along_fit.mT
        left = np.maximum(information.diagonal(0, -2, -1), 0)
        unabsorbed = left / np.maximum(left + (fitted**2).sum(axis=-1), 1e-300)
        score = self.score - coefficients @ self.score_of_fit
        return Projection(fitted, score, information, unabsorbed)

    def has_lost_digits(self) -> bool:
        """Whether the guess was so poor that most of some column has cancelled."""
        if self.null.whole_fit is None:
            return False
        found, summed = self.projection, self.gram.diagonal(0, -2, -1)
        has_cancelled = found.information.diagonal(0, -2, -1) < _KEEPS_DIGITS * summed
        is_absorbed = summed <= absorbed_below(self.null) * (found.fitted**2).sum(axis=-1)
        return bool((has_cancelled & ~is_absorbed).any())

    def repeated(self) -> "_Sums":
        fitted = self.projection.fitted
        return _Sums(self.null, self.columns, fitted.reshape(-1, fitted.shape[-1]))


def _guess(columns: Array, span: Array) -> Array:
    """From one block, the coefficients of the columns that the span nearly holds; else 0."""
    along, gram = columns @ span.T, span @ span.T
    ridge = np.diag(1e-14 * gram.diagonal() + 1e-300)
    coefficients = np.linalg.solve(gram + ridge, along.T).T
    explained, length = (coefficients * along).sum(axis=1), np.einsum("ij,ij->i", columns, columns)
    return np.asarray(coefficients * (explained > (1 - _NEARLY_FITTED) * length)[:, None])
