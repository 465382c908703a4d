"""The resampling engine: batches of replicates, each batch with a seed of its own."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from gofkit._engines.bootstrap import Bootstrap
from gofkit._numerics.arrays import Array, read_only
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.result import Result
from gofkit._utils.errors import NotApplicable
from gofkit._utils.workers import Progress, map_tasks

Draw: TypeAlias = Callable[[np.random.Generator, int], Array]
Statistic: TypeAlias = Callable[[Array, Array], Array]


@dataclass
class Resampler:
    """The bootstrap and other resampling, with the caller's seed, workers and progress bar.

    Do not build one. Give your test a keyword parameter named `resampler`, and gofkit passes one
    in. Its results depend on the seed and on the test's name, but not on the number of workers.

    Examples
    --------
    Test the largest cumulative sum of the residuals, in the order of the predictions.

    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> def drift(sample, *, resampler):
    ...     def statistic(residuals, p):
    ...         return abs(residuals.cumsum(axis=0)).max(axis=0)
    ...     return resampler.bootstrap(sample, statistic, replicates=99)
    >>> test = gofkit.GofTest("drift", drift, needs=["design"], cost="resampling")
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> round(gofkit.run(fit, tests=test)["drift"].statistic, 2)
    5.7
    """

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
        """Find the p-value of a statistic of the residuals by the parametric bootstrap.

        Each replicate draws new outcomes from the predictions. On training rows the model is then
        fitted again. Large values of the statistic count as evidence against the model.

        Parameters
        ----------
        sample : Sample
            The rows to test.
        statistic : callable
            ``statistic(residuals, p)`` returns one value for each column of `residuals`. Both
            arguments have the rows of ``sample.pooled``, which are in ascending order of the
            original p. `residuals` has one column for each replicate. `p` has a single column,
            unless each replicate was refitted in full.
        replicates : int
            The number of bootstrap samples.
        refit : {"step", "newton"}, default "step"
            How a replicate of training rows is fitted. "step" takes one linear step from the
            original fit, which is much faster. "newton" iterates until it converges.

        Returns
        -------
        Result
            The statistic and its p-value, as `compare` gives them.

        Raises
        ------
        NotApplicable
            If more than half of the replicates fail.
        """
        rows = sample.pooled
        bootstrap = Bootstrap.of_patterns(data_set_of(rows).null)
        observed = float(statistic(rows.residual[:, None], rows.p[:, None])[0])
        if refit == "newton":
            draw = partial(_refitted, bootstrap, statistic)
        else:
            deviation, span = np.sqrt(rows.variance)[:, None], rows.fitted_span()
            draw = partial(_stepped, bootstrap, statistic, span * deviation, span / deviation)
        return self.compare(observed, draw, replicates, bootstrap.batch)

    def counting(self, steps: Sequence[int]) -> Iterator[int]:
        """Show the caller's progress bar over a long loop of your own.

        Parameters
        ----------
        steps : sequence of int
            The values to loop over, such as a range.

        Returns
        -------
        iterator of int
            The same values.
        """
        return map_tasks(int, steps, 1, self._progress, f"steps of {self._label}")

    def compare(self, observed: float, draw: Draw, replicates: int, batch: int = 1) -> Result:
        """Find a p-value by ranking a statistic among values that you simulate under the null.

        Parameters
        ----------
        observed : float
            The statistic. Large values count as evidence against the model.
        draw : callable
            ``draw(rng, count)`` returns an array of `count` simulated values. It must take all its
            random numbers from the generator `rng`. NaN marks a replicate that failed.
        replicates : int
            The number of values to simulate.
        batch : int, default 1
            The most values that one call of `draw` is asked for.

        Returns
        -------
        Result
            The p-value is (1 + k) / (1 + B), where k of the B successful replicates are at least
            `observed`. `details` has the number of "replicates", and how many "failed".

        Raises
        ------
        NotApplicable
            If more than half of the replicates fail.
        """
        if math.isnan(observed):
            return Result(status="failed", note="The statistic is NaN.")
        tasks = list(enumerate(min(batch, replicates - at) for at in range(0, replicates, batch)))
        run = partial(_run, draw, self._seed)
        unit, sizes = f"replicates of {self._label}", [size for _, size in tasks]
        batches = map_tasks(run, tasks, self._n_jobs, self._progress, unit, sizes)
        null = np.concatenate(list(batches))
        failed = int(np.isnan(null).sum())
        note = f"{failed} of {replicates} replicates failed and were left out." if failed else ""
        if 2 * failed > replicates:
            raise NotApplicable(f"{note} That is too many for a p-value.")
        # A discrete statistic ties with its replicates, and rounding must not break those ties.
        extreme = int((null >= observed - 1e-9 * abs(observed)).sum())
        pvalue = (1 + extreme) / (1 + replicates - failed)
        details = {"replicates": replicates, "failed": failed}
        return Result(statistic=observed, pvalue=pvalue, note=note, details=details)


def _run(draw: Draw, seed: tuple[int, ...], task: tuple[int, int]) -> Array:
    number, count = task
    return draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))), count)


def _stepped(
    bootstrap: Bootstrap,
    statistic: Statistic,
    back: Array,
    along: Array,
    rng: np.random.Generator,
    count: int,
) -> Array:
    rows = bootstrap.rows
    residuals = bootstrap.redraw(rng, count) - (rows.trials * rows.p)[:, None]
    return statistic(residuals - back @ (along.T @ residuals), read_only(rows.p[:, None]))


def _refitted(
    bootstrap: Bootstrap, statistic: Statistic, rng: np.random.Generator, count: int
) -> Array:
    y = bootstrap.redraw(rng, count)
    p, usable = bootstrap.refit(y, rng)
    return np.where(usable, statistic(y - bootstrap.rows.trials[:, None] * p, read_only(p)), np.nan)
