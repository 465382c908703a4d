"""Size and power of any tests, by simulation."""

import warnings
import zlib
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import scipy

from gofkit._api.prepare import check_request
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LINKS
from gofkit._plugins import options as checks
from gofkit._plugins.options import Groups, Seed, Settings
from gofkit._plugins.registry import Selection, registry
from gofkit._plugins.runner import run_test
from gofkit._render import line_plots
from gofkit._sample.sample import Sample
from gofkit._study import populations
from gofkit._study.populations import SCENARIOS
from gofkit._types.result import Result, is_invalid, published_pvalue
from gofkit._utils.errors import GofkitWarning, InputError, suggestion, warn_caller
from gofkit._utils.extras import Axes, import_extra, pd
from gofkit._utils.workers import Progress, map_tasks

_BATCH = 20
# Stands in for the p-value of a test that failed, where NaN is one that did not apply.
_FAILED = -1.0


@dataclass(eq=False)  # joblib's Dask backend hangs on a task that it cannot hash.
class _Experiment:
    """One scenario at one sample size. Its tests travel with it, so that any worker has them."""

    name: str
    make_population: Callable[[np.random.Generator], populations.Population]
    selection: Selection
    settings: Settings
    adjust: bool

    def __post_init__(self) -> None:
        example = self.make_population(np.random.default_rng(self.settings.seed)).example()
        self.n, self.tests = example.n, registry().select(self.selection, example)

    def rows(self, replicates: int, levels: Sequence[float]) -> list[dict[str, Any]]:
        """Those of the table."""
        settings, label = self.settings, f"{self.name} at n = {self.n:,}"
        batches = [range(s, min(s + _BATCH, replicates)) for s in range(0, replicates, _BATCH)]
        unit, sizes = f"samples of {label}", list(map(len, batches))
        done = map_tasks(self, batches, settings.n_jobs, settings.progress, unit, sizes)
        found, reasons = zip(*done, strict=True)
        for failed, reason in ChainMap(*reasons).items():
            warn_caller(f"{failed} failed in some samples of {label}. One reason: {reason}")
        pvalues, rows = np.concatenate(found), []
        for (place, (test, _)), level in product(enumerate(self.tests), levels):
            row = {"scenario": self.name, "test": test.name, "n": self.n, "groups": settings.groups}
            rows.append(row | {"alpha": level} | _rates(pvalues[:, :, place], level))
        return rows

    def __call__(self, numbers: range) -> tuple[Array, dict[str, str]]:
        """The p-values by replicate, case and test; and for each test that failed, one reason."""
        pvalues, reasons = [], dict[str, str]()
        # By chance, one holdout sample in 10,000 looks like training rows.
        with warnings.catch_warnings(action="ignore", category=GofkitWarning):
            for cases in map(self._replicate, numbers):
                pvalues.append([[_pvalue(result) for result in case] for case in cases])
                reasons |= {r.name: r.note for case in cases for r in case if r.status == "failed"}
        return np.array(pvalues), reasons

    def _replicate(self, number: int) -> list[list[Result]]:
        rng = np.random.default_rng([self.settings.seed, zlib.crc32(self.name.encode()), number])
        population = self.make_population(rng)
        cases = [population, population.null()] if self.adjust else [population]
        return [self._results(case.draw(rng), int(rng.integers(2**63))) for case in cases]

    def _results(self, sample: Sample, seed: int) -> list[Result]:
        settings = replace(self.settings, seed=seed, n_jobs=1, progress=False)
        return [run_test(test, sample, settings, named) for test, named in self.tests]


def _pvalue(result: Result) -> float:
    """A simulation is how one learns what a null that does not hold is worth."""
    if result.status == "failed":
        return _FAILED
    return published_pvalue(result) if is_invalid(result) else result.pvalue


def simulate(
    scenario: Any = "null",
    tests: Selection = "default",
    *,
    n: int | Iterable[int] | None = None,
    replicates: int = 1000,
    alpha: float | Sequence[float] = 0.05,
    truth: Any = None,
    link: str | None = None,
    adjust: bool = True,
    pvalues: bool = False,
    groups: Groups | Sequence[Groups] = 10,
    binning: Any = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
    progress: Progress = "auto",
    ax: "Axes | Sequence[Axes] | Array | None" = None,
) -> "pd.DataFrame":
    """Estimate the size and power of any tests by simulation, and draw their power curves.

    Each replicate draws a data set from the scenario, fits the model if there is one to fit, and
    runs the tests. The size of a test is its rejection rate when the model is true. Its power is
    its rejection rate when the model is wrong.

    Parameters
    ----------
    scenario : str, callable, fitted model or list of these, default "null"
        Where the data come from.

        - The name of a design of Ebrahim and El-Kotory (2026). The Notes give their formulas.
        - A function ``(rng, n)`` that returns ``(X, truth)``. A regression is fitted to an
          intercept and X. `truth` holds the true probabilities, or 0/1 outcomes.
        - A function ``(rng, n)`` that returns a dictionary with the keys "p", "truth" and perhaps
          "X". The predictions p are tested as holdout predictions.
        - A fitted statsmodels result. Its design, link and offset are kept, and it is refitted to
          each new set of outcomes.
    tests : str, GofTest or list of these, default "default"
        The tests, as in `run`. Tests that you registered at run time are included.
    n : int or list of int, optional
        The number of rows in each sample. By default it is 1,000, or a fitted model keeps its own
        rows. If you give `n` with a fitted model, its rows are drawn with replacement. Each number
        of a list gives the same results as a call with that number alone.
    replicates : int, default 1000
        The number of samples for each scenario and each `n`.
    alpha : float or list of float, default 0.05
        The significance level, or several.
    truth : array-like or callable, optional
        For a fitted model only: the true probability of each row, or a function of the fitted
        probabilities that gives it. By default the fitted model is true.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, optional
        The link of the regression that is fitted, by default the logit. It does not change the
        truth: the scenario "probit" with ``link="probit"`` is a true model.
    adjust : bool, default True
        Whether to simulate also under the fitted model that is nearest to the truth. This doubles
        the time, and adds `size` and `adjusted_power` to the table.
    pvalues : bool, default False
        Whether the table also holds the p-value of every sample.
    groups : int, "auto" or list of these, default 10
        The number of bins, as in `run`. Each number of a list is tried on the same samples, and
        the table gains the column `groups`.
    binning : str or list of float, optional
        The binning rule or the cut points, as in `run`.
    options : dict, optional
        Options by test name, as in `run`.
    rng : int, numpy.random.Generator or None, default 0
        The seed.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. The results do not depend on it.
    progress : bool or "auto", default "auto"
        Whether a long simulation shows a progress bar. "auto" shows it in a terminal or notebook.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw the power curves: each test's rejection rate against `n`, with 95% Wilson
        intervals, and its size as a dotted line if `adjust` is true. Pass one Axes for each
        scenario and level, as ``plt.subplots(scenarios, levels)`` makes them. By default nothing
        is drawn.

    Returns
    -------
    pandas.DataFrame
        One row for each `scenario`, `n`, `test` and `alpha`, with these further columns.

        - `rejection_rate` is the share of usable samples with a p-value of at most `alpha`, and
          `mc_error` is its Monte Carlo standard error.
        - `usable`, `not_applicable` and `failed` count the samples in which the test gave a
          p-value, did not apply, and failed.
        - `size` and `size_mc_error` are the rate and its standard error under the nearest true
          model.
        - `adjusted_power` is the rejection rate at the cut-off that gives the test a size of at
          most `alpha` under that model. Its standard error `adjusted_power_mc_error` includes the
          uncertainty of the cut-off, by the method of Maritz and Jarrett (1978).
        - `pvalues`, if asked for, holds an array with NaN where a sample gave no p-value.
          `null_pvalues` holds those under the nearest true model. ``table.explode("pvalues")`` has
          a row for each sample.

    Raises
    ------
    InputError
        If an argument is invalid, or a fitted model has clusters or sampling weights.

    Warns
    -----
    GofkitWarning
        If a test fails in some samples. The warning gives one of its errors.

    See Also
    --------
    power : The power of EDGE, without simulation.
    gofkit.testing.check_test : A quick check of a new test's contract and size.

    Notes
    -----
    In the named scenarios x is uniform on (-3, 3), d is 0 or 1 with equal chances, and z is
    standard normal. The regression has an intercept and the main effects of the variables that
    the formula names. With t = 0.6 x + 0.5 d, the true probability p is as follows.

    - "null", "cloglog", "probit": the inverse of the logit, or of that link, at t.
    - "stukel_heavy", "stukel_light", "stukel_asym": expit((sqrt(max(0, 1 + 2 a t)) - 1) / a). The
      values of a for t >= 0 and for t < 0 are (-1, -1), (1, 1) and (-1, 1).
    - "quadratic": logit p is the quadratic in x with p(-3) = 0.02, p(-1.5) = 0.05 and p(3) = 0.95.
    - "binary_interaction": logit p is linear in x, d and x d, with p(-3, 0) = p(-3, 1) = 0.1,
      p(3, 0) = 0.2 and p(3, 1) = 0.5.
    - "continuous_interaction": logit p is linear in x, z and x z, with p(-3, -2) = p(-3, 0) = 0.1,
      p(3, 0) = 0.2 and p(3, 2) = 0.7.
    - "oscillation": expit(0.8 x + 1.5 sin(4 x)).
    - "sawtooth": expit(0.8 x + 2.4 (x / 1.5 - floor(x / 1.5 + 1 / 2))).
    - "crossover": expit(0.9 x - 0.5 x d).
    - "sparse": expit(s - 4.9), where s is a standardised chi-square on 4 degrees of freedom. The
      logit is true here, as it is in "null".

    References
    ----------
    Ebrahim and El-Kotory (2026). EDGE: a closed-form directed test for the calibration of
    probabilistic binary classifiers.

    Examples
    --------
    The power of Stukel's test when the true link is the complementary log-log:

    >>> import gofkit
    >>> table = gofkit.simulate("cloglog", "stukel", n=[200, 800], replicates=20, adjust=False)
    >>> table[["test", "n", "rejection_rate"]]
         test    n  rejection_rate
    0  stukel  200             0.1
    1  stukel  800             0.7
    """
    tests, settings = check_request(locals() | {"groups": 10})
    checks.check_count("replicates", replicates)
    checks.check_choice("link", link, (None, *LINKS))
    levels = [checks.check_level("alpha", level) for level in np.atleast_1d(alpha).tolist()]
    sizes = [None] if n is None else [checks.check_count("n", size) for size in _listed("n", n)]
    bin_counts = [checks.check_groups_or_auto(count) for count in _listed("groups", groups)]
    scenarios = scenario if isinstance(scenario, list | tuple) else [scenario]
    resolved = [_resolve(item, truth, link) for item in scenarios]
    axes = None if ax is None else _check_axes(ax, len(scenarios), len(levels))
    rows_by_scenario = []
    for name, make_population in resolved:
        rows = []
        for size, count in product(sizes, bin_counts):
            of_size, binned = partial(make_population, n=size), replace(settings, groups=count)
            rows += _Experiment(name, of_size, tests, binned, adjust).rows(replicates, levels)
        rows_by_scenario.append(rows)
    table = pd.DataFrame([row for rows in rows_by_scenario for row in rows])
    if axes is not None:
        for row in chain(*rows_by_scenario) if len(bin_counts) > 1 else ():
            row["test"] += f", {row['groups']} bins"
        curves = list(dict.fromkeys(row["test"] for row in chain(*rows_by_scenario)))
        for panel, (rows, level) in zip(axes, product(rows_by_scenario, levels), strict=True):
            line_plots.power([row for row in rows if row["alpha"] == level], curves, panel)
    unasked = [] if pvalues else ["pvalues", "null_pvalues"]
    return table.drop(columns=unasked + ["groups"] * np.isscalar(groups), errors="ignore")


def _listed(name: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and getattr(values, "ndim", 1) == 1
    if isinstance(values, str) or not is_list:
        return [values]
    if not (listed := list(values)):
        raise InputError(f"{name} is empty. Pass a number, or a list of them.")
    return listed


def _check_axes(ax: Any, scenarios: int, levels: int) -> list["Axes"]:
    """Checked first, so that a mistake in them does not cost a long simulation."""
    kind = import_extra("matplotlib.axes", "plot").Axes
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) != scenarios * levels or not all(isinstance(item, kind) for item in axes):
        shape = "" if scenarios * levels == 1 else f"{scenarios}, {levels}"
        raise InputError(
            f"ax must hold one matplotlib Axes for each scenario and level, {scenarios * levels} "
            f"in all. Make it with figure, ax = plt.subplots({shape})."
        )
    return axes


def _resolve(
    scenario: Any, truth: Any, link: str | None
) -> tuple[str, Callable[..., populations.Population]]:
    """The scenario's name, and a function of `rng` and `n` that makes one of its data sets."""
    if isinstance(scenario, str) or callable(scenario):
        if truth is not None:
            raise InputError("truth goes with a fitted model; this scenario has its own. Omit it.")
        if isinstance(scenario, str) and scenario not in SCENARIOS:
            raise InputError(f"scenario={scenario!r} is unknown. {suggestion(scenario, SCENARIOS)}")
        function = SCENARIOS[scenario] if isinstance(scenario, str) else scenario
        name = scenario if isinstance(scenario, str) else getattr(scenario, "__name__", "custom")
        return name, partial(populations.from_function, function, LINKS[link] if link else None)
    if link is not None:
        raise InputError("link goes with a named scenario or a function; a model has its own.")
    rows, regression = populations.fitted_rows(scenario)
    truth = rows.p if truth is None else populations.true_probabilities(truth, rows.p, scenario)
    return "fitted", partial(populations.from_rows, populations.Population(rows, regression, truth))


def _rates(pvalues: Array, level: float) -> dict[str, Any]:
    """From one test's p-values: a column for the scenario, and perhaps one for its null."""
    observed = pvalues[pvalues[:, 0] >= 0, 0]
    rate, error = _share(observed <= level)
    row: dict[str, Any] = {
        "rejection_rate": rate,
        "mc_error": error,
        "usable": len(observed),
        "not_applicable": int(np.isnan(pvalues[:, 0]).sum()),
        "failed": int((pvalues[:, 0] == _FAILED).sum()),
    }
    if pvalues.shape[1] == 2:
        null = np.sort(pvalues[pvalues[:, 1] >= 0, 1])
        row["size"], row["size_mc_error"] = _share(null <= level)
        row["adjusted_power"], row["adjusted_power_mc_error"] = _adjusted(observed, null, level)
    raw = np.where(pvalues == _FAILED, np.nan, pvalues).T
    return row | dict(zip(["pvalues", "null_pvalues"], raw, strict=False))


def _adjusted(observed: Array, null: Array, level: float) -> tuple[float, float]:
    """The power at the cut-off that the sorted null p-values give, and its standard error."""
    if not len(null) or not len(observed):
        return np.nan, np.nan
    # Below this place lie at most `level` of the null p-values, ties or not.
    place = int(level * len(null))
    powers = np.sort(observed).searchsorted(null) / len(observed)
    # The chance of each null p-value to be the cut-off of a resample (Maritz and Jarrett 1978).
    steps = np.linspace(0, 1, len(null) + 1)
    chances = np.diff(scipy.special.betainc(place + 1, len(null) - place, steps))
    of_cut = chances @ (powers - chances @ powers) ** 2
    power, error = _share(observed < null[place])
    return power, float(np.sqrt(error**2 + of_cut))


def _share(flags: Array) -> tuple[float, float]:
    if not len(flags):
        return np.nan, np.nan
    rate = float(flags.mean())
    return rate, float(np.sqrt(rate * (1 - rate) / len(flags)))
