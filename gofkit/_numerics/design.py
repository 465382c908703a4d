"""Design matrices that are read a block of rows at a time, and need never exist whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy

from gofkit._numerics import sizes
from gofkit._numerics.arrays import PLUGIN_ROWS, Array, Some, blocks_of, row_blocks

# Sums over a design's entries that are not 0 are the quicker ones, if those are at most this share.
_SPARSE = 1 / 12


@dataclass(frozen=True)
class LazyDesign:
    """A matrix whose rows are computed whenever they are read.

    If it is mostly dummies, they come from `sparse`, which serves its sums as well.
    """

    rows: Callable[[Some], Array]
    shape: tuple[int, int]
    sparse: Any = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, block: Some) -> Array:
        return self.rows(block)


Design: TypeAlias = Array | LazyDesign


def lazy_design(rows: Callable[[Some], Array], count: int) -> Design:
    """The matrix of `count` rows that this function gives. It is stored if it is small enough."""
    lazy = LazyDesign(rows, (count, rows(slice(1)).shape[1]))
    if count * lazy.shape[1] <= sizes.STORED_ENTRIES:
        return _by_columns(lazy, np.float64, blocks_of(PLUGIN_ROWS, count))
    if (rows(slice(0, count, count // 200 + 1)) != 0).mean() > _SPARSE:
        return lazy
    return _from_sparse(scipy.sparse.vstack(list(map(_without_zeros, design_blocks(lazy))), "csr"))


def _without_zeros(block: Array) -> Any:
    # Among booleans they are found five times as fast as scipy finds them.
    columns, rows = np.divmod(np.flatnonzero(block.T != 0), len(block))
    return scipy.sparse.csr_array((block[rows, columns], (rows, columns)), block.shape)


def _from_sparse(matrix: Any) -> LazyDesign:
    return LazyDesign(lambda block: matrix[block].toarray(order="F"), matrix.shape, matrix)


def _sparse_of(X: Design) -> Any:
    return X.sparse if isinstance(X, LazyDesign) else None


def compact(X: Design, block: Some) -> Any:
    """Some rows in the form that multiplies fastest: sparse, or stored column by column."""
    return np.asfortranarray(X[block]) if (sparse := _sparse_of(X)) is None else sparse[block]


def compact_blocks(X: Design, copies: int = 1) -> Iterator[tuple[slice, Any]]:
    """All rows in that form. `copies` is how many arrays as wide as X will be in use at once."""
    width = copies * X.shape[1] if _sparse_of(X) is None else 1
    return ((block, compact(X, block)) for block in row_blocks(len(X), width))


def gram(part: Any, weights: Array | None = None) -> Array:
    """The weighted sums of the products of the columns of a `compact` block."""
    if not isinstance(part, np.ndarray):
        weighted = part if weights is None else part * weights[:, None]
        return np.asarray((part.T @ weighted).toarray())
    if weights is not None and (part.shape[1] <= 16 or weights.min() < 0):
        return np.asarray((part.T * weights) @ part)
    # A matrix times its own transpose takes half the time.
    scaled = part.T if weights is None else part.T * np.sqrt(weights)
    return np.asarray(scaled @ scaled.T)


def copy_if_small(table: Any) -> Any:
    """A copy of a matrix or data frame; or the table itself, if it is too large to copy."""
    is_matrix = type(table) is np.ndarray and table.ndim == 2
    if not hasattr(table, "copy") or getattr(table, "size", 0) > sizes.COPIED_ENTRIES:
        return table
    return _by_columns(table, table.dtype, row_blocks(*table.shape)) if is_matrix else table.copy()


def _by_columns(X: Design, dtype: Any, blocks: list[slice]) -> Array:
    """A copy that is stored column by column, which is how sums over the rows read it."""
    stored = np.empty(X.shape, dtype, order="F")
    for block in blocks:
        stored[block] = X[block]
    return stored


def side_by_side(*parts: Array) -> Array:
    """numpy.column_stack, but stored column by column."""
    columns = [np.atleast_2d(part.T) for part in parts]
    joined = np.empty((sum(map(len, columns)), len(parts[0])))
    return np.concatenate(columns, out=joined).T


def select_columns(X: Design, kept: list[int]) -> Design:
    if len(kept) == X.shape[1]:
        return X
    if (sparse := _sparse_of(X)) is not None:
        return _from_sparse(sparse[:, kept])
    return X[:, kept] if isinstance(X, np.ndarray) else lazy_design(lambda b: X[b][:, kept], len(X))


def select_rows(X: Design, kept: Array) -> Design:
    return X[kept] if isinstance(X, np.ndarray) else lazy_design(lambda b: X[kept[b]], len(kept))


def scale_rows(X: Design, factor: Callable[[Some], Array]) -> Design:
    if (sparse := _sparse_of(X)) is not None:
        return _from_sparse((sparse * factor(slice(None))[:, None]).tocsr())
    return lazy_design(lambda block: (X[block].T * factor(block)).T, len(X))


def design_blocks(X: Design) -> Iterator[Array]:
    return (X[block] for block in row_blocks(*X.shape))


def linear_predictor(X: Design, coefficients: Array, offset: Array) -> Array:
    """offset + X b, with a row for each row b of the coefficients."""
    eta = np.empty((*coefficients.shape[:-1], len(X)))
    for block, part in compact_blocks(X):
        np.add(offset[..., block], coefficients @ part.T, out=eta[..., block])
    return eta
