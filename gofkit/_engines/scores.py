"""Score tests for columns added to the model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from gofkit._nulls import sparse_rows
from gofkit._nulls.projection import absorbed_below, project
from gofkit._nulls.spread import Spread
from gofkit._numerics.arrays import Array, Some, row_blocks, scattered_rows
from gofkit._numerics.finite import SPARSE
from gofkit._numerics.tails import chi2_sf, quadratic_form_sf
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.result import LEVEL, Result, with_finite_pvalue

# Eigenvalues of the columns' correlation matrix below this count as zero.
_DEPENDENT = 1e-11


class Scores:
    """Score tests for adding columns to the model, without fitting the larger model.

    Give it the columns Z that you suspect are missing from the linear predictor. It computes their
    score U and its covariance under the hypothesis that the present model is true. On training rows
    it allows for the coefficients that were fitted. It also allows for clusters, strata and
    sampling weights.

    Parameters
    ----------
    sample : Sample
        The rows to test. On training rows the regression's design must be known, so a test that
        uses `Scores` declares ``needs=["design"]``.
    columns : array-like or callable
        Z, with one row for each row of the sample. A single column may be one-dimensional. To spare
        memory, pass a function that takes a slice of the rows and returns those rows of Z as a
        two-dimensional array.

    Attributes
    ----------
    score : ndarray
        U, with one entry for each column.
    information : ndarray
        The matrix I. For independent rows it is the covariance of U.
    unabsorbed : ndarray
        The share of each column's information that is left after the fit, between 0 and 1. A
        column that the model already contains has a score and an information of exactly 0.

    Raises
    ------
    ValueError
        If an array of columns has the wrong number of rows, or holds NaN or an infinite value.
    NotApplicable
        If these are training rows and the design is unknown.

    See Also
    --------
    chi2_result : Turn the result of `test` into a `Result`.
    SingleScores : Test very many columns, each on its own.

    Notes
    -----
    Let a row have y events in m trials with the prediction p. Let d be the derivative of p in the
    linear predictor, which is p (1 - p) for the logit link. With X the design of the fit::

        U = sum of  z (y - m p) d / (p (1 - p))   over the rows z of Z
        W = diag(m d^2 / (p (1 - p)))
        I = Z'WZ - Z'WX inv(X'WX) X'WZ

    The statistic is ``U' inv(I) U``, with a generalised inverse if columns depend on each other. It
    is chi-square, and its degrees of freedom are the rank of I. This is Rao's score test, which R
    computes with ``anova(smaller, larger, test = "Rao")``.

    On holdout rows nothing was fitted, so the second term of I is absent. The link is then the
    logit, and the log-odds of p are an offset. No intercept is added. To test the overall level
    too, include a column of ones.

    A test needs only `test`. The other methods take *loadings*, a matrix L with one row for each
    column of Z. Each column of L defines one linear combination of the scores, ``score @ L``.

    Examples
    --------
    Does the logit of Bliss's beetles need the square of its linear predictor?

    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> from gofkit.toolkit import Scores, chi2_result
    >>> def bend(sample):
    ...     statistic, df = Scores(sample, sample.eta**2).test()
    ...     return chi2_result(statistic, df)
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> result = gofkit.run(fit, tests=gofkit.GofTest("bend", bend, needs=["design"]))["bend"]
    >>> print(f"{result.statistic:.3f} on {result.df:.0f} df, p = {result.pvalue:.4f}")
    7.617 on 1 df, p = 0.0058
    """

    def __init__(self, sample: Sample, columns: Array | Callable[[slice], Array]) -> None:
        self._null = null = data_set_of(sample).null
        if not callable(columns):
            columns = _as_matrix(columns, len(sample)).__getitem__
        self._columns: Callable[[Any], Array] = lambda rows: np.asarray(columns(rows), np.float64)
        width = self._columns(slice(0, 1)).shape[1]
        (found,) = project(null, [lambda rows: self._columns(rows).T], width)
        self._fitted, self.score, self.information = found.fitted.T, found.score, found.information
        self.unabsorbed = found.unabsorbed
        self._is_kept = self.unabsorbed > absorbed_below(null)
        self.score, self.information = self.score * self._is_kept, self._kept(self.information)
        # What is left of an absorbed column is rounding, which must not shape the others' variance.
        self._spread = null.spread(
            lambda: ((rows, Z * self._is_kept) for rows, Z in self.blocks()),
            self._fitted * self._is_kept,
        )

    def _kept(self, covariance: Array) -> Array:
        return np.asarray(covariance * np.outer(self._is_kept, self._is_kept))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the score.

        For independent rows it is the information. Under a sampling design it is the sandwich
        estimate, from the totals of the clusters.
        """
        return self.information if self._spread is None else self._kept(self._spread.sandwich())

    @cached_property
    def model_covariance(self) -> Array:
        """The covariance of the score if the model is true and the rows are independent.

        It allows for sampling weights, but not for clusters. For independent, unweighted rows it is
        the information.
        """
        return self.information if self._spread is None else self._kept(self._spread.expected)

    def standard_errors(self, loadings: Array) -> Array:
        """Compute the standard errors of linear combinations of the scores, under the null.

        Parameters
        ----------
        loadings : ndarray
            L, with one row for each score and one column for each combination.

        Returns
        -------
        ndarray
            The standard error of each entry of ``score @ loadings``. It allows for a sampling
            design.
        """
        spread = self._spread or Spread(self.information, self.information.copy)
        return np.asarray(np.sqrt(np.maximum(spread.variances(loadings), 1e-300)))

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Go through the rows in blocks, giving each row's part in the scores.

        Yields
        ------
        rows : slice
            Consecutive rows of the sample.
        block : ndarray
            Those rows of a matrix A, which has one column for each score. A is ``sqrt(W) Z`` with
            the fit projected out. On a whole sample the score is A'r, where r holds the
            standardised residuals, and the information is A'A.
        """
        null = self._null
        for rows in row_blocks(len(null.rows), len(self.score) + null.rank):
            weighted = self._columns(rows).T * null.regression.root_weight(rows)
            yield rows, (weighted - self._fitted.T @ null.span(rows).T).T

    def directions(
        self, loadings: Array, every: int | Array = 1
    ) -> Iterator[tuple[Some, Array, Array]]:
        """Go through the rows in blocks, giving each row's part in combinations of the scores.

        This serves to compute the skewness and other higher moments of the combinations.

        Parameters
        ----------
        loadings : ndarray
            L, with one row for each score and one column for each combination.
        every : int or ndarray, default 1
            Use only one row of every so many, or the rows at these positions. A function that was
            given as `columns` must then accept an array of positions as well as a slice.

        Yields
        ------
        rows : slice or ndarray
            The rows of this block, or their positions.
        directions : ndarray
            The transpose of those rows of ``A @ loadings``, where A is the matrix of `blocks`.
        span : ndarray
            The transpose of those rows of `Sample.fitted_span`.
        """
        null, count = self._null, len(self._null.rows)
        some = every if isinstance(every, np.ndarray) else None
        some = scattered_rows(count, int(every)) if some is None and every > 1 else some
        # Columns after the last one that has a loading need not be multiplied.
        width = np.nonzero(loadings)[0].max(initial=-1) + 1
        mixer = np.hstack([loadings[:width].T, -(self._fitted @ loadings).T])
        for block in row_blocks(count if some is None else len(some), len(self.score) + null.rank):
            rows: Some = block if some is None else some[block]
            both = np.empty((width + null.rank, block.stop - block.start))
            root = null.regression.root_weight(rows)
            np.multiply(self._columns(rows).T[:width], root, out=both[:width])
            both[width:] = null.span(rows).T
            yield rows, mixer @ both, both[width:]

    def test(self, columns: Sequence[int] | None = None) -> tuple[float, int]:
        """Compute the score statistic for all columns together, or for some of them.

        Parameters
        ----------
        columns : sequence of int, optional
            The positions of the columns to test. The other columns are ignored, and are not
            adjusted for. By default all are tested.

        Returns
        -------
        statistic : float
            The statistic, which is chi-square under the null. Under a sampling design it is
            converted to that scale.
        df : int
            The degrees of freedom. Columns that the model contains, or that depend on the others,
            do not count, so this can be 0.

        Examples
        --------
        Test the level and the slope of holdout predictions, together and then the level alone.

        >>> import numpy as np
        >>> from gofkit.toolkit import Data, Scores
        >>> sample = Data(y=[4, 6, 9], trials=[10, 10, 10], p=[0.2, 0.5, 0.8]).build()
        >>> scores = Scores(sample, np.column_stack([np.ones(3), sample.eta]))
        >>> for statistic, df in (scores.test(), scores.test([0])):
        ...     print(round(statistic, 2), df)
        3.12 2
        2.81 1
        """
        loadings = self._basis(columns, self.information)
        return self.statistic(loadings), loadings.shape[1]

    def _basis(self, columns: Sequence[int] | None, covariance: Array) -> Array:
        """L on these columns, with L' covariance L = I."""
        chosen = np.arange(len(self.score)) if columns is None else np.asarray(columns, np.intp)
        chosen = chosen[covariance[chosen, chosen] > 0]
        scale = np.sqrt(covariance[chosen, chosen])
        correlation = covariance[np.ix_(chosen, chosen)] / np.outer(scale, scale)
        values, vectors = np.linalg.eigh(correlation)
        kept = values > _DEPENDENT
        loadings = np.zeros((len(self.score), int(kept.sum())))
        loadings[chosen] = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        return loadings

    def statistic(self, loadings: Array) -> float:
        """Compute the chi-square statistic of some linear combinations of the scores.

        Parameters
        ----------
        loadings : ndarray
            L, with one column for each combination. ``L.T @ information @ L`` must be the identity.

        Returns
        -------
        float
            A chi-square with one degree of freedom for each column of L. For independent rows it is
            the sum of squares of ``score @ L``. Under a sampling design it tests the same
            combinations, and allows for the design.
        """
        if self._spread is None or not loadings.shape[1]:
            return float(((self.score @ loadings) ** 2).sum())
        return self._spread.chi_square(loadings, self.score)

    def allow_for_sparse_data(self, result: Result, loadings: Array | None = None) -> Result:
        """Correct the p-value where a few outcomes can dominate the statistic.

        On such sparse data the chi-square tail is too light. If the p-value is at most 0.05 and the
        data are sparse, the tail is computed again for binomial outcomes. The manual's page
        "Methods" describes this.

        Parameters
        ----------
        result : Result
            The result of `test` on all columns.
        loadings : ndarray, optional
            Give these if the statistic is instead close to the sum of squares of
            ``score @ loadings``.

        Returns
        -------
        Result
            The same result if nothing needs to change. Otherwise `pvalue` is the new p-value, which
            is never the smaller, and ``details["pvalue_asymptotic"]`` has the old one.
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
        corrected = with_finite_pvalue(result, finite)
        # In clusters, a chi-square is only the one that has the test's tail.
        if effect > 1 and np.isclose(chi2_sf(result.statistic, result.df), result.pvalue, atol=0):
            statistic = scipy.special.chdtri(result.df, corrected.pvalue)
            return replace(corrected, statistic=min(float(statistic), result.statistic))
        return corrected

    def finite_pvalue(
        self,
        loadings: Array,
        statistic: Callable[[Array], Array],
        threshold: float,
        design_effect: float = 1.0,
    ) -> float:
        """Estimate the tail of a statistic of the scores, for binomial outcomes.

        Parameters
        ----------
        loadings : ndarray
            L, such that ``L.T @ model_covariance @ L`` is the identity.
        statistic : callable
            It gets a matrix with one row of ``score @ L`` for each simulated draw, and returns one
            value for each row. It must grow with the scores as a sum of squares does.
        threshold : float
            The observed value of the statistic.
        design_effect : float, default 1.0
            The factor by which clusters inflate the variance. `threshold` must allow for it.

        Returns
        -------
        float
            The chance that the statistic reaches the threshold, from `binomial_tail`.
        """
        mixer = np.sqrt(np.arange(2, len(self.score) + 2)) % 1 + 0.5
        marks = [self._columns(b) @ mixer for b in row_blocks(len(self._null.rows), len(mixer))]
        keys = np.array([np.hstack(marks), self._null.regression.linear_predictor])
        blocks = partial(self._blocks_along, loadings)
        return sparse_rows.rows_tail(self._null, blocks, keys, statistic, threshold, design_effect)

    def _blocks_along(self, loadings: Array) -> Iterator[tuple[slice, Array]]:
        return ((rows, block @ loadings) for rows, block in self.blocks())


def _as_matrix(columns: Array, rows: int) -> Array:
    given = np.asarray(columns, np.float64)
    # Reshaping a transposed matrix would scramble its columns without any error.
    if given.size != rows and given.shape[:1] != (rows,):
        raise ValueError(
            f"The columns have shape {given.shape}, but the sample has {rows:,} rows. Pass one row "
            "for each, as numpy.column_stack makes them."
        )
    if not np.isfinite(given).all():
        raise ValueError("The columns hold NaN or infinite values. Pass finite numbers.")
    return given.reshape(rows, -1)
