"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from gofkit._numerics.arrays import LONG, Array, long_blocks
from gofkit._sample.sample import Sample, behind

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11
# Shares of a column that are left after the fit.
_NEARLY_FITTED, _KEEPS_DIGITS = 0.05, 0.01
# float32 has seven digits, of which cancellation may take two.
_MOST_CANCELLING, _SINGLE_RANGE = 300, 1e18


class Scores:
    """The efficient `score` of added columns Z, and its `information`.

    For independent rows that is its null `covariance`. Under a sampling design the covariance comes
    from the clusters, and `test` and `statistic` allow for it.

    `columns` is Z, or a function that returns a slice of its rows, so that a long Z never has to
    exist whole. On a training sample the fit is allowed for. `unabsorbed` is the share of each
    column's information that the fit leaves. A column that the model already contains gets a score
    and an information of exactly 0.
    """

    def __init__(self, sample: Sample, columns: Array | Callable[[slice], Array]) -> None:
        self._null = null = behind(sample).null
        if not callable(columns):
            columns = np.reshape(columns, (len(sample), -1)).__getitem__
        self._columns = columns
        width = self._columns(slice(0, 1)).shape[1]
        self._blocks = long_blocks(len(sample), width + sample.rank)
        self._shape = sample.rank, width
        self._only_stack = None
        if len(self._blocks) == 1:
            self._only_stack = next(self._stacks())[1]
        self._length = length = self._project()

        more_score, more_information = null.beyond_rows(self._fitted)
        self.score += more_score
        self.information += more_information
        self.unabsorbed = np.maximum(self.information.diagonal(), 0) / np.maximum(length, 1e-300)
        absorbed = self.unabsorbed <= null.absorbed_below
        self._spread = null.spread(self.blocks, self._fitted)
        if self._spread is not None:
            self._spread.deviations[:, absorbed] = 0
        self.score[absorbed] = self.information[absorbed] = self.information[:, absorbed] = 0

    @property
    def covariance(self) -> Array:
        return self.information if self._spread is None else self._spread.covariance

    def _stacks(self, dtype: type = np.float64) -> Iterator[tuple[slice, Array]]:
        """The weighted columns, the fit's span and the standardised residuals, each as rows."""
        if self._only_stack is not None:
            yield self._blocks[0], self._only_stack.copy()
            return
        null, (rank, width) = self._null, self._shape
        buffer: Array = np.empty((width + rank + 1, self._blocks[0].stop), dtype)
        for rows in self._blocks:
            stack, part = buffer[:, : rows.stop - rows.start], null.rows.block(rows)
            np.multiply(self._columns(rows).T, null.root_weight(rows), out=stack[:width])
            stack[width:-1] = null.span(rows).T
            # An impossible outcome would overflow float32, which has no use for this row.
            stack[-1] = part.residual / np.sqrt(part.variance) if dtype is np.float64 else 0
            yield rows, stack

    def _project(self) -> Array:
        """Find the scores, their information and the fitted part. Returns the columns' lengths.

        Subtracting the fitted part from the Gram matrix loses the digits of a column that is nearly
        in the model. So such a column first loses, row by row, what the first block says of that
        part. Where that was a poor guess, a second pass subtracts what the first has found.
        """
        rank, width = self._shape
        own, fit = slice(width), slice(width, -1)
        guess = None
        for _ in range(2):
            gram = np.zeros((width + rank + 1,) * 2)
            for _, stack in self._stacks():
                if guess is None:
                    guess = _nearly_fitted(stack[own], stack[fit])
                near = np.flatnonzero(guess.any(axis=0))
                stack[near] -= guess[:, near].T @ stack[fit]
                gram += stack @ stack.T
            assert guess is not None
            self._fitted = gram[fit, own] + gram[fit, fit] @ guess
            rest = guess - self._fitted
            products = gram[own] + rest.T @ gram[fit]
            self.score = products[:, -1].copy()
            information = products[:, own] + products[:, fit] @ rest
            self.information = (information + information.T) / 2
            before = gram.diagonal()[own]
            length = before + (guess * (gram[fit, own] + self._fitted)).sum(axis=0)
            sound = self.information.diagonal() >= _KEEPS_DIGITS * before
            if (sound | (before <= self._null.absorbed_below * length)).all():
                break
            guess = self._fitted
        return np.asarray(length)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Slices of rows, with the loadings of the score on their standardised residuals."""
        width = self._shape[1]
        for rows, stack in self._stacks():
            yield rows, (stack[:width] - self._fitted.T @ stack[width:-1]).T

    def directions(self, loadings: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Slices of rows, `blocks() @ loadings`, and the fitted span; the last two transposed.

        For moments of higher order. In a long sample they are quick, and good to five digits.
        """
        mixer = np.hstack([loadings.T, -(self._fitted @ loadings).T])
        cancels = (np.sqrt(self._length) @ abs(loadings)).max(initial=0) > _MOST_CANCELLING
        fits = max(abs(mixer).max(initial=0), self._length.max(initial=0)) < _SINGLE_RANGE
        single = len(self._null.rows) >= LONG and fits and not cancels
        mixer = mixer.astype(np.float32 if single else np.float64)
        for rows, stack in self._stacks(mixer.dtype.type):
            yield rows, mixer @ stack[:-1], stack[self._shape[1] : -1]

    def test(self, columns: Sequence[int] | None = None) -> tuple[float, int]:
        """The chi-square statistic and its degrees of freedom, for all columns or for some."""
        chosen = np.arange(len(self.score)) if columns is None else np.asarray(columns, np.intp)
        chosen = chosen[self.information[chosen, chosen] > 0]
        scale = np.sqrt(self.information[chosen, chosen])
        correlation = self.information[np.ix_(chosen, chosen)] / np.outer(scale, scale)
        values, vectors = np.linalg.eigh(correlation)
        kept = values > _DEPENDENT
        loadings = np.zeros((len(self.score), int(kept.sum())))
        loadings[chosen] = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        return self.statistic(loadings), loadings.shape[1]

    def statistic(self, loadings: Array) -> float:
        """A chi-square with a degree of freedom for each column of L.

        For independent rows it is the sum of squares of `score @ L`, and L' information L must be
        I. Under a sampling design it is the chi-square that has the same tail as that sum.
        """
        squares = float(((self.score @ loadings) ** 2).sum())
        if self._spread is None or not loadings.shape[1]:
            return squares
        tail = self._spread.reference(loadings).tail(squares)
        return float(scipy.special.chdtri(loadings.shape[1], max(tail, 1e-300)))


def _nearly_fitted(columns: Array, span: Array) -> Array:
    """The least-squares coefficients of the columns that the span nearly holds; 0 for the rest."""
    along, gram = span @ columns.T, span @ span.T
    ridge = 1e-15 * gram.trace() + 1e-300
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), along)
    length = np.einsum("ij,ij->i", columns, columns)
    return np.asarray(weights * ((weights * along).sum(axis=0) > (1 - _NEARLY_FITTED) * length))
