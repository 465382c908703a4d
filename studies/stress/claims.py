"""What reports promise, and the experiments that check it.

An experiment takes a design and a generator, and makes reports of one sample. It returns a number
for each of its claims, or NaN where the report withheld that claim.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import dask.array
import numpy as np
import pandas as pd
from scipy.special import expit, logit

import gofkit
from studies.stress import samples, sizes
from studies.stress.samples import arguments, rms_error, sampling_of, wrong_truth


@dataclass(frozen=True)
class Claim:
    """`measure` takes the experiment's numbers, and gives a rate and the samples that it rests on.

    By default that is the mean of `column`. The rate must be at most `most`, or at least `least`.
    """

    name: str
    column: str
    most: float | None = None
    least: float | None = None
    measure: Callable | None = None

    def numbers(self, found):
        return found.reindex(columns=[self.column])[self.column]

    def rate(self, found):
        made = self.numbers(found).dropna()
        if not len(made):
            return np.nan, 0
        return self.measure(found, made) if self.measure else (made.mean(), len(made))

    def excess(self, found):
        """By how many standard errors the promise is broken."""
        (rate, count), bound = self.rate(found), self.most or self.least
        beyond = rate - bound if self.most else bound - rate
        return beyond * np.sqrt(count / (bound * (1 - bound))) if count else -np.inf


@dataclass(frozen=True)
class Experiment:
    """`adapt` makes a drawn design into one that suits it. `cost` scales down its samples."""

    run: Callable
    claims: list[Claim]
    adapt: Callable = lambda design: design
    cost: float = 1


def whole(design):
    return replace(design, subgroups=0, classes=0)


def _with_many_classes(design):
    return (
        replace(design, classes=51, subgroups=0)
        if design.classes and design.seed % 4 == 0
        else design
    )


def holdout(design):
    return replace(whole(design), training=False, shows_covariates=False)


def independent(design):
    return replace(holdout(design), clusters=0, outcome_share=0, risk_share=0, selection="")


def _metrics_only(design, rows, **options):
    return gofkit.run(**arguments(design, rows), tests="calibration_in_the_large", **options)


TESTS = ["overall", "edge_poly3", "covariate_poly", "covariate_spline"]


def true_model(design, rng):
    """The p-values to act on. Subgroups and classes have only that of their verdict."""
    given = arguments(design, design.sample(rng))
    if design.reports > 1:
        return {"overall": gofkit.run(**given, tests="overall").pvalue}
    report = gofkit.run(**given, tests=TESTS if design.shows_covariates else TESTS[:2])
    assert all(result.status != "failed" for result in report.values()), dict(report)
    return {name: result.pvalue for name, result in report.items()}


def size_claim(test, level, most):
    def measure(found, pvalues):
        return (pvalues <= level).mean(), len(pvalues)

    return Claim(f"{test} rejects a true model at {level}", test, most, measure=measure)


def covers(interval, truth):
    """But for rounding, which decides it where two models are the same."""
    lower, upper = interval
    return np.nan if np.isnan(lower) else float(lower - 1e-12 <= truth <= upper + 1e-12)


# Those that a report prints.
INTERVALS = {name: f"{name}_robust_interval" for name in ("intercept", "slope", "auc")}
INTERVALS |= {name: f"{name}_interval" for name in ("observed_over_expected", "brier", "rms_error")}


def intervals(design, rng):
    """Half of the designs have a wrong model. The band and the bins are checked on the others."""
    is_wrong = bool(design.seed % 2)
    rows = design.sample(rng, wrong_truth(design) if is_wrong else None)
    report = _metrics_only(design, rows)
    truths = {**samples.true_metrics(design, is_wrong), "rms_error": rms_error(rows)}
    found = {name: covers(report.metrics[INTERVALS[name]], truths[name]) for name in truths}
    if not is_wrong:
        table, curve = report.table, report.curve
        at = np.quantile(rows.p, [0.1, 0.3, 0.5, 0.7, 0.9])
        lower, upper = (np.interp(at, curve.p, curve[end]) for end in ("lower", "upper"))
        found["curve"] = np.mean((lower <= at) & (at <= upper))
        found["table"] = table.mean_p.between(table.robust_lower, table.robust_upper).mean()
    return found


def tolerance(design, rng):
    """Whether an answer was the wrong one; and, so that silence fails, whether one was given."""
    rows = design.sample(rng, wrong_truth(design))
    error = rms_error(rows)
    tight, loose = (min(error / ratio, 0.99) for ratio in (1.2, 0.8))
    report = _metrics_only(design, rows, tolerance=tight)
    found = {
        "within": report.within_tolerance is True,
        "exceeds": _metrics_only(design, rows, tolerance=loose).within_tolerance is False,
    }
    if not sampling_of(rows):
        y, p = (dask.array.from_array(rows[name].to_numpy()) for name in "yp")
        with dask.config.set(scheduler="synchronous"):
            report = gofkit.run(y=y, p=p, tests="calibration_in_the_large", tolerance=tight)
        found["within, out of core"] = report.within_tolerance is True
        ample = min(error + 4 / np.sqrt(len(rows)), 0.99)
        found["shown"] = _metrics_only(design, rows, tolerance=ample).within_tolerance is True
    return found


def _second_model(design, rows):
    """Its log-odds. Half of these models also read a covariate that says nothing more."""
    wrong = logit(wrong_truth(design).clip(1e-15, 1 - 1e-15))
    idle = (0, 0, 0.1, 0.5)[design.seed // 7 % 4] * rows.hidden.to_numpy()
    return np.interp(rows.eta, design.population.eta, wrong) + idle


@lru_cache(8)
def _true_differences(design):
    """The true chances, and the population's figures. In a third, neither model is true."""
    population = design.population
    truth = design.truth(0 if design.seed % 3 else -0.3)
    first, second = (
        samples.mean_losses(truth, eta) | {"auc": samples.auc(truth, eta)}
        for eta in (population.eta.to_numpy(), _second_model(design, population))
    )
    return truth, {name: second[name] - first[name] for name in first}


def comparison(design, rng):
    truth, differences = _true_differences(design)
    rows = design.sample(rng, truth)
    models = {"first": rows.p, "second": expit(_second_model(design, rows))}
    both = gofkit.compare(models, y=rows.y, tests="calibration_in_the_large", **sampling_of(rows))
    row, found = both.summary().iloc[1], {}
    for name, true in differences.items():
        column = f"{name}_difference" + "_robust" * (name == "auc")
        found[name] = covers((row[f"{column}_lower"], row[f"{column}_upper"]), true)
    is_better = row.log_loss_difference_upper < 0
    return found | {"is better": is_better and differences["log_loss"] >= 0}


def _smoothly_wrong(design):
    misfit = "bend" if design.training else ("shift", "slope")[design.seed % 2]
    return replace(whole(design), misfit=misfit)


def power(design, rng):
    """A test that stands aside has passed nothing, so that sample does not count."""
    if not samples.rival_is_fair(design):
        return {}
    rows = design.sample(rng, samples.detectable_truth(design))
    report = gofkit.run(**arguments(design, rows), tests="overall")
    pvalue = report["overall"].pvalue
    return {
        "overall": np.nan if np.isnan(pvalue) else pvalue <= 0.05,
        "rival": samples.wald_pvalue(design, rows) <= 0.05,
    }


def share_of_the_rivals_power(found, rejects):
    return rejects.mean() / max(found.rival[rejects.index].mean(), 1e-9), len(rejects)


def sure_misses(design, rng):
    """A rejected model also calls a tenth more rows impossible. Four in one cluster are events."""
    rows = design.sample(rng, design.truth(1.0))
    if not gofkit.run(**arguments(design, rows), tests="overall").pvalue <= 0.001:
        return {}
    if rows.y.nunique() < 2:
        return {}
    # Each copies a row with its outcome, whose weight it then has.
    counts = (1, 4), (0, len(rows) // 10)
    like = np.hstack([rng.choice(np.flatnonzero(rows.y == y), count) for y, count in counts])
    added = rows.iloc[like].reset_index(drop=True)
    added = added.assign(p=[0, 1e-12, 1e-6, 1e-4][design.seed % 4], y=(added.index < 4) * 1)
    if design.clusters:
        added.loc[:3, "cluster"] = added.cluster[0]
    given = arguments(design, pd.concat([rows, added]))
    return {"pass": gofkit.run(**given, tests="overall").pvalue > 0.05}


BATCHES, BATCH_ROWS = 60, 2000


def _watched(design, rng, truths, tolerance=None):
    """The monitor after each batch, which has the next of these true chances."""
    monitor, p = gofkit.Monitor(tolerance=tolerance), design.population.p.to_numpy()
    for truth in truths:
        row = rng.integers(len(p), size=BATCH_ROWS)
        yield monitor.update(rng.random(BATCH_ROWS) < truth[row], p[row])


def _at_the_end(design, rng, truth, tolerance):
    """The monitor at its alarm, or after the last batch."""
    for monitor in _watched(design, rng, [truth] * BATCHES, tolerance):
        if monitor.alarm:
            break
    return monitor


def monitor(design, rng):
    """A false alarm is sought at 0.9 of the tolerance, as each batch's error varies a little.

    An alarm is due only if the best test for this very error would be 6 standard errors sure.
    """
    truth, p = wrong_truth(design), design.population.p.to_numpy()
    squares = (truth - p) ** 2
    error = np.sqrt(squares.mean())
    noise = np.sqrt(np.mean(squares * truth * (1 - truth)) / (BATCHES * BATCH_ROWS))
    tight = _at_the_end(design, rng, truth, error / 2)
    is_silent = not tight.alarm and "easily missed" in " ".join(str(tight).split())
    return {
        "false alarm": _at_the_end(design, rng, truth, error / 0.9).alarm,
        "alarm": tight.alarm if error**2 / 2 > 6 * noise else np.nan,
        "alarm or warning": tight.alarm or is_silent,
    }


def _advice(design, rng, truths):
    """Whether a repair is advised after each batch."""
    return [bool(m.drift and m.drift.course == "lasting") for m in _watched(design, rng, truths)]


def _scattered(design, rng, size):
    """Errors in the log-odds that average 0 would raise a rare event's mean. So that is undone."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    mean = np.average([design.truth(size * node) for node in nodes], axis=0, weights=weights)
    p = design.population.p.to_numpy()
    for error in size * rng.normal(size=BATCHES):
        truth = design.truth(error)
        yield np.where(p < 0.5, truth * p / mean, 1 - (1 - truth) * (1 - p) / (1 - mean + 1e-300))


def drifts(design, rng):
    """Each error is 3 standard errors of one batch, on average. The dip lasts five batches."""
    p, batch = design.population.p.to_numpy(), np.arange(BATCHES)
    information = BATCH_ROWS * np.mean(((design.truth(0.01) - p) / 0.01) ** 2 / (p * (1 - p)))
    size = 3 / np.sqrt(information)
    if not size < 1.5:
        return {}
    return {
        "scatter": any(_advice(design, rng, _scattered(design, rng, size))),
        "dip": _advice(design, rng, map(design.truth, size * (batch // 5 == 4)))[-1],
        "lasting": _advice(design, rng, map(design.truth, size * (batch >= 20)))[-1],
    }


EXPERIMENTS = {
    "size": Experiment(
        true_model,
        [size_claim(t, *pair) for t in TESTS for pair in [(0.05, 0.075), (0.001, 0.003)]],
        _with_many_classes,
    ),
    "intervals": Experiment(
        intervals,
        [Claim(f"the interval of {k} covers", k, least=0.92) for k in [*INTERVALS, "table"]]
        + [Claim("the curve's band covers", "curve", least=0.92)],
        holdout,
        2,
    ),
    "tolerance": Experiment(
        tolerance,
        [Claim(f'"{k}" is wrong', k, 0.05) for k in ("within", "within, out of core", "exceeds")]
        + [Claim('"within" is shown at 4/√n above the error', "shown", least=0.9)],
        holdout,
        3,
    ),
    "total error": Experiment(
        sizes.total_error,
        [
            Claim("the total error's lower end is above the truth", "lower", 0.05),
            Claim('"within" is wrong, with covariates', "within", 0.05),
            Claim("the segments' gaps are all covered", "gaps", least=0.92),
        ],
        sizes.with_covariates,
        4,
    ),
    "compare": Experiment(
        comparison,
        [
            Claim(f"the difference in {k} is covered", k, least=0.92)
            for k in ("log_loss", "brier", "auc")
        ]
        + [Claim('"is better" is wrong', "is better", 0.05)],
        holdout,
        3,
    ),
    "power": Experiment(
        power,
        [
            Claim(
                "overall's power over the rival's", "overall", None, 0.8, share_of_the_rivals_power
            )
        ],
        _smoothly_wrong,
        2,
    ),
    "certainties": Experiment(
        sure_misses, [Claim("sure misses turn a rejection into a pass", "pass", 0.05)], holdout, 3
    ),
    "monitor": Experiment(
        monitor,
        [
            Claim("the monitor alarms within the tolerance", "false alarm", 0.05),
            Claim("the monitor alarms at twice the tolerance", "alarm", least=0.9),
            Claim("it alarms or warns, in any design", "alarm or warning", least=0.9),
        ],
        independent,
        20,
    ),
    "drifts": Experiment(
        drifts,
        [
            Claim("a repair is ever advised for scatter", "scatter", 0.05),
            Claim("a repair is advised for a dip that has passed", "dip", 0.05),
            Claim("a repair is advised for a lasting drift", "lasting", least=0.9),
        ],
        independent,
        40,
    ),
}
