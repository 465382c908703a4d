"""The same rows pooled into covariate patterns."""

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array
from gofkit._rows import bins
from gofkit._utils.errors import NotApplicable


def design_matrix(null: Null) -> Array:
    """That of the fit if it is known, and otherwise 1 and the encoded covariates."""
    design = null.regression.design
    return design[:] if design.shape[1] else null.rows.encoded


def patterns(null: Null) -> tuple[Array, Array]:
    """The rows in order of p and then X, and where each run of equal rows ends."""
    order = np.argsort(null.rows.p)
    ends = bins.level_ends(null.rows.p[order])
    if len(ends) == len(order):
        return order, ends
    try:
        X = design_matrix(null)
    except NotApplicable:
        return order, ends
    return _break_ties(order, ends, X)


def pooled(null: Null) -> Null:
    _require_independence(null)
    order, ends = patterns(null)
    return null.take(order[ends], null.rows.pool(order, ends))


def expanded(null: Null) -> Null:
    _require_independence(null)
    if null.rows.counts is None:
        return null
    rows, origin = null.rows.expand()
    return null.take(origin, rows)


def _require_independence(null: Null) -> None:
    if not null.independent:
        raise NotApplicable(null.unmet(needs=(), supports=()))


def _break_ties(order: Array, ends: Array, X: Array) -> tuple[Array, Array]:
    """Sort each run of `order` by the rows of X, and split it where they differ."""
    sizes = np.diff(ends, prepend=-1)
    tied = np.flatnonzero(np.repeat(sizes > 1, sizes))
    level = ends.searchsorted(tied)
    rows = order[tied]
    order[tied] = rows = rows[np.lexsort([*X[rows].T[::-1], level])]
    differs = (X[rows[1:]] != X[rows[:-1]]).any(axis=1)
    return order, np.union1d(ends, tied[:-1][differs])
