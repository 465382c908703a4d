"""The claims about censored rows, imputed data and internal validation."""

from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from lightgbm import LGBMClassifier
from scipy import stats

import gofkit
from studies import censoring, imputation
from studies.stress import samples
from studies.stress.claims import (
    INTERVALS,
    Claim,
    Experiment,
    covers,
    holdout,
    independent,
    size_claim,
)

_COVERED = ("observed_over_expected", "slope", "auc", "brier", "rms_error")


def _censored_arguments(design, rows, rng):
    """The design's seed settles how much is censored, what that follows, and the unit of time."""
    own, given = np.random.default_rng([design.seed, 2]), samples.arguments(design, rows)
    log_hazard = own.uniform(-2.5, 0.9) + own.uniform(-0.7, 0.7) * stats.zscore(rows.eta).clip(
        -3, 3
    )
    if design.subgroups:
        log_hazard += own.normal(0, 0.5, design.subgroups)[given["by"]]
    if design.shows_covariates:
        log_hazard += own.uniform(-0.5, 0.5) * stats.zscore(rows.x0).clip(-3, 3)
    times = censoring.event_times(rows.level.to_numpy(), rows.truth.to_numpy())
    competing, unit = own.choice([0, 0.3]), own.choice([0, 1, 73])
    hazard, latest = np.exp(np.asarray(log_hazard)), np.inf
    if design.shows_covariates:
        latest = _loss_of_a_group(rows, own, rng)
    y, time = censoring.observed(rng, times, hazard, competing, unit, latest)
    return given | {"y": y, "time": time, "horizon": censoring.HORIZON}


def _loss_of_a_group(rows, own, rng):
    """When each row is lost, if at all. Some with a high or extreme x0 are, early or later."""
    rank = rows.x0.rank(pct=True) if own.random() < 0.7 else abs(2 * rows.x0.rank(pct=True) - 1)
    is_lost = (rank > own.uniform(0.3, 0.8)) & (rng.random(len(rows)) < own.choice([0, 0.3, 0.5]))
    start, end = own.choice([(0, 0.15), (0.3, 0.6), (0, 1)])
    return np.where(is_lost, censoring.HORIZON * rng.uniform(start, end, len(rows)), np.inf)


def censored_true_model(design, rng):
    given = _censored_arguments(design, design.sample(rng), rng)
    if design.subgroups:
        report = gofkit.run(**given, tests="overall")
        return {"censored overall": report.pvalue}
    report = gofkit.run(**given, tests=["overall", "edge_poly3"])
    return {f"censored {k}": r.pvalue for k, r in report.items()}


def censored_intervals(design, rng):
    is_wrong = bool(design.seed % 2)
    rows = design.sample(rng, samples.wrong_truth(design) if is_wrong else None)
    report = gofkit.run(**_censored_arguments(design, rows, rng), tests="calibration_in_the_large")
    # The metrics are then those of the other rows, and not of the population.
    if any("no chance of being followed" in note for note in report.notes):
        return dict.fromkeys(_COVERED, np.nan)
    truths = samples.true_metrics(design, is_wrong) | {"rms_error": samples.rms_error(rows)}
    return {name: covers(report.metrics[INTERVALS[name]], truths[name]) for name in _COVERED}


def imputed(design, rng):
    """The design gives the size, event rate and spread of a true model in two normal covariates.

    They are imputed from their true law, as a pool can be no better than its imputations.
    """
    own = np.random.default_rng([design.seed, 3])
    level = float(design.population.eta.mean())
    cohort = imputation.Cohort(
        design.n, level, design.spread, missing=own.uniform(0.1, 0.6), imputation="true"
    )
    pooled = gofkit.pool(cohort.reports(rng, 5))
    interval = pooled.summary().loc["slope", ["lower", "upper"]]
    return {
        "pool": pooled.pvalue,
        "slope": covers(interval, 1),
    }


def validated(design, rng):
    """The corrected AUC less the population's, for a fit with five idle columns."""
    rows, population = design.sample(rng), design.population
    both = samples.design_matrix(population)
    X, idle = samples.design_matrix(rows), rng.normal(size=(len(population), 5))
    if X.shape[1] < both.shape[1] or not rows.y.nunique() > 1:
        return {"excess": np.nan}
    fit = sm.GLM(rows.y, np.column_stack([X, idle[: len(rows)]]), sm.families.Binomial()).fit()
    found = gofkit.validate(fit, replicates=40, cluster=rows.get("cluster"), rng=rng)
    truth = samples.auc(population.p, np.column_stack([both, idle]) @ fit.params)
    return {"excess": found.summary().corrected["auc"] - truth}


def validated_booster(design, rng):
    """The corrected AUC less the population's, for a learner that memorises its rows."""
    rows, population = design.sample(rng), design.population
    X, both = samples.design_matrix(rows), samples.design_matrix(population)
    if X.shape[1] < both.shape[1] or not rows.y.nunique() > 1:
        return {"excess": np.nan}
    model = LGBMClassifier(n_estimators=20, n_jobs=1, verbose=-1).fit(X, rows.y)
    found = gofkit.validate(model, X, rows.y, replicates=5, cluster=rows.get("cluster"), rng=rng)
    truth = samples.auc(population.p, model.predict_proba(both)[:, 1])
    return {"excess": found.summary().corrected["auc"] - truth}


def _censorable(design):
    """Some cohorts are large, since a wrong model of censoring shows most in those."""
    n = 20_000 if design.shows_covariates and design.seed % 4 == 0 else design.n
    return replace(design, n=n, training=False, classes=0)


def _fitted(design):
    return replace(holdout(design), selection="", grades=0)


EXPERIMENTS = {
    "censoring": Experiment(
        censored_true_model,
        [
            size_claim(f"censored {t}", *pair)
            for t in ("overall", "edge_poly3")
            for pair in [(0.05, 0.075), (0.001, 0.003)]
        ],
        _censorable,
        2,
    ),
    "censored_intervals": Experiment(
        censored_intervals,
        [Claim(f"the censored interval of {k} covers", k, least=0.92) for k in _COVERED],
        holdout,
        3,
    ),
    "pool": Experiment(
        imputed,
        [
            size_claim("pool", 0.05, 0.075),
            Claim("the pooled interval of slope covers", "slope", least=0.92),
        ],
        independent,
        8,
    ),
    "booster": Experiment(
        validated_booster,
        [Claim("a booster's corrected AUC exceeds the true one by", "excess", 0.02)],
        _fitted,
        20,
    ),
    "validate": Experiment(
        validated, [Claim("the corrected AUC exceeds the true one by", "excess", 0.05)], _fitted, 12
    ),
}
