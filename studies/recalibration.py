"""Maps of holdout predictions, beside their peers: python -m studies.recalibration.

It needs MCGrad, which can do without its heavier dependencies: pip install --no-deps mcgrad psutil
"""

import logging
import time
import warnings
from itertools import product

import duckdb
import numpy as np
import pandas as pd
from mcgrad.methods import MCGrad
from scipy.special import logit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gofkit
from studies import seasons
from studies.common import flags, in_parallel, parser, show
from studies.real_fits import CHECKED, SEEN, UNSEEN

MODELS = {
    "logit": lambda: make_pipeline(StandardScaler(), LogisticRegression()),
    "class-weighted logit": lambda: make_pipeline(
        StandardScaler(), LogisticRegression(class_weight="balanced")
    ),
    "naive Bayes": GaussianNB,
    "forest": lambda: RandomForestClassifier(100, random_state=0),
    "boosting": lambda: HistGradientBoostingClassifier(random_state=0),
}
FEW_ROWS = 100


def clipped(p):
    return np.clip(p, 1e-6, 1 - 1e-6)


def platt(seen, new, covariates):
    odds, new_odds = (logit(clipped(rows[["p"]])) for rows in (seen, new))
    return LogisticRegression(C=1e6).fit(odds, seen.y).predict_proba(new_odds)[:, 1]


def isotonic(seen, new, covariates):
    return IsotonicRegression(out_of_bounds="clip").fit(seen.p, seen.y).predict(new.p)


def mcgrad(seen, new, covariates):
    """With its defaults. Predictions of exactly 0 or 1 would make it give up, so they are moved."""
    logging.disable(logging.WARNING)
    numbers = [name for name in covariates if seen[name].dtype.kind in "fi"]
    features = {
        "numerical_feature_column_names": numbers,
        "categorical_feature_column_names": [name for name in covariates if name not in numbers],
    }
    seen, new = (rows.assign(p=clipped(rows.p)) for rows in (seen, new))
    return MCGrad().fit(seen, "p", "y", **features).predict(new, "p", **features)


def ours(attribute, with_covariates=True):
    def repaired(seen, new, covariates):
        X = seen[covariates] if with_covariates else None
        report = gofkit.run(X=X, y=seen.y, p=seen.p, tests="overall", progress=False)
        fix = getattr(report, attribute)
        return fix.predict(new.p, new[covariates]) if fix else new.p

    return repaired


METHODS = {
    "Platt": platt,
    "isotonic": isotonic,
    "repair from y and p": ours("repair", with_covariates=False),
    "repair": ours("repair"),
    "full_repair": ours("full_repair"),
    "MCGrad": mcgrad,
}


def compared(seen, new, covariates, methods=METHODS):
    """Each method's log loss on the new rows, as a share of that before; and its seconds."""
    found = []
    for name, method in methods.items():
        start = time.process_time()
        p = method(seen, new, covariates)
        seconds = time.process_time() - start
        loss = log_loss(new.y, clipped(p)) / log_loss(new.y, clipped(new.p))
        found.append({"method": name, "loss": loss, "time": seconds})
    return pd.DataFrame(found)


def thirds(task):
    """The repairs are made on the whole second third, and then on a small part of it."""
    warnings.simplefilter("ignore")
    case, model = task
    frame = case.load()
    X = pd.get_dummies(frame[case.covariates], dtype=float).to_numpy()
    frame["p"] = MODELS[model]().fit(X[::3], frame.y[::3]).predict_proba(X)[:, 1]
    seen, new = frame[1::3], frame[2::3]
    return pd.concat(
        compared(rows, new, case.covariates).assign(data=case.name, model=model, small=is_small)
        for rows, is_small in [(seen, False), (seen[:FEW_ROWS], True)]
        if rows.y.nunique() == 2  # Platt scaling needs both outcomes.
    )


def in_sql(seen, new, covariates):
    fix = gofkit.run(
        X=seen[covariates], y=seen.y, p=seen.p, tests="overall", progress=False
    ).full_repair
    return duckdb.sql(f"SELECT {fix.to_sql()} FROM new").df().iloc[:, 0] if fix else new.p


def mcgrad_with_days(seen, new, covariates):
    seen, new = (rows.assign(when=rows.when.map(pd.Timestamp.toordinal)) for rows in (seen, new))
    return mcgrad(seen, new, covariates)


LATER_METHODS = {
    "Platt": platt,
    "repair from y and p": ours("full_repair", with_covariates=False),
    "repair": ours("repair"),
    "full_repair": in_sql,
    "MCGrad": mcgrad_with_days,
}


def season_splits(case, model):
    """A model is fitted to each season. These are the next two, with its predictions."""
    frame = case.load()
    X = pd.get_dummies(frame[case.columns.split()], dtype=float).to_numpy()
    for first in range(seasons.SEASONS - 2):
        old = frame.season == first
        frame["p"] = MODELS[model]().fit(X[old], frame.y[old]).predict_proba(X)[:, 1]
        yield frame[frame.season == first + 1], frame[frame.season == first + 2]


def out_of_time(task):
    warnings.simplefilter("ignore")
    case, model = task
    return pd.concat(
        compared(*split, case.covariates, LATER_METHODS).assign(
            data=case.name, model=model, split=k
        )
        for k, split in enumerate(season_splits(case, model))
    )


def study_seasons(title, cases):
    found = pd.concat(in_parallel(out_of_time, list(product(cases, ["logit", "boosting"]))))
    losses = found.pivot_table("loss", ["data", "model", "split"], "method", sort=False)
    table = pd.concat([losses.groupby("data", sort=False).mean(), summary(found)])
    worse = losses.div(losses["repair from y and p"], axis=0)
    table.loc["worst, over the repair from y and p"] = worse.max()
    show(
        f"{title}: log loss in the third of {len(losses)} runs of seasons",
        table.rename_axis("data"),
    )
    misses = losses[(losses.full_repair > 1.02) | (worse.full_repair > 1.02)]
    show(f"{title}: runs over 2% worse than no repair, or than that from y and p", misses)


def lead_over_mcgrad(found):
    losses = found.pivot_table("loss", ["model", "data"], "method", sort=False)
    differences = (losses.full_repair - losses.MCGrad).groupby("model", sort=False)
    table = differences.agg(mean="mean", standard_error="sem")
    # Where neither changes the predictions, they differ only by rounding.
    table["better"] = differences.agg(lambda d: (d < -1e-4).sum())
    table["worse"] = differences.agg(lambda d: (d > 1e-4).sum())
    return table.astype({"better": object, "worse": object})


def summary(found):
    by_method = found.groupby("method", sort=False)
    rows = {
        "mean": by_method.loss.mean(),
        "worst": by_method.loss.max(),
        "share over 1.02": by_method.loss.agg(lambda loss: (loss > 1.02).mean()),
        "time over MCGrad's": by_method.time.sum() / by_method.time.sum()["MCGrad"],
    }
    return pd.DataFrame(rows).T.rename_axis("measure")


def study(title, cases):
    found = pd.concat(in_parallel(thirds, list(product(cases, MODELS))))
    whole, small = found[~found.small], found[found.small]
    table = pd.concat([whole.pivot_table("loss", "model", "method", sort=False), summary(whole)])
    show(f"{title}: log loss after a repair, as a share of that before", table.rename_axis("model"))
    show(f"{title}: full_repair's share less MCGrad's", lead_over_mcgrad(whole), digits=4)
    count = len(small) // len(METHODS)
    show(f"{title}: the same for {count} samples of {FEW_ROWS} rows", summary(small))


if __name__ == "__main__":
    parser.add_argument("--all", action="store_true", help="also the data that were developed on")
    if flags().all:
        study("Data that the repairs were developed on", SEEN + CHECKED)
        study_seasons("Dated data that the repairs were developed on", seasons.SEEN)
    study_seasons("Other dated data", seasons.UNSEEN)
    study("Other data", UNSEEN[:: max(round(1 / flags().scale), 1)])
