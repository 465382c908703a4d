"""The resampling engine: batches of replicates, each batch with a seed of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from gofkit._errors import NotApplicable
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._result import Result
from gofkit._sample.sample import Sample
from gofkit._workers import Progress, map_tasks

Draw: TypeAlias = Callable[[np.random.Generator, int], Array]
Statistic: TypeAlias = Callable[[Array, Array], Array]

_BATCH_CELLS = 1 << 16
_BATCH_SIZES = (4, 250)


def draw_outcomes(sample: Sample, rng: np.random.Generator, count: int) -> Array:
    """Event counts redrawn from p, one column per replicate."""
    p, shape = sample.p[:, None], (len(sample), count)
    outcomes = (rng.random(shape) < p).astype(np.float64)
    several = np.flatnonzero(sample.trials > 1)
    trials = sample.trials[several, None].astype(np.int64)
    # NumPy changes its method at p = 1/2, so the last bit of p could change every draw.
    digits, exponent = np.frexp(p[several])
    rounded = np.ldexp(np.round(digits, 12), exponent)
    outcomes[several] = rng.binomial(trials, rounded, (len(several), count))
    return outcomes


def batch_size(rows: int) -> int:
    """Depends on the rows alone, so that no answer depends on the number of workers."""
    return min(max(_BATCH_CELLS // rows // 2 * 2, _BATCH_SIZES[0]), _BATCH_SIZES[1])


@dataclass
class Resampler:
    """Given to a test that has a parameter `resampler`. It carries the seed and the workers."""

    _seed: tuple[int, ...]
    _n_jobs: int = 1
    _progress: Progress = False
    _label: str = ""

    def bootstrap(
        self,
        sample: Sample,
        statistic: Statistic,
        replicates: int,
        refit: Literal["step", "newton"] = "step",
    ) -> Result:
        """The parametric bootstrap of `statistic(residuals, p)`, large values being extreme.

        Both arguments have the rows of `sample.pooled`. `residuals` has one column per replicate,
        and so has `p` if the replicates were refitted; otherwise it has one. On a training sample
        each replicate takes one linear "step" from the fit, or "newton" steps to convergence.
        """
        rows = sample.pooled
        observed = float(statistic(rows.residual[:, None], rows.p[:, None])[0])
        if rows.rank and refit == "newton":
            draw = partial(_refitted, rows, statistic)
        else:
            draw = partial(_stepped, rows, statistic, rows.fitted_span())
        return self.compare(observed, draw, replicates, batch_size(len(rows)))

    def compare(self, observed: float, draw: Draw, replicates: int, batch: int = 1) -> Result:
        """Rank `observed` among null values from `draw(rng, count)`; NaN marks a failed one."""
        if math.isnan(observed):
            return Result(status="failed", note="The statistic is NaN.")
        tasks = [
            (self._seed, number, min(batch, replicates - start))
            for number, start in enumerate(range(0, replicates, batch))
        ]
        batches = map_tasks(partial(_run, draw), tasks, self._n_jobs, self._progress, self._label)
        null = np.concatenate(list(batches))
        failed = int(np.isnan(null).sum())
        note = f"{failed} of {replicates} replicates failed and were left out." if failed else ""
        if 2 * failed > replicates:
            raise NotApplicable(f"{note} That is too many for a p-value.")
        # A discrete statistic ties with its replicates, and rounding must not break those ties.
        extreme = int((null >= observed - 1e-9 * abs(observed)).sum())
        return Result(
            statistic=observed,
            pvalue=(1 + extreme) / (1 + replicates - failed),
            note=note,
            details={"replicates": replicates, "failed": failed},
        )


def _run(draw: Draw, task: tuple[tuple[int, ...], int, int]) -> Array:
    seed, number, count = task
    return draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))), count)


def _stepped(
    rows: Sample, statistic: Statistic, span: Array, rng: np.random.Generator, count: int
) -> Array:
    residuals = draw_outcomes(rows, rng, count)
    residuals -= (rows.trials * rows.p)[:, None]
    if span.shape[1]:
        deviation = np.sqrt(rows.variance)[:, None]
        residuals -= (span * deviation) @ ((span / deviation).T @ residuals)
    return statistic(residuals, rows.p[:, None])


def _refitted(rows: Sample, statistic: Statistic, rng: np.random.Generator, count: int) -> Array:
    y = draw_outcomes(rows, rng, count)
    fit = fit_binomial(rows.X, y, rows.trials, rows.linear_predictor, rows.link)
    return np.where(fit.converged, statistic(y - rows.trials[:, None] * fit.p, fit.p), np.nan)
