"""The residuals that the search reads. They only choose terms, and give no p-value."""

import math
from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import LINKS, Array, SingleScores, fit_binomial, row_blocks
from gofkit_builtin.scan.factors import Factors, factors_of

# Log-odds are clipped here for the fit of a shift and slope, so that certainties cannot steer it.
_MOST_LOG_ODDS = 12
# If the fit leaves less than this share of a term's variance, the model as good as has that term.
_LEFT_BY_FIT = 0.002
# Pooling pays only with at least so many.
_ROWS_PER_CELL = 2


@dataclass(frozen=True)
class Residuals:
    """A column z has the score z @ `score`, with the variance z^2 @ `variance` before the fit.

    They are those of the model's own fit, if that has set the level. If not, they are those after a
    shift and slope: an error of all the predictions would otherwise be found in every box.

    The share of that variance which the fit absorbs is estimated on the rows `some`. There it is
    |z @ span|^2 / (z^2 @ `weight`).
    """

    score: Array
    variance: Array
    some: Array
    weight: Array
    span: Array
    of_own_fit: bool

    @classmethod
    def of(cls, sample: Sample) -> "Residuals":
        some = sample.subsample("the search of the scan")
        of_own_fit = sample.training and (bool(sample.in_design) or _has_set_the_level(sample))
        if of_own_fit:
            p, span, link = sample.p, sample.fitted_span(some), sample.link
        else:
            line = _shift_and_slope(sample)
            p, link = _recalibrated(sample, line), LINKS["logit"]
            span = line[some] * np.sqrt(sample.block(some).trials * (p * (1 - p))[some])[:, None]
        score, expected, observed = (np.empty(len(sample)) for _ in range(3))
        for rows in row_blocks(len(sample)):
            block, q = sample.block(rows), p[rows]
            unit = np.maximum(q * (1 - q), 1e-300)
            factor = 1 if link.name == "logit" else link.derivative(block.linear_predictor) / unit
            score[rows] = factor * (block.y - block.trials * q)
            expected[rows] = factor**2 * block.trials * unit
            observed[rows] = factor**2 * (block.y * (1 - q) ** 2 + (block.trials - block.y) * q**2)
        weight = expected[some]
        if not sample.independent:  # The scale of the weights shows only in the residuals.
            observed = score**2
            expected *= observed.sum() / expected.sum()
        span = weighted_basis(span, weight)
        # As in SingleScores.self_normalised, so that one unlikely outcome does not lead the search.
        return cls(score, (2 * expected + observed) / 3, some, weight, span, of_own_fit)

    def pooled(self, cell: Array, count: int) -> "Residuals":
        """Their sums in so many cells, which serve for any column that is constant in each."""
        score, variance = (np.bincount(cell, own, count) for own in (self.score, self.variance))
        of_some = cell[self.some]
        weight, *span = (np.bincount(of_some, own, count) for own in (self.weight, *self.span.T))
        along = np.reshape(span, (-1, count)).T.copy()
        return Residuals(score, variance, np.arange(count), weight, along, self.of_own_fit)

    @property
    def is_subsampled(self) -> bool:
        return len(self.some) < len(self.score)


def residuals_of(sample: Sample) -> Residuals:
    return sample.cached(Residuals.of)


def share_left(weight: Array, along: Array) -> Array:
    """What the fit leaves of some terms' variances, from their sums of `weight` and `span`."""
    return np.asarray(1 - np.einsum("ij,ij->i", along, along) / (weight + 1e-300))


def chi_square(score: Array, variance: Array, left: Array) -> Array:
    """The score statistics of some terms, from their sums and their `share_left`."""
    variance = variance * np.maximum(left, _LEFT_BY_FIT)
    return np.asarray((left > _LEFT_BY_FIT) * score**2 / (variance + 1e-300))


def _shift_and_slope(sample: Sample) -> Array:
    """The design of a recalibration: a constant and the log-odds."""
    return np.array([np.ones(len(sample)), sample.eta.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)]).T


def _has_set_the_level(sample: Sample) -> bool:
    constant = SingleScores(sample, lambda rows: np.ones((len(sample.p[rows]), 1)))
    return bool(constant.unabsorbed[0] < 1e-6)


def _recalibrated(sample: Sample, line: Array) -> Array:
    """The predictions after a shift and slope; or as they are, if that fit has no maximum."""
    fit = fit_binomial(line, sample.y, sample.trials, np.zeros(len(sample)))
    return np.asarray(fit.p if fit.converged else sample.p)


def weighted_basis(columns: Array, weight: Array) -> Array:
    """The `span` of some residuals, from columns that include the root of the `weight` once."""
    return np.asarray(columns @ orthonormaliser(columns) * np.sqrt(weight)[:, None])


def orthonormaliser(columns: Array) -> Array:
    """T, such that the columns times T are orthonormal."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def searched(sample: Sample) -> tuple[list[Factors], Residuals]:
    """The factors and the residuals; by cell, if the bins make far fewer cells than rows.

    Rows that share a bin of each covariate are alike to the search, which reads only their sums.
    """
    return sample.cached(_searched)


def _searched(sample: Sample) -> tuple[list[Factors], Residuals]:
    covariates, residuals = factors_of(sample), residuals_of(sample)
    cells = math.prod(map(len, covariates))
    if not residuals.is_subsampled or _ROWS_PER_CELL * cells > len(sample):
        return covariates, residuals
    cell = np.zeros(len(sample), np.intp)
    for own in covariates:
        cell *= len(own)
        cell += own.bins.codes
    some_row = a_row_of_each(cell)
    # A cell without rows has sums of 0, so any row can stand for it.
    return [own.take(some_row) for own in covariates], residuals.pooled(cell, len(some_row))


def a_row_of_each(cell: Array) -> Array:
    rows = np.zeros(cell.max() + 1, np.intp)
    rows[cell] = np.arange(len(cell))
    return rows
