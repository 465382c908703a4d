"""Score statistics for many candidates at once, to find the few that are worth a fit."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import independent_blocks
from gofkit._repair.bench import Bench
from gofkit._workers import Progress, map_tasks

_BLOCK_ROWS, _CELLS_AT_ONCE = 1 << 14, 1 << 18
# A column is in the model if less than this share of it lies outside.
_ABSORBED = 1e-10


def screen(bench: Bench, candidates: Sequence[Candidate], progress: Progress) -> list[float]:
    """The net gain that its score promises for each candidate; NaN if the model has it."""
    base, count = bench.base, len(bench.rows)
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS)]
    by_width = defaultdict(list)
    for position, candidate in enumerate(candidates):
        by_width[len(candidate.names) or bench.columns(candidate, slice(1)).shape[1]].append(
            position
        )
    batches = [
        members[start : start + step]
        for width, members in by_width.items()
        for step in [max(_CELLS_AT_ONCE // (min(count, _BLOCK_ROWS) * max(width, 1)), 1)]
        for start in range(0, len(members), step)
    ]
    whitener, kept = independent_blocks(lambda: (_weighted(base, block) for block in blocks))
    sums: list[list[Array]] = [[np.zeros(1)] * 4 for _ in batches]
    along_fit = np.zeros(len(kept))
    tasks = [(block, number) for block in blocks for number in range(len(batches))]
    for block, number in map_tasks(tuple, tasks, 1, progress, "screening"):
        if number == 0:
            part, root = base.rows.block(block), base.root_weight(block)
            span = _weighted(base, block)[:, kept] @ whitener
            residual = part.residual / np.sqrt(part.variance)
            along_fit += residual @ span
        columns = np.array([bench.columns(candidates[j], block).T for j in batches[number]])
        columns *= root
        terms = _sums(columns, span, residual, is_whole=len(blocks) == 1)
        sums[number] = [total + term for total, term in zip(sums[number], terms, strict=True)]

    net = [np.nan] * len(candidates)
    for batch, (length, fitted, gram, score) in zip(batches, sums, strict=True):
        information = gram - fitted @ fitted.transpose(0, 2, 1)
        statistics, df = _score_tests(score - fitted @ along_fit, information, length)
        for j, statistic, k in zip(batch, statistics.tolist(), df.tolist(), strict=True):
            net[j] = statistic - bench.price(candidates[j], k)
    return net


def _weighted(base: Regression, block: slice) -> Array:
    return np.asarray(base.design[block] * base.root_weight(block)[:, None])


def _sums(columns: Array, span: Array, residual: Array, is_whole: bool) -> tuple[Array, ...]:
    """`columns` has a candidate along its first axis, and the rows along its last."""
    flat = columns.reshape(-1, len(residual))
    length, fitted = np.einsum("cjn,cjn->cj", columns, columns), flat @ span
    if is_whole:  # Row by row, the subtraction keeps the digits that a small sample needs.
        flat -= fitted @ span.T
        fitted[:] = 0
    gram = length[:, :, None]
    if is_whole or columns.shape[1] > 1:
        gram = columns @ columns.transpose(0, 2, 1)
    return length, fitted.reshape(*length.shape, -1), gram, (flat @ residual).reshape(length.shape)


def _score_tests(score: Array, information: Array, length: Array) -> tuple[Array, Array]:
    left = np.einsum("cjj->cj", information)
    is_new = left > _ABSORBED * np.maximum(length, 1e-300)
    scale = is_new / np.sqrt(np.maximum(left, 1e-300))
    values, vectors = np.linalg.eigh(information * scale[:, :, None] * scale[:, None, :])
    components = np.einsum("cj,cjk->ck", score * scale, vectors)
    kept = values > 1e-10
    statistics = (kept * components**2 / np.maximum(values, 1e-10)).sum(axis=1)
    return np.where(is_new[:, -1], statistics, np.nan), kept.sum(axis=1)
