"""Size with real classifiers, penalties and subgroups: python -m studies.classifiers."""

import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
from lightgbm import LGBMClassifier
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.naive_bayes import GaussianNB

import gofkit
from studies.common import flags, scaled, show

TESTS = ["overall", "edge_poly3", "hosmer_lemeshow"]


def draw(rng, n):
    X = rng.standard_normal((n, 5))
    return X, (rng.random(n) < special.expit(X @ [1.0, -0.7, 0.5, 0.3, 0.0] - 0.4)).astype(int)


def _quietly(replicate, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return replicate(np.random.default_rng([2026, seed]))


def size(replicate, samples):
    tasks = (joblib.delayed(_quietly)(replicate, seed) for seed in range(scaled(samples)))
    pvalues = pd.DataFrame(joblib.Parallel(flags().jobs, batch_size=25)(tasks))
    return (pvalues <= 0.05).sum() / pvalues.count()


def pvalues_of(report):
    return {name: result.pvalue for name, result in report.items()}


def on_holdout(model, rng):
    """Outcomes are drawn from the model's own predictions, so that it is calibrated."""
    X = rng.standard_normal((1000, 5))
    y = (rng.random(1000) < model.predict_proba(X)[:, 1]).astype(int)
    return pvalues_of(gofkit.run(model, X, y, tests=TESTS))


def on_training(model, rng):
    X, y = draw(rng, 500)
    return pvalues_of(gofkit.run(model.fit(X, y), X, y, sample="training", tests=TESTS))


def bootstrapped(model, rng):
    X, y = draw(rng, 300)
    options = {"sample": "training", "method": "bootstrap", "replicates": 19}
    result = gofkit.edge(model.fit(X, y), X, y, rng=rng, **options)
    return {"edge_poly3": result.pvalue}


def by_subgroup(rng):
    X, y = draw(rng, 1500)
    fit = sm.Logit(y, sm.add_constant(X)).fit(disp=0)
    frame = gofkit.run(fit, by=np.digitize(X[:, 0], [-0.5, 0.5]), tests=TESTS[:2]).to_frame()
    return frame.groupby("test").pvalue_adjusted.min().to_dict()


def out_of_fold(rng):
    X, y = draw(rng, 1000)
    p = cross_val_predict(LogisticRegression(), X, y, cv=5, method="predict_proba")
    return pvalues_of(gofkit.run(y=y, p=p, tests=TESTS))


def main():
    X, y = draw(np.random.default_rng(0), 2000)
    models = {
        "random forest": RandomForestClassifier(50, random_state=0),
        "gradient boosting": HistGradientBoostingClassifier(max_iter=50, random_state=0),
        "LightGBM": LGBMClassifier(n_estimators=50, verbose=-1, n_jobs=1, random_state=0),
    }
    rows = {
        f"{name}, holdout": size(partial(on_holdout, m.fit(X, y)), 2000)
        for name, m in models.items()
    }
    for penalty, l1_ratio in (("L2", 0), ("L1", 1)):
        for C in (1, 0.1, 0.02):
            solver = "liblinear" if l1_ratio else "lbfgs"
            model = LogisticRegression(C=C, l1_ratio=l1_ratio, solver=solver, random_state=0)
            rows[f"{penalty}, C = {C}, training"] = size(partial(on_training, model), 2000)
    rows["three subgroups of training rows, adjusted"] = size(by_subgroup, 2000)
    rows["logistic regression, out of five folds"] = size(out_of_fold, 1000)
    for name, model in {
        "logistic regression": LogisticRegression(),
        "naive Bayes": GaussianNB(),
        "random forest": RandomForestClassifier(15, min_samples_leaf=10, random_state=0),
    }.items():
        rows[f"{name}, training, bootstrap"] = size(partial(bootstrapped, model), 400)
    show("Rejection rates at level 0.05", pd.DataFrame(rows).T[TESTS].rename_axis("model"))


if __name__ == "__main__":
    main()
