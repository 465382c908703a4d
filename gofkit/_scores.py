"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from gofkit._nulls.projection import Stack
from gofkit._numerics.arrays import LONG, Array, Some, scattered_rows
from gofkit._sample.sample import Sample, behind

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11
# float32 has seven digits, of which cancellation may take two.
_MOST_CANCELLING, _SINGLE_RANGE = 300, 1e15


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
        width = columns(slice(0, 1)).shape[1]
        self._stack = stack = Stack(null, columns, width)
        self._fitted, self.score, self.information, length = stack.project()
        self._length = length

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

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Slices of rows, with the loadings of the score on their standardised residuals."""
        width = len(self.score)
        for rows, block in self._stack.blocks():
            yield rows, (block[:width] - self._fitted.T @ block[width:-1]).T

    def directions(self, loadings: Array, every: int = 1) -> Iterator[tuple[Some, Array, Array]]:
        """Rows, `blocks() @ loadings`, and a fitted span; the last two transposed.

        For moments of higher order. In a long sample they are quick, and good to five digits. With
        `every`, only the `scattered_rows` are made, and the columns' function gets their positions.
        """
        stack, width = self._stack, len(self.score)
        mixer = np.hstack([loadings.T, -(self._fitted @ loadings).T])
        sizes = np.sqrt(np.append(self._length, stack.lengths_of_fit))
        cancels = (abs(mixer) @ sizes).max(initial=0) > _MOST_CANCELLING
        fits = max(abs(mixer).max(initial=0), sizes.max(initial=0)) < _SINGLE_RANGE
        kind = np.float32 if len(self._null.rows) >= LONG and fits and not cancels else np.float64
        mixer, whitener = mixer.astype(kind), stack.whitener.T.astype(kind)
        some = scattered_rows(len(self._null.rows), every) if every > 1 else None
        for rows, block in stack.blocks(kind, some):
            yield rows, mixer @ block[:-1], whitener @ block[width:-1]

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
