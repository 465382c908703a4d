"""Rank-revealing factorisations that do not care about the scale of a column."""

from collections.abc import Iterable

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.design import Design, compact_blocks, design_blocks, gram

# A column is dependent when less than this share of its length lies outside the earlier ones.
RANK_TOLERANCE = 1e-9
# Cholesky's factor of a Gram matrix keeps ten digits while its pivots stay above this.
SAFE_PIVOT = 1e-3


def orthonormalize(columns: Array) -> tuple[Array, list[int]]:
    """Gram-Schmidt from the left, skipping zero and dependent columns. Also says which it kept."""
    vectors = np.array(columns.T, dtype=np.float64, order="C")
    kept: list[int] = []
    for position, vector in enumerate(vectors):
        length = vector.dot(vector)
        done = vectors[: len(kept)]
        for _ in range(2 if kept else 0):  # The second round removes the rounding of the first.
            vector -= done.dot(vector).dot(done)
        left = vector.dot(vector)
        if left > RANK_TOLERANCE**2 * length:
            vectors[len(kept)] = vector / left**0.5
            kept.append(position)
    return vectors[: len(kept)].T, kept


def whitener_from_gram(products: Array) -> Array | None:
    """T with T' products T = I, or None if the matrix is too near singular for Cholesky."""
    if not products.size:  # LAPACK would print a complaint.
        return products
    factor, failure = scipy.linalg.lapack.dpotrf(products, clean=1)
    pivots = zip(factor.diagonal().tolist(), products.diagonal().tolist(), strict=True)
    if failure or not all(pivot * pivot > SAFE_PIVOT**2 * square for pivot, square in pivots):
        return None
    return np.asarray(scipy.linalg.lapack.dtrtri(factor)[0])


def whitener_from_blocks(blocks: Iterable[Array], width: int) -> tuple[Array, list[int]]:
    """The independent columns of a tall matrix A, and T such that A[:, kept] T is orthonormal."""
    triangle = np.zeros((width, width))
    for block in blocks if width else ():  # Each step is the QR of the triangle above the block.
        triangle = scipy.linalg.lapack.dtpqrt(0, min(width, 16), triangle, block)[0]
    basis, kept = orthonormalize(triangle)
    if not kept:
        return np.zeros((0, 0)), kept
    return scipy.linalg.lapack.dtrtri(np.triu(basis.T @ triangle[:, kept]))[0], kept


def orthonormaliser(*parts: Design) -> tuple[Array, list[int]]:
    """T such that X T is orthonormal, for the rows of all these as X; and X's independent columns.

    T has a row of zeros for each dependent column. It comes from Cholesky where that is safe.
    """
    products = np.asarray(sum(gram(part) for X in parts for _, part in compact_blocks(X)))
    kept = np.flatnonzero(products.diagonal()).tolist()
    if (whitener := whitener_from_gram(products[np.ix_(kept, kept)])) is None:
        blocks = (block for X in parts for block in design_blocks(X))
        whitener, kept = whitener_from_blocks(blocks, len(products))
    padded = np.zeros((len(products), len(kept)))
    padded[kept] = whitener
    return padded, kept


def independent_columns(X: Design) -> list[int]:
    """The columns that are not linear in the earlier ones."""
    return orthonormaliser(X)[1]


def least_squares(design: Array, target: Array) -> Array:
    """Least squares that do not care about the scale of a column."""
    basis = orthonormaliser(design)[0]
    weights = np.zeros(design.shape[1])
    for _ in range(3):  # The later rounds remove the rounding of the first.
        weights += basis @ ((target - design @ weights) @ design @ basis)
    return weights
