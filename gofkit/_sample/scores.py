"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._sample.sample import Sample, behind

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11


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
        self._blocks = row_blocks(len(sample), width + sample.rank)
        self._only_block: Array | None = None

        # Subtracting the fitted part row by row, not from the Gram matrix, keeps the digits of a
        # column that is nearly in the model.
        self._fitted = np.zeros((sample.rank, width))
        length = np.zeros(width)
        for rows in self._blocks:
            block, span = self._weighted(rows), sample.fitted_span(rows)
            self._fitted += span.T @ block
            length += np.einsum("ij,ij->j", block, block)
        if len(self._blocks) == 1:
            self._only_block = block - span @ self._fitted

        self.score, self.information = np.zeros(width), np.zeros((width, width))
        for rows, block in self.blocks():
            residual = sample.residual[rows] / np.sqrt(sample.variance[rows])
            self.score += residual @ block
            self.information += block.T @ block
        more_score, more_information = null.beyond_rows(self._fitted)
        self.score += more_score
        self.information += more_information
        self.unabsorbed = self.information.diagonal() / np.maximum(length, 1e-300)
        absorbed = self.unabsorbed <= null.absorbed_below
        self._spread = null.spread(self.blocks, self._fitted)
        if self._spread is not None:
            self._spread.deviations[:, absorbed] = 0
        self.score[absorbed] = self.information[absorbed] = self.information[:, absorbed] = 0

    @property
    def covariance(self) -> Array:
        return self.information if self._spread is None else self._spread.covariance

    def _weighted(self, rows: slice) -> Array:
        return self._columns(rows) * self._null.root_weight(rows)[:, None]

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Slices of rows, with the loadings of the score on their standardised residuals."""
        for rows in self._blocks:
            if self._only_block is not None:
                yield rows, self._only_block
            else:
                yield rows, self._weighted(rows) - self._null.span(rows) @ self._fitted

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
