"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from gofkit._nulls.projection import project
from gofkit._numerics.arrays import Array, Some, row_blocks, scattered_rows
from gofkit._sample.sample import Sample, behind

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11


class Scores:
    """The efficient `score` of added columns Z, and its `information`.

    For independent rows that is its null `covariance`. Under a sampling design the covariance comes
    from the clusters, and `test` and `statistic` allow for it.

    `columns` is Z, or a function that returns a slice of its rows, so that a large Z never has to
    exist whole. On a training sample the fit is allowed for. `unabsorbed` is the share of each
    column's information that the fit leaves. A column that the model already contains gets a score
    and an information of exactly 0.
    """

    def __init__(self, sample: Sample, columns: Array | Callable[[slice], Array]) -> None:
        self._null = null = behind(sample).null
        if not callable(columns):
            columns = np.reshape(columns, (len(sample), -1)).__getitem__
        self._columns: Callable[[Any], Array] = lambda rows: np.asarray(columns(rows), np.float64)
        width = self._columns(slice(0, 1)).shape[1]
        (found,) = project(null, [lambda rows: self._columns(rows).T], width)
        self._fitted, self.score, self.information = found.fitted.T, found.score, found.information
        self.unabsorbed = found.unabsorbed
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
        null = self._null
        for rows in row_blocks(len(null.rows), len(self.score) + null.rank):
            weighted = self._columns(rows).T * null.root_weight(rows)
            yield rows, (weighted - self._fitted.T @ null.span(rows).T).T

    def directions(self, loadings: Array, every: int = 1) -> Iterator[tuple[Some, Array, Array]]:
        """Rows, `blocks() @ loadings`, and the fitted span; the last two transposed.

        They serve for moments of higher order. With `every`, only one of every so many rows is
        made, and the columns' function gets their positions.
        """
        null, count = self._null, len(self._null.rows)
        some = scattered_rows(count, every) if every > 1 else None
        # Columns after the last one that has a loading need not be multiplied.
        width = np.nonzero(loadings)[0].max(initial=-1) + 1
        mixer = np.hstack([loadings[:width].T, -(self._fitted @ loadings).T])
        for block in row_blocks(count // every, len(self.score) + null.rank):
            rows: Some = block if some is None else some[block]
            both = np.empty((width + null.rank, block.stop - block.start))
            np.multiply(self._columns(rows).T[:width], null.root_weight(rows), out=both[:width])
            both[width:] = null.span(rows).T
            yield rows, mixer @ both, both[width:]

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
