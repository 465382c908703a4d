"""Where the search for interactions starts: coarse scores of all pairs, and of all triples.

The factors are centred here. Their products are then nearly free of main effects, so that the fit
absorbs little of them and need not be projected out. The sums are made in single
precision, which takes half the time.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from gofkit.toolkit import Array, row_blocks
from gofkit_builtin.scan.factors import BinnedFactor, Factors
from gofkit_builtin.scan.residuals import Residuals

# A number is cut near these quantiles, and a category gives so many of its commonest levels.
_CUTS, _LEVELS = np.array([0.25, 0.5, 0.75]), 6
# No covariate is in more seeds than this, so that one strong misfit cannot hide all others.
_MOST_WITH_ONE = 6
# A term with a smaller chi-square is no seed.
WORTH_FOLLOWING = 7.0

Seed = tuple[float, tuple[BinnedFactor, ...]]


def pairs(covariates: Sequence[Factors], residuals: Residuals, count: int) -> list[Seed]:
    """The best pairs of coarse factors, each with its chi-square. No two share both covariates."""
    owned = [(c, factor) for c in covariates for factor in _coarse_factors(c)]
    other_sides = [next(iter(c.outside(f, c.in_products)), None) for c, f in owned]
    sides: list[list[Any]] = [[f for _, f in owned], other_sides]
    means = np.array([c.bins.shares @ f.values for c, f in owned])
    centred = _Columns([(c, f.values - mean) for (c, f), mean in zip(owned, means, strict=True)])

    score, joint_score = _scores(centred, residuals)
    variance, joint_variance = _variances(centred, residuals)

    # With centred factors a and b, whose means were m and n, the product is ab + n a + m b + mn.
    statistic = np.empty((2, 2, *joint_score.shape))
    for i, j in product(range(2), repeat=2):
        (s, m), (t, n) = ((-1, 1 - means) if flipped else (1, means) for flipped in (i, j))
        total = s * t * joint_score + s * np.outer(score, n) + t * np.outer(m, score)
        spread = joint_variance + np.outer(variance, n**2) + np.outer(m**2, variance)
        exists = np.outer([f is not None for f in sides[i]], [f is not None for f in sides[j]])
        statistic[i, j] = exists * total**2 / spread
    places = np.array([c.place for c, _ in owned])
    statistic = _rounded(statistic) * (places[:, None] < places)
    leading = _leading(statistic, 100 * count)
    seeds = ((statistic[i, j, a, b], (sides[i][a], sides[j][b])) for i, j, a, b in leading)
    return _varied(seeds, count)


def triples(covariates: Sequence[Factors], residuals: Residuals, count: int) -> list[Seed]:
    """The best products of three slopes, which need show in no pair."""
    sloped = [c for c in covariates if len(c.slopes)]
    if (k := len(sloped)) < 3:
        return []
    columns = _Columns([(c, c.slopes[0]) for c in sloped])
    score, variance = np.zeros((2, k, k, k))
    for rows in row_blocks(len(residuals.score), 2 * k):
        _add_triples(score, columns(rows), residuals.score[rows].astype(np.float32))
    weight, floor = _weights_of_subsample(residuals)
    for rows in row_blocks(len(weight), 2 * k):
        _add_triples(variance, columns(residuals.some[rows]) ** 2, weight[rows])
    statistic = _rounded(score**2 / (variance + floor))
    leading = _leading(statistic, 10 * count)
    seeds = ((statistic[at], tuple(sloped[j].slope(0) for j in at)) for at in leading)
    return _varied(seeds, count)


class _Columns:
    """Functions of the covariates, each given by its values in the bins, as rows of a block."""

    def __init__(self, functions: Sequence[tuple[Factors, Array]]) -> None:
        self._functions = [(own, values.astype(np.float32)) for own, values in functions]

    def __len__(self) -> int:
        return len(self._functions)

    def __call__(self, rows: slice | Array) -> Array:
        codes = {c: c.bins.codes[rows].astype(np.intp) for c in dict(self._functions)}
        block = np.empty((len(self), len(next(iter(codes.values())))), np.float32)
        for (covariate, values), out in zip(self._functions, block, strict=True):
            values.take(codes[covariate], out=out, mode="clip")
        return block


def _coarse_factors(covariate: Factors) -> list[BinnedFactor]:
    conditions, shares = covariate.in_products, covariate.bins.shares
    if covariate.bins.covariate.levels is not None:
        chosen = np.argsort(-shares.round(12), kind="stable")[: _LEVELS if len(shares) > 2 else 1]
    else:
        below = np.flatnonzero(conditions.start == 0)
        reach = np.cumsum(shares)[conditions.stop[below] - 1] / shares[:-1].sum()
        chosen = np.unique(below[abs(reach - _CUTS[:, None]).round(9).argmin(axis=1)])
    factors = [covariate.condition(conditions, index) for index in chosen]
    return factors + [covariate.slope(0) for _ in covariate.slopes[:1]]


def _scores(columns: _Columns, residuals: Residuals) -> tuple[Array, Array]:
    """Of each column, and of each product of two."""
    score, joint = np.zeros(len(columns)), np.zeros((len(columns),) * 2)
    for sign in (1, -1):  # A matrix times its own transpose takes half the time.
        chosen = np.flatnonzero(sign * residuals.score > 0)
        for rows in row_blocks(len(chosen), len(columns)):
            block = columns(chosen[rows])
            root = np.sqrt(abs(residuals.score[chosen[rows]]), dtype=np.float32)
            block *= root
            score += sign * (block @ root)
            joint += sign * (block @ block.T)
    return score, joint


def _weights_of_subsample(residuals: Residuals) -> tuple[Array, float]:
    """Its variances, scaled up to all rows; and a floor for a term that it may have missed."""
    variance = residuals.variance[residuals.some]
    scale = residuals.variance.sum() / max(variance.sum(), 1e-300)
    return (scale * variance).astype(np.float32), (scale - 1 + 1e-6) * variance.mean() + 1e-300


def _variances(columns: _Columns, residuals: Residuals) -> tuple[Array, Array]:
    """Of each column's score after the fit, and of the score of each product of two."""
    weight, floor = _weights_of_subsample(residuals)
    sums, joint = np.zeros((len(columns), 2)), np.zeros((len(columns),) * 2)
    along = np.zeros((len(columns), residuals.span.shape[1]))
    for rows in row_blocks(len(weight), len(columns)):
        block = columns(residuals.some[rows])
        along += block @ residuals.span[rows].astype(np.float32)
        np.square(block, out=block)
        sums += block @ np.array([weight[rows], residuals.weight[rows]], np.float32).T
        block *= np.sqrt(weight[rows])
        joint += block @ block.T
    left = 1 - (along**2).sum(axis=1) / np.maximum(sums[:, 1], 1e-300)
    return sums[:, 0] * np.maximum(left, 0), joint + floor


def _add_triples(sums: Array, block: Array, weight: Array) -> None:
    """Add the weighted sum of each product of three rows, at the indices i < j < k."""
    for j in range(1, len(block) - 1):
        before, after, middle = block[:j], block[j + 1 :], block[j] * weight
        shorter_first = len(before) < len(after)
        sums[:j, j, j + 1 :] += (
            (before * middle) @ after.T if shorter_first else before @ (after * middle).T
        )


def _rounded(statistic: Array) -> Array:
    """So that the rounding of the sums breaks no tie."""
    return np.asarray(np.sqrt(statistic).round(3) ** 2)


def _leading(statistic: Array, count: int) -> Iterable[tuple[int, ...]]:
    """The indices of the largest entries that are worth following, the largest first."""
    large = np.flatnonzero(statistic > WORTH_FOLLOWING)
    order = large[np.argsort(-statistic.ravel()[large], kind="stable")[:count]]
    return zip(*(own.tolist() for own in np.unravel_index(order, statistic.shape)), strict=True)


def _varied(seeds: Iterable[Seed], count: int) -> list[Seed]:
    chosen: dict[frozenset[int], Seed] = {}
    uses = Counter[int]()
    for seed in seeds:
        places = frozenset(factor.place for factor in seed[1])
        if places not in chosen and all(uses[place] < _MOST_WITH_ONE for place in places):
            chosen[places] = seed
            uses.update(places)
            if len(chosen) == count:
                break
    return list(chosen.values())
