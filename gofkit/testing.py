"""Checks for the author of a test: the contract that every test keeps, and agreement with R."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from gofkit._api.prepare import check_request
from gofkit._engines.edge import edge_test
from gofkit._numerics.arrays import Array
from gofkit._plugins.options import Settings, check_level
from gofkit._plugins.registry import registry
from gofkit._plugins.runner import run_test
from gofkit._sample.sample import Sample
from gofkit._streaming.accumulator import Accumulator
from gofkit._study.true_models import HOLDOUT, KINDS, TRAINING, Kind, variants
from gofkit._types.result import LEVEL, Result, published_pvalue
from gofkit._types.spec import Basis, GofTest
from gofkit._utils.errors import InputError
from gofkit._utils.extras import pd

__all__ = ["check_against_r", "check_test"]

# A check by simulation fails a valid test with this chance.
_SURPRISE = 1e-3


def check_test(
    test: GofTest | Basis | str | Callable[..., Result],
    *,
    replicates: int = 300,
    n: int = 400,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Check that a test keeps the contract that every built-in test keeps.

    The test is run on each kind of simulated rows that its declarations do not rule out: holdout
    rows, and the training rows of a logit, a cloglog and a cauchit. If it supports "subgroups", it
    also gets a part of the training rows. If it supports "sampling", it also gets clusters,
    sampling weights and censoring. Wherever it applies, it must do all of the following.

    - Give a p-value between 0 and 1, and give the same result on a second call.
    - Give the same result if the rows are reordered, or a covariate changes its units.
    - Treat a frequency weight like the same number of repeated rows, outside clusters.
    - Leave the sample and NumPy's global random state as they were.
    - Reject true models no more than 5% of the time at the 5% level. A one-sided binomial test at
      the level 0.001 decides this.
    - Allow for the fit. A test fails if it treats training rows just like holdout rows, and its
      p-values there are larger for it. A rank test at the level 0.001 decides this.
    - Run on an `Accumulator`, if it supports "sums".

    Parameters
    ----------
    test : str, GofTest, Basis or callable
        The name of a registered test, a test, an EDGE basis, or a test's function.
    replicates : int, default 300
        The number of simulated true models of each kind. 0 skips the checks that need them.
    n : int, default 400
        The number of rows in each simulated sample.
    options : dict, optional
        The test's options, such as ``{"replicates": 99}``.

    Raises
    ------
    AssertionError
        If the test breaks the contract, or applies to no kind of rows. The message says how.

    See Also
    --------
    check_against_r : Compare a test's numbers with those of R.
    gofkit.simulate : Measure a test's size and power.

    Notes
    -----
    With 300 replicates, the check of size fails only when 29 or more of them reject, which is
    9.7%. It finds a wrong null distribution, but not a small excess. Measure the size itself with
    `gofkit.simulate`.

    Examples
    --------
    A test that keeps the contract passes in silence.

    >>> import gofkit
    >>> gofkit.testing.check_test("spiegelhalter", replicates=50)

    This one depends on the order of the rows.

    >>> from gofkit.toolkit import normal_result
    >>> def first_rows(sample):
    ...     return normal_result(sample.residual[:50].sum() / 4)
    >>> gofkit.testing.check_test(first_rows)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: unnamed changes with the order of the rows on holdout rows: ...
    """
    test = _as_test(test)
    all_options = {test.name: options} if options else None
    _, settings = check_request({"tests": test, "options": all_options})
    kinds = [kind for kind in KINDS if kind.declaration in (None, *test.supports)]
    first = {kind: _checked_once(test, kind, n, settings) for kind in kinds}
    kinds = [kind for kind in kinds if first[kind].status == "ok"]
    problem = f"applied to neither training nor holdout rows: {first[HOLDOUT].note}"
    _require(bool(kinds), test, problem)
    if "sums" in test.supports:
        data = HOLDOUT.draw(np.random.default_rng(1), n)
        sums = Accumulator().update(data.y, data.p)
        result = sums.report(tests=test, options=all_options)[test.name]
        _require(result.status != "failed", test, f"failed on an Accumulator: {result.note}")
    for kind in kinds if replicates else ():
        results = _on_true_models(test, kind, n, replicates, settings)
        _check_size(test, kind, results)
        if kind == TRAINING:
            _check_use_of_fit(test, results, n, settings)


def check_against_r(
    test: GofTest | Basis | str | Callable[..., Result],
    r_code: str,
    *,
    record: str | os.PathLike[str] | None = None,
    where: str | None = None,
    options: Mapping[str, Any] | None = None,
    rtol: float = 1e-5,
    atol: float = 1e-7,
) -> "pd.DataFrame":
    """Check that a test gives the same numbers as some R code.

    Both are run on gofkit's 38 designs. A design is a data set with a model: 31 are binomial
    regressions on their training rows, which each side fits for itself, and 7 are holdout
    predictions. Designs on which the test reports "not_applicable" are left out. R is reached
    through the Python package rpy2.

    Parameters
    ----------
    test : str, GofTest, Basis or callable
        The name of a registered test, a test, an EDGE basis, or a test's function.
    r_code : str
        R code whose last value is ``c(statistic, df, p_value)``, or an ``htest`` object. A number
        that is NA is not compared, but the statistic and the p-value cannot both be NA. The code
        sees the data frame ``d``, the outcomes ``y``, the predictions ``p`` and the number of
        bins ``G``. On a training design it also sees R's own glm, ``fit``.
    record : str or path, optional
        A JSON file of R's answers. Where R can run the code, R is always asked, and a check that
        passes brings the file up to date. Where rpy2, R or a package that the code needs is
        absent, the file answers instead. Checks can share a file if they differ in the test's
        name, in `options` or in `where`.
    where : str, optional
        A pandas query that chooses designs, such as ``"training and link == 'logit'"``. It can use
        the first five columns of the returned frame. By default every design is tried.
    options : dict, optional
        The test's options, such as ``{"power": 3}``.
    rtol : float, default 1e-5
        Two numbers agree if they differ by at most this share of R's number.
    atol : float, default 1e-7
        Two numbers also agree if they differ by at most this much.

    Returns
    -------
    pandas.DataFrame
        One row for each design that was compared. The columns `design` (its name), `training`,
        `link`, `n` and `tied` (whether some predictions are equal) describe the design. The test's
        `statistic`, `df` and `pvalue` stand beside R's `r_statistic`, `r_df` and `r_pvalue`.
        `difference` is the largest relative difference among them, where a number of R's that is
        smaller than ``atol / rtol`` counts as that size. `source` gives the versions of R and its
        packages, and says if they answered from the record.

    Raises
    ------
    AssertionError
        If any number disagrees. The message lists the designs and the numbers. Also if the test
        fails on a design or applies to none, or if R gives nothing to compare on a design.
    RuntimeError
        If the R code raises an error or gives NaN. Also if R cannot run the code here, and the
        record is absent or out of date.
    InputError
        If an argument is invalid, or `record` names a file that is not a record.

    See Also
    --------
    check_test : Check the contract that every test must keep.

    Notes
    -----
    The record holds a digest of the R code and of each design. It is out of date once the code
    changes, or the test applies to other designs than before. The digest does not cover any file
    that the code reads with ``source()``, so read such a file in Python and pass its text.

    Examples
    --------
    This needs R and rpy2. R has no function for Spiegelhalter's test in its base packages, so the
    code writes the formula out.

    >>> import gofkit
    >>> r_code = '''
    ... z <- sum((y - p) * (1 - 2 * p)) / sqrt(sum((1 - 2 * p)^2 * p * (1 - p)))
    ... c(z, NA, 2 * pnorm(-abs(z)))
    ... '''
    >>> table = gofkit.testing.check_against_r("spiegelhalter", r_code)  # doctest: +SKIP
    >>> len(table), bool(table.difference.max() < 1e-9)  # doctest: +SKIP
    (7, True)
    """
    from gofkit._against_r.check import check_on_designs
    from gofkit._against_r.comparison import RTolerance

    if not isinstance(r_code, str) or not r_code.strip():
        raise InputError(
            f"r_code={r_code!r}. Pass the R code itself, as text. For a file, use Path.read_text()."
        )
    if not isinstance(record, str | os.PathLike | None):
        raise InputError(f"record={record!r}. Pass the path of a JSON file.")
    test = _as_test(test)
    check_request({"tests": test, "options": {test.name: options or {}}})
    tolerance = RTolerance(check_level("rtol", rtol), "", check_level("atol", atol))
    path = None if record is None else Path(record).expanduser()
    return check_on_designs(test, r_code, path, where, options or {}, tolerance)


def _as_test(test: GofTest | Basis | str | Callable[..., Result]) -> GofTest:
    if isinstance(test, GofTest):
        return test
    if isinstance(test, str):
        return registry().find(test)
    if isinstance(test, Basis):
        return edge_test(test)
    registered = (known for known in registry().tests.values() if known.function is test)
    return next(registered, None) or GofTest("unnamed", test)


def _require(holds: bool, test: GofTest, problem: str) -> None:
    if not holds:
        raise AssertionError(f"{test.name} {problem}.")


def _agree(one: Result, other: Result) -> bool:
    pairs = [(one.statistic, other.statistic), (published_pvalue(one), published_pvalue(other))]
    return all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-10) for a, b in pairs)


def _state(sample: Sample) -> bytes:
    arrays = (sample.y, sample.p, sample.X, sample.trials, sample.residual, sample.variance)
    global_state: Any = np.random.get_state()  # noqa: NPY002
    return b"".join(a.tobytes() for a in (*arrays, global_state[1], np.array(global_state[2])))


def _checked_once(test: GofTest, kind: Kind, n: int, settings: Settings) -> Result:
    """The result on one sample, which must stay the same in every other form of that sample."""
    data = kind.draw(np.random.default_rng(1), n)
    sample = kind.build(data)
    before = _state(sample)
    result = run_test(test, sample, settings)
    _require(result.status != "failed", test, f"failed on {kind.name}: {result.note}")
    _require(before == _state(sample), test, "changed its input or NumPy's global random state")
    for change, variant in variants(data) if result.status == "ok" else ():
        other = run_test(test, kind.build(variant), settings)
        problem = f"changes with {change} on {kind.name}: {result} became {other}"
        _require(_agree(result, other), test, problem)
    return result


def _on_true_models(
    test: GofTest, kind: Kind, n: int, replicates: int, settings: Settings
) -> list[Result]:
    samples = (kind.build(kind.draw(np.random.default_rng([2, j]), n)) for j in range(replicates))
    return [run_test(test, own, replace(settings, seed=j)) for j, own in enumerate(samples)]


def _pvalues(results: list[Result]) -> Array:
    return np.array([result.pvalue for result in results if result.status == "ok"])


def _check_size(test: GofTest, kind: Kind, results: list[Result]) -> None:
    for result in results:
        _require(result.status != "failed", test, f"failed on some {kind.name}: {result.note}")
    rejects = _pvalues(results) <= LEVEL
    _require(2 * len(rejects) > len(results), test, f"mostly gave no p-value on {kind.name}")
    surprise = scipy.stats.binom.sf(rejects.sum() - 1, len(rejects), LEVEL)
    problem = f"has size {rejects.mean():.3f} at level {LEVEL} on {kind.name}"
    _require(bool(surprise > _SURPRISE), test, problem)


def _check_use_of_fit(test: GofTest, results: list[Result], n: int, settings: Settings) -> None:
    """A test that is merely conservative passes, if it is so on holdout rows too."""
    anywhere = replace(test, needs=[need for need in test.needs if need != "training"])
    data = TRAINING.draw(np.random.default_rng(1), n)
    fitted, disguised = (run_test(anywhere, k.build(data), settings) for k in (TRAINING, HOLDOUT))
    if not _agree(fitted, disguised):
        return
    training = _pvalues(results)
    holdout = _pvalues(_on_true_models(anywhere, HOLDOUT, n, len(results), settings))
    surprise = scipy.stats.mannwhitneyu(training, holdout, alternative="greater").pvalue
    problem = (
        f"ignores the fit: its mean p-value is {training.mean():.2f} on training rows, and "
        f"{holdout.mean():.2f} on holdout rows. Take its null from Scores or the resampler, or "
        "declare needs=['holdout']"
    )
    _require(bool(surprise > _SURPRISE), test, problem)
