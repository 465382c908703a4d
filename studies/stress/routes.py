"""The claims about models that are passed whole, whose design or rows gofkit must work out."""

from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from lightgbm import LGBMClassifier
from scipy.special import expit
from sklearn import ensemble, neighbors, pipeline, preprocessing, svm
from sklearn.calibration import CalibratedClassifierCV

import gofkit
from studies.stress import samples
from studies.stress.claims import Claim, Experiment, covers, independent, size_claim, whole

LEARNERS = [
    lambda: ensemble.RandomForestClassifier(20, min_samples_leaf=5),
    lambda: ensemble.GradientBoostingClassifier(n_estimators=20, subsample=0.5),
    lambda: ensemble.AdaBoostClassifier(n_estimators=20),
    lambda: LGBMClassifier(n_estimators=20, subsample=0.7, subsample_freq=1, n_jobs=1, verbose=-1),
    lambda: neighbors.KNeighborsClassifier(15),
    lambda: CalibratedClassifierCV(svm.SVC(), cv=2, ensemble=False),
]


def _fit(rows, X, clusters=None):
    """As users make it: with whole weights, and with its clusters in its covariance."""
    weights = samples.weights_of(rows)
    model = sm.GLM(rows.y, X, sm.families.Binomial(), var_weights=np.round(weights * 100))
    if "sampling_weights" not in rows:
        model = sm.GLM(rows.y, X, sm.families.Binomial())
    robust = {} if clusters is None else {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}
    try:
        return model.fit(**robust)
    except ValueError as error:
        raise gofkit.InputError("No fit exists.") from error


def true_fit(design, rng):
    """A third of the clustered fits are two-way. Half of the others get their own rows again."""
    rows = design.sample(rng)
    X, clusters = samples.design_matrix(rows), rows.get("cluster")
    if design.clusters and design.seed % 3 == 0:
        clusters = np.column_stack([clusters, rng.integers(12, size=len(rows))])
    given = (X, rows.y) if design.seed % 2 and not samples.sampling_of(rows) else ()
    return {"a fit's verdict": gofkit.run(_fit(rows, X, clusters), *given, tests="overall").pvalue}


def compared_fits(design, rng):
    """On their training rows. One has idle columns, and the other may lack one, or its clusters."""
    rows, population = design.sample(rng), design.population
    X, both = samples.design_matrix(rows), samples.design_matrix(population)
    if X.shape[1] < both.shape[1]:
        return dict.fromkeys(["log_loss", "brier"], np.nan)
    idle = rng.normal(size=(len(both), (1, 5, 20)[design.seed % 3]))
    kept = X.shape[1] - design.seed % 2
    small = _fit(rows, X[:, :kept])
    large = _fit(rows, np.hstack([X, idle[: len(X)]]), rows.get("cluster"))
    row = gofkit.compare({"small": small, "large": large}, tests="edge_poly3").summary().iloc[1]
    first, second = (
        samples.mean_losses(population.p, columns @ fit.params)
        for columns, fit in ((both[:, :kept], small), (np.hstack([both, idle[::-1]]), large))
    )
    ends = {k: (row[f"{k}_difference_lower"], row[f"{k}_difference_upper"]) for k in first}
    return {loss: covers(ends[loss], second[loss] - first[loss]) for loss in first}


def _is_refused(model, X, y):
    try:
        gofkit.run(model, X, y, tests="calibration_in_the_large")
    except gofkit.InputError as error:
        return "fitted to these very rows" in str(error)
    return False


def own_rows(design, rng):
    """The learner's rows are shuffled. The new ones are as many, or up to twice as many."""
    rows = replace(design, n=round(design.n * rng.choice([2, 2, 2.3, 3]))).sample(rng)
    X, y, n = samples.design_matrix(rows)[:, 1:], rows.y.to_numpy(), design.n
    if min(np.bincount(y[:n], minlength=2)) < 10:
        return {}
    learner = LEARNERS[design.seed % len(LEARNERS)]()
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), learner).fit(X[:n], y[:n])
    own = rng.permutation(n)
    return {"own": _is_refused(model, X[own], y[own]), "new": _is_refused(model, X[n:], y[n:])}


def dropped_rows(design, rng):
    """One outcome is missing. The model is wrong only where a covariate is missing too."""
    population = design.population
    rows = design.sample(rng, np.asarray(expit(population.eta + (population.hidden > 0.3))))
    X = rows.filter(regex=r"^x\d").assign(lab=rows.hidden.where(rows.hidden <= 0.3))
    y = rows.y.where(rows.index > 0)
    report = gofkit.run(X=X, y=y, p=rows.p, missing="drop", tests="calibration_in_the_large")
    return {"lost": report.table["size"].sum() < len(rows) - 1}


def _fitted(design):
    return replace(whole(design), training=True, grades=0)


def _learnable(design):
    return replace(independent(design), n=int(np.clip(design.n, 300, 1500)))


EXPERIMENTS = {
    "fits": Experiment(
        true_fit,
        [size_claim("a fit's verdict", *pair) for pair in [(0.05, 0.075), (0.001, 0.003)]],
        _fitted,
        2,
    ),
    "compared_fits": Experiment(
        compared_fits,
        [
            Claim(f"on training rows, the difference in {k} is covered", k, least=0.92)
            for k in ("log_loss", "brier")
        ],
        _fitted,
        10,
    ),
    "own_rows": Experiment(
        own_rows,
        [
            Claim("a flexible model's own rows are refused", "own", least=0.9),
            Claim("its new rows are refused", "new", 0.01),
        ],
        _learnable,
        10,
    ),
    "gaps": Experiment(
        dropped_rows, [Claim("a row that can be tested is dropped", "lost", 0.001)], independent, 20
    ),
}
