"""Score statistics for many candidates at once, to find the few that are worth a fit."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gofkit._candidate import Candidate
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import column_space
from gofkit._repair.bench import Bench
from gofkit._workers import Progress, map_tasks

_CELLS_AT_ONCE = 1 << 18
# A column is in the model if less than this share of it lies outside.
_ABSORBED = 1e-10


def screen(bench: Bench, candidates: Sequence[Candidate], progress: Progress) -> list[float]:
    """The net gain that its score promises for each candidate; NaN if the model has it."""
    base, rows = bench.base, bench.base.rows
    root = base.root_weight(slice(None))
    span = column_space(base.design * root[:, None])
    residual = rows.residual / np.sqrt(rows.variance)
    residual -= span @ (residual @ span)
    by_width = defaultdict(list)
    for position, candidate in enumerate(candidates):
        by_width[len(candidate.names) or bench.columns(candidate, slice(1)).shape[1]].append(
            position
        )
    batches = [
        members[start : start + step]
        for width, members in by_width.items()
        for step in [max(_CELLS_AT_ONCE // (len(rows) * max(width, 1)), 1)]
        for start in range(0, len(members), step)
    ]

    def promised(batch: list[int]) -> list[float]:
        columns = np.array([bench.columns(candidates[position]).T for position in batch])
        statistics, df = _score_tests(columns * root, span, residual)
        prices = [bench.price(candidates[j], k) for j, k in zip(batch, df.tolist(), strict=True)]
        return list(statistics - prices)

    net = [np.nan] * len(candidates)
    for batch, values in zip(
        batches, map_tasks(promised, batches, 1, progress, "screening"), strict=True
    ):
        for position, value in zip(batch, values, strict=True):
            net[position] = value
    return net


def _score_tests(columns: Array, span: Array, residual: Array) -> tuple[Array, Array]:
    """`columns` has a candidate along its first axis, and the rows along its last."""
    length = np.maximum(np.einsum("cjn,cjn->cj", columns, columns), 1e-300)
    flat = columns.reshape(-1, len(residual))
    flat -= (flat @ span) @ span.T
    information = columns @ columns.transpose(0, 2, 1)
    left = np.einsum("cjj->cj", information)
    is_new = left > _ABSORBED * length
    scale = is_new / np.sqrt(np.maximum(left, 1e-300))
    values, vectors = np.linalg.eigh(information * scale[:, :, None] * scale[:, None, :])
    components = np.einsum("cj,cjk->ck", (columns @ residual) * scale, vectors)
    kept = values > 1e-10
    statistics = (kept * components**2 / np.maximum(values, 1e-10)).sum(axis=1)
    return np.where(is_new[:, -1], statistics, np.nan), kept.sum(axis=1)
