"""Size and power of any tests, by simulation."""

import warnings
import zlib
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gofkit._errors import GofkitWarning, InputError, suggestion
from gofkit._input.data import Data
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.regression import Regression
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._options import Settings, check_count, check_level
from gofkit._prepare import Seed, check_request, prepare
from gofkit._registry import Selection, registry
from gofkit._result import Result
from gofkit._rows.rows import Rows
from gofkit._runner import run_test
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, behind
from gofkit._sample.snapshot import snapshot
from gofkit._spec import GofTest
from gofkit._study import worlds
from gofkit._study.scenarios import SCENARIOS
from gofkit._workers import Progress, map_tasks

if TYPE_CHECKING:
    import pandas as pd

_BATCH = 20
_DEFAULT_N = 1000
# Stands in for the p-value of a test that failed, where NaN is one that did not apply.
_FAILED = -1.0


@dataclass(frozen=True, eq=False)  # joblib's Dask backend hangs on a task that it cannot hash.
class _Experiment:
    """All that a worker needs. The tests travel with it, so run-time ones reach the workers."""

    make_world: Callable[[np.random.Generator], worlds.World]
    tests: Sequence[tuple[GofTest, bool]]
    settings: Settings
    stream: int
    adjust: bool

    def __call__(self, numbers: range) -> tuple[Array, dict[str, str]]:
        """The p-values by replicate, case and test; and for each test that failed, one reason."""
        pvalues, reasons = [], dict[str, str]()
        with warnings.catch_warnings():
            # By chance, one holdout sample in 10,000 looks like training rows.
            warnings.simplefilter("ignore", GofkitWarning)
            for cases in map(self._replicate, numbers):
                pvalues.append([[_pvalue(result) for result in case] for case in cases])
                reasons |= {r.name: r.note for case in cases for r in case if r.status == "failed"}
        return np.array(pvalues), reasons

    def _replicate(self, number: int) -> list[list[Result]]:
        rng = np.random.default_rng([self.settings.seed, self.stream, number])
        world = self.make_world(rng)
        cases = [world, world.null()] if self.adjust else [world]
        return [self._results(case.draw(rng), int(rng.integers(2**63))) for case in cases]

    def _results(self, sample: Sample, seed: int) -> list[Result]:
        settings = replace(self.settings, seed=seed, n_jobs=1, progress=False)
        return [run_test(test, sample, settings, named) for test, named in self.tests]


def _pvalue(result: Result) -> float:
    return _FAILED if result.status == "failed" else result.pvalue


def simulate(
    scenario: Any = "null",
    tests: Selection = "default",
    *,
    n: int | None = None,
    replicates: int = 1000,
    alpha: float | Sequence[float] = 0.05,
    truth: Any = None,
    adjust: bool = True,
    groups: int = 10,
    binning: Any = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
) -> "pd.DataFrame":
    """Rejection rates of the tests: one row per scenario, test and level.

    scenario: the name of one of the paper's designs; a function `(rng, n)` that returns
        `(X, truth)` for a logit fitted to X, or `{"p": ..., "truth": ...}` for holdout
        predictions; a fitted statsmodels result, whose design is kept; or a list of these.
    n: rows per sample. By default 1,000, or a fitted model's own rows.
    truth: for a fitted model, the true probabilities or a function of its fitted ones. By default
        the model is true.
    adjust: also simulate the nearest true model, for the columns `size` and `adjusted_power`.

    Rates are over the `usable` samples, in which the test gave a p-value.
    """
    import pandas as pd

    tests, settings = check_request(tests, groups, binning, options, rng, n_jobs, progress)
    check_count("replicates", replicates)
    levels = [check_level("alpha", level) for level in np.atleast_1d(alpha).tolist()]
    size = None if n is None else check_count("n", n)
    scenarios = scenario if isinstance(scenario, list | tuple) else [scenario]
    batches = [range(s, min(s + _BATCH, replicates)) for s in range(0, replicates, _BATCH)]
    rows = []
    for name, make_world in [_resolve(item, size, truth) for item in scenarios]:
        example = _example(make_world, settings.seed)
        chosen = registry().select(tests, example)
        experiment = _Experiment(make_world, chosen, settings, zlib.crc32(name.encode()), adjust)
        found, reasons = zip(*map_tasks(experiment, batches, n_jobs, progress, name), strict=True)
        pvalues = np.concatenate(found)
        for failed, reason in ChainMap(*reasons).items():
            message = f"{failed} failed in some samples of {name}. One reason: {reason}"
            warnings.warn(message, GofkitWarning, stacklevel=2)
        for position, (test, _) in enumerate(chosen):
            for level in levels:
                row = {"scenario": name, "test": test.name, "n": example.n, "alpha": level}
                rows.append(row | _rates(pvalues[:, :, position], level))
    return pd.DataFrame(rows)


def _example(make_world: Callable[[np.random.Generator], worlds.World], seed: int) -> Sample:
    """A sample like those to come, by which the default tests are chosen."""
    world = make_world(np.random.default_rng(seed))
    return Sample(DataSet(UnknownFit(world.rows) if world.regression else Holdout(world.rows)))


def _resolve(
    scenario: Any, n: int | None, truth: Any
) -> tuple[str, Callable[[np.random.Generator], worlds.World]]:
    if isinstance(scenario, str) or callable(scenario):
        if truth is not None:
            raise InputError("truth goes with a fitted model; this scenario has its own. Omit it.")
        if isinstance(scenario, str) and scenario not in SCENARIOS:
            raise InputError(f"scenario={scenario!r} is unknown. {suggestion(scenario, SCENARIOS)}")
        function = SCENARIOS[scenario] if isinstance(scenario, str) else scenario
        name = scenario if isinstance(scenario, str) else getattr(scenario, "__name__", "custom")
        return name, partial(worlds.from_function, function, n=n or _DEFAULT_N)
    rows, regression = fitted_rows(scenario)
    truth = rows.p if truth is None else worlds.true_probabilities(truth, rows.p, scenario)
    return "fitted", partial(worlds.from_rows, worlds.World(rows, regression, truth), n=n)


def fitted_rows(model: Any) -> tuple[Rows, Regression | None]:
    data_set = snapshot(behind(prepare(model, Data(), Settings())))
    if not data_set.null.independent:
        raise InputError(
            "model has clusters or sampling weights, and only independent rows are drawn."
        )
    if data_set.obstacle:
        raise InputError(f"model cannot serve as a design. {data_set.obstacle}")
    return data_set.rows, data_set.null.whole_fit


def _rates(pvalues: Array, level: float) -> dict[str, float]:
    """From one test's p-values: a column for the scenario, and perhaps one for its null."""
    observed = pvalues[pvalues[:, 0] >= 0, 0]
    rate, error = _share(observed <= level)
    row = {
        "rejection_rate": rate,
        "mc_error": error,
        "usable": len(observed),
        "not_applicable": int(np.isnan(pvalues[:, 0]).sum()),
        "failed": int((pvalues[:, 0] == _FAILED).sum()),
    }
    if pvalues.shape[1] == 2:
        null = np.sort(pvalues[pvalues[:, 1] >= 0, 1])
        row["size"], row["size_mc_error"] = _share(null <= level)
        # Below this cut lie at most `level` of the null p-values, ties or not.
        beats_null = observed < null[int(level * len(null))] if len(null) else observed[:0]
        row["adjusted_power"] = _share(beats_null)[0]
    return row


def _share(flags: Array) -> tuple[float, float]:
    if not len(flags):
        return np.nan, np.nan
    rate = float(flags.mean())
    return rate, float(np.sqrt(rate * (1 - rate) / len(flags)))
