"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from gofkit._nulls import sparse_rows
from gofkit._nulls.projection import project
from gofkit._nulls.spread import Spread
from gofkit._numerics.arrays import Array, Some, row_blocks, scattered_rows
from gofkit._numerics.finite import SPARSE
from gofkit._numerics.tails import quadratic_form_sf
from gofkit._result import LEVEL, Result, with_finite_pvalue
from gofkit._sample.sample import Sample, behind

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11


class Scores:
    """The efficient `score` of added columns Z, and its `information`.

    For independent rows that is its null covariance. Under a sampling design `test` and `statistic`
    allow for the weights and the clusters.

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
        self._is_kept = self.unabsorbed > null.absorbed_below
        self.score, self.information = self.score * self._is_kept, self._kept(self.information)
        self._spread = null.spread(self.blocks, self._fitted)

    def _kept(self, covariance: Array) -> Array:
        return np.asarray(covariance * np.outer(self._is_kept, self._is_kept))

    @cached_property
    def covariance(self) -> Array:
        """The information; or under a sampling design, the sandwich of the clusters' totals."""
        sandwich = self._null.sandwich(self.blocks, self._fitted)
        return self.information if sandwich is None else self._kept(sandwich)

    @cached_property
    def model_covariance(self) -> Array:
        """The covariance if the model is true and the rows independent, under any weights."""
        return self.information if self._spread is None else self._kept(self._spread.expected)

    def standard_errors(self, loadings: Array) -> Array:
        """That of each column of `score @ loadings`, under the null."""
        spread = self._spread or Spread(self.information)
        return np.asarray(np.sqrt(np.maximum(spread.variances(loadings), 1e-300)))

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
        loadings = self._basis(columns, self.information)
        return self.statistic(loadings), loadings.shape[1]

    def _basis(self, columns: Sequence[int] | None, covariance: Array) -> Array:
        """L on these columns, with L' covariance L = I."""
        chosen = np.arange(len(self.score)) if columns is None else np.asarray(columns, np.intp)
        chosen = chosen[covariance[chosen, chosen] > 0]
        scale = np.sqrt(covariance[chosen, chosen])
        values, vectors = np.linalg.eigh(
            covariance[np.ix_(chosen, chosen)] / np.outer(scale, scale)
        )
        kept = values > _DEPENDENT
        loadings = np.zeros((len(self.score), int(kept.sum())))
        loadings[chosen] = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        return loadings

    def statistic(self, loadings: Array) -> float:
        """A chi-square with a degree of freedom for each column of L.

        For independent rows it is the sum of squares of `score @ L`, and L' information L must be
        I. Under a sampling design it tests the same combinations, and allows for that design.
        """
        if self._spread is None or not loadings.shape[1]:
            return float(((self.score @ loadings) ** 2).sum())
        return self._spread.chi_square(loadings, self.score)

    def allow_for_sparse_data(self, result: Result, loadings: Array | None = None) -> Result:
        """Add `pvalue_finite` to a result with a small p-value, if a few outcomes can carry it.

        Under clusters or unequal weights no published value is to be kept, so it becomes `pvalue`.

        Parameters
        ----------
        result : Result
            That of `test()` on all columns.
        loadings : ndarray, optional
            Give these if the result instead tests about the sum of squares of `score @ loadings`.
        """
        if not result.pvalue <= LEVEL:
            return result
        loadings = self._basis(None, self.model_covariance) if loadings is None else loadings
        weights, axes = np.linalg.eigh(loadings.T @ self.model_covariance @ loadings)
        kept = weights > _DEPENDENT * weights[-1]
        weights, unit = weights[kept], loadings @ axes[:, kept] / np.sqrt(weights[kept])
        squares = float((self.score @ unit) ** 2 @ weights)
        # The threshold has the result's p-value as its normal tail. Clusters make it the smaller.
        tails = np.maximum([quadratic_form_sf(squares, weights.tolist()), result.pvalue], 1e-300)
        plain, found = scipy.special.chdtri(weights.sum() ** 2 / (weights @ weights), tails)
        shrinkage = 1.0 if np.isclose(plain, found, 1e-6) else float(plain / found)
        effect = 1.0 if self._null.independent else max(shrinkage, 1.0)
        kurtosis = sparse_rows.excess_kurtosis(self._null, partial(self._blocks_along, unit))
        if kurtosis * effect < SPARSE * len(weights):
            return result
        finite = self.finite_pvalue(unit, lambda z: z**2 @ weights, squares / shrinkage, effect)
        if self._null.is_as_published:
            return with_finite_pvalue(result, finite, "data")
        finite = max(finite, result.pvalue)
        return replace(result, pvalue=finite, details={**result.details, "pvalue_finite": finite})

    def finite_pvalue(
        self,
        loadings: Array,
        statistic: Callable[[Array], Array],
        threshold: float,
        design_effect: float = 1.0,
    ) -> float:
        """The tail of a statistic of `score @ loadings`, for binomial outcomes and not normal ones.

        Parameters
        ----------
        loadings : ndarray
            L, with L' `model_covariance` L = I.
        statistic : callable
            From a row of such scores for each draw. It grows as a sum of squares does.
        threshold : float
            The value that it must reach.
        design_effect : float
            By how much clusters inflate the variance. The threshold must already allow for that.
        """
        mixer = np.sqrt(np.arange(2, len(self.score) + 2)) % 1 + 0.5
        marks = [self._columns(b) @ mixer for b in row_blocks(len(self._null.rows), len(mixer))]
        keys = np.array([np.hstack(marks), self._null.linear_predictor])
        blocks = partial(self._blocks_along, loadings)
        return sparse_rows.rows_tail(self._null, blocks, keys, statistic, threshold, design_effect)

    def _blocks_along(self, loadings: Array) -> Iterator[tuple[slice, Array]]:
        return ((rows, block @ loadings) for rows, block in self.blocks())
