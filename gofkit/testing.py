"""The contract checks that every built-in test passes, for the author of any test."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from gofkit._edge import edge_test
from gofkit._input.data import Data
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.links import expit
from gofkit._prepare import check_request
from gofkit._registry import registry
from gofkit._result import Result
from gofkit._runner import run_test
from gofkit._sample.sample import Sample
from gofkit._spec import Basis, GofTest
from gofkit._study.simulation import simulate

__all__ = ["check_test"]

_LEVEL = 0.05


def check_test(
    test: GofTest | Basis | str | Callable[..., Result],
    *,
    replicates: int = 300,
    n: int = 400,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Raise AssertionError, with the reason, if the test breaks the contract.

    On training and on holdout rows, wherever it applies, a test must give a p-value in [0, 1],
    repeat it, ignore row order and units, treat weights as repeated rows, and leave the sample and
    NumPy's global random state alone. In `replicates` true models of n rows it must not reject
    significantly more than 5%; 0 replicates skips that check.
    """
    if isinstance(test, str):
        test = registry().find(test)
    elif isinstance(test, Basis):
        test = edge_test(test)
    elif not isinstance(test, GofTest):
        registered = (t for t in registry().tests.values() if t.function is test)
        test = next(registered, None) or GofTest("unnamed", test)
    all_options = {test.name: options} if options else None
    _, settings = check_request(test, 10, None, all_options, 0, 1, False)
    kinds = []
    for kind in ("training", "holdout"):
        variants = _variants(kind, n)
        _, sample = next(variants)
        before = _state(sample)
        result = run_test(test, sample, settings)
        _require(result.status != "failed", test, f"failed on {kind} rows: {result.note}")
        _require(before == _state(sample), test, "changed its input or NumPy's global random state")
        if result.status == "ok":
            kinds.append(kind)
            for change, variant in variants:
                other = run_test(test, variant, settings)
                problem = f"changes with {change} on {kind} rows: {result} became {other}"
                _require(_agree(result, other), test, problem)
    _require(bool(kinds), test, f"applied to neither training nor holdout rows: {result.note}")
    for kind in kinds if replicates else ():
        scenario = _training_null if kind == "training" else _holdout_null
        row = simulate(
            scenario,
            test,
            n=n,
            replicates=replicates,
            adjust=False,
            options=all_options,
            progress=False,
        ).iloc[0]
        _require(not row.failed, test, f"failed in {row.failed} true models on {kind} rows")
        _require(2 * row.usable > replicates, test, f"gave no p-value for most {kind} samples")
        rejections = round(row.rejection_rate * row.usable)
        surprise = scipy.special.bdtrc(rejections - 1, int(row.usable), _LEVEL) if rejections else 1
        problem = f"has size {row.rejection_rate:.3f} at level {_LEVEL} on {kind} rows"
        _require(bool(surprise > 1e-3), test, problem)


def _require(holds: bool, test: GofTest, problem: str) -> None:
    if not holds:
        raise AssertionError(f"{test.name} {problem}.")


def _agree(one: Result, other: Result) -> bool:
    pairs = [(one.statistic, other.statistic), (one.pvalue, other.pvalue)]
    return all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-10) for a, b in pairs)


def _state(sample: Sample) -> bytes:
    arrays = (sample.y, sample.p, sample.X, sample.trials, sample.residual, sample.variance)
    global_state: Any = np.random.get_state()  # noqa: NPY002
    return b"".join(a.tobytes() for a in (*arrays, global_state[1], np.array(global_state[2])))


def _training_null(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    # One decimal makes ties, which is where row order does its harm.
    X = np.column_stack([np.round(rng.uniform(-3, 3, n), 1), rng.integers(0, 2, n)])
    return X, expit(X @ [0.6, 0.5])


def _holdout_null(rng: np.random.Generator, n: int) -> dict[str, Array]:
    X, p = _training_null(rng, n)
    return {"X": X, "p": p, "truth": p}


def _variants(kind: str, n: int) -> Iterator[tuple[str, Sample]]:
    """A sample, and then the same sample in other guises."""
    rng = np.random.default_rng(1)
    X, p = _training_null(rng, n)
    y = (rng.random(n) < p).astype(np.float64)
    X = np.column_stack([np.ones(n), X])
    if kind == "training":
        p = fit_binomial(X, y, np.ones(n), np.zeros(n)).p

    def build(data: Data) -> Sample:
        return data.build(design=data.X)

    data = Data(X, y, p, kind)
    yield "", build(data)
    yield "a second call", build(data)
    for order in (np.argsort(y, kind="stable"), rng.permutation(n)):
        yield "the order of the rows", build(Data(X[order], y[order], p[order], kind))
    yield "the units of a covariate", build(replace(data, X=X * [1, 1000, 1]))
    _, first, weights = np.unique(np.column_stack([X, y]), True, False, True, axis=0)
    yield "weights for repeated rows", build(Data(X[first], y[first], p[first], kind, weights))
