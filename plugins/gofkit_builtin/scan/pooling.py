"""Rows that share a bin of each covariate are alike to the search, which reads only their sums."""

import math

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array
from gofkit_builtin.scan.factors import Factors, factors_of
from gofkit_builtin.scan.residuals import Residuals, residuals_of

# Pooling pays only with at least so many.
_ROWS_PER_CELL = 2


def searched(sample: Sample) -> tuple[list[Factors], Residuals]:
    """The factors and the residuals; by cell, if the bins make far fewer cells than rows."""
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
