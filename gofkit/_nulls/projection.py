"""Added columns on top of the fit's own, and what one pass over their products tells."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import LONG, Array, long_blocks
from gofkit._numerics.linalg import whitener_from_gram

# Shares of a column that are left after the fit.
_NEARLY_FITTED, _KEEPS_DIGITS = 0.05, 0.01
_MOST_INFLATION = 100


class Stack:
    """The weighted columns, the fit's span and the standardised residuals, each as rows.

    In a long sample, a design that is far from singular stands in for its span as it is.
    `whitener` then makes it orthonormal.
    """

    def __init__(self, null: Null, columns: Callable[[slice], Array], width: int) -> None:
        self._null, self._columns, self._width = null, columns, width
        self._design = _sound_design(null)
        self._only_block: Array | None = None
        self.whitener: Array = np.eye(null.rank)
        self.lengths_of_fit: Array = np.ones(null.rank)

    def blocks(
        self, kind: type = np.float64, some: Array | None = None
    ) -> Iterator[tuple[Any, Array]]:
        """Of all rows, or of those at `some` positions. Each block overwrites the last."""
        null, width, count = self._null, self._width, len(self._null.rows)
        if self._only_block is not None and some is None:
            yield slice(0, count), self._only_block.astype(kind)
            return
        parts = long_blocks(count if some is None else len(some), width + null.rank)
        buffer: Array = np.empty((width + null.rank + 1, parts[0].stop), kind)
        for part in parts:
            rows: Any = part if some is None else some[part]
            block, own = buffer[:, : part.stop - part.start], null.rows.block(rows)
            deviation = np.sqrt(own.variance)
            root = deviation if null.link.name == "logit" else null.root_weight(rows)
            np.multiply(self._columns(rows).T, root, out=block[:width])
            if self._design is None:
                block[width:-1] = null.span(rows).T
            else:
                np.multiply(self._design(rows), root, out=block[width:-1])
            if kind is np.float64:  # An impossible outcome would overflow float32.
                np.divide(own.residual, deviation, out=block[-1])
                self._only_block = block.copy() if part.stop - part.start == count else None
            yield rows, block

    def project(self) -> tuple[Array, Array, Array, Array]:
        """The columns' fitted part; the score and information of the rest; their squared lengths.

        Subtracting the fitted part from the Gram matrix loses the digits of a column that is nearly
        in the model. So such a column first loses, row by row, what the first block says of that
        part. Where that was a poor guess, a second pass subtracts what the first has found.
        """
        own, fit, guess = slice(self._width), slice(self._width, -1), None
        for _ in range(2):
            gram, guess = self._gram(guess)
            along = gram[fit, own] + gram[fit, fit] @ guess
            fitted = along
            if self._null.whole_fit is not None:
                # Q'Q is I only as nearly as its whitener is right.
                self.whitener = np.linalg.inv(np.linalg.cholesky(gram[fit, fit])).T
                self.lengths_of_fit = gram.diagonal()[fit]
                fitted = guess + self.whitener @ (self.whitener.T @ gram[fit, own])
            products = gram[own] + (guess - fitted).T @ gram[fit]
            information = products[:, own] + products[:, fit] @ (guess - fitted)
            before = gram.diagonal()[own]
            length = before + (guess * (gram[fit, own] + along)).sum(axis=0)
            sound = information.diagonal() >= _KEEPS_DIGITS * before
            if (sound | (before <= self._null.absorbed_below * length)).all():
                break
            guess = fitted
        return fitted, products[:, -1].copy(), (information + information.T) / 2, length

    def _gram(self, guess: Array | None) -> tuple[Array, Array]:
        width, gram = self._width, np.zeros(1)
        for _, block in self.blocks():
            if guess is None:
                guess = _nearly_fitted(block[:width], block[width:-1])
            if len(near := np.flatnonzero(guess.any(axis=0))):
                span = slice(near[0], near[-1] + 1)
                block[span] -= guess[:, span].T @ block[width:-1]
            gram = gram + block @ block.T
        assert guess is not None
        return gram, guess


def _sound_design(null: Null) -> Callable[[slice], Array] | None:
    fit, count = null.whole_fit, len(null.rows)
    if fit is None or count < LONG or not null.independent:
        return None
    some = slice(0, None, count // 2000)
    columns = fit.columns(some) * fit.root_weight(some)
    gram = columns @ columns.T
    if (whitener := whitener_from_gram(gram)) is None:
        return None
    inflation = gram.diagonal() * (whitener**2).sum(axis=1)
    return fit.columns if inflation.max() < _MOST_INFLATION else None


def _nearly_fitted(columns: Array, span: Array) -> Array:
    """The least-squares coefficients of the columns that the span nearly holds; 0 for the rest."""
    along, gram = span @ columns.T, span @ span.T
    ridge = 1e-14 * gram.diagonal() + 1e-300
    weights = np.linalg.solve(gram + np.diag(ridge), along)
    length = np.einsum("ij,ij->i", columns, columns)
    return np.asarray(weights * ((weights * along).sum(axis=0) > (1 - _NEARLY_FITTED) * length))
