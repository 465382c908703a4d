"""Does the advice work on real data? python -m studies.repairs."""

import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import log_expit, logit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gofkit
from studies.common import in_parallel, show
from studies.real_fits import CHECKED, SEEN, UNSEEN

LINKS = {"probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog", "cauchit": "Cauchy"}
MODELS = {
    "naive Bayes": GaussianNB,
    "forest": lambda: RandomForestClassifier(100, random_state=0),
    "boosting": lambda: HistGradientBoostingClassifier(random_state=0),
    "class-weighted logit": lambda: make_pipeline(
        StandardScaler(), LogisticRegression(class_weight="balanced")
    ),
}


def glm(formula, frame, link=None):
    family = sm.families.Binomial(getattr(sm.families.links, LINKS.get(link, "Logit"))())
    return smf.glm(formula, frame, family=family).fit()


def deviance(fit):
    """statsmodels' own clips the predictions, which matters for a few rows of spam7."""
    if type(fit.model.family.link).__name__ != "Logit":
        return fit.deviance
    sign = 2 * fit.model.endog - 1
    return -2 * log_expit(sign * (fit.model.exog @ fit.params)).sum()


def gain(fit, formula, frame, link=None):
    """By statsmodels: the deviance that the change removes, less 3 for each coefficient."""
    repaired = glm(formula, frame, link)
    return deviance(fit) - deviance(repaired) - 3 * (repaired.df_model - fit.df_model)


def single_repairs(case, frame):
    """Each repair that a careful analyst might try, as its terms and its link."""
    yield from ((f"{link} link", "", link) for link in LINKS)
    yield "spline of the linear predictor", " + cr(index_, df=5)", None
    for name in case.covariates:
        x = frame[name]
        if x.dtype.kind in "fi" and x.nunique() > 2:
            yield f"{name}^2", f" + I({name}**2)", None
            if x.min() >= 0:
                yield f"log {name}", f" + np.log({name}{' + 1' * int(x.min() == 0)})", None
            more = f" + cr({name}, df=5)" if x.nunique() > 6 else f" + C({name})"
            yield f"spline of {name}", more, None
    yield from ((f"{a}:{b}", f" + {a}:{b}", None) for a, b in combinations(case.covariates, 2))


def follow_advice(case):
    warnings.simplefilter("ignore")
    frame = case.load()
    fit = glm(case.formula, frame)
    report = gofkit.run(fit, tests="overall", progress=False)
    row = {"data": f"{case.package} {case.name}", "n": len(frame)}
    if report["overall"].pvalue > 0.05:
        return row | {"repair": "not rejected"}
    frame = frame.assign(index_=fit.model.exog @ fit.params)
    repairs = {
        name: gain(fit, case.formula + terms, frame, link)
        for name, terms, link in single_repairs(case, frame)
    }
    best, fix = max(repairs, key=repairs.get), report.repair
    own = gain(fit, fix.formula or case.formula, frame, fix.link) if fix else 0.0
    if fix and not np.isclose(own, fix.gain - 3 * fix.df, rtol=1e-4, atol=1e-2):
        raise SystemExit(f"{case.name}: statsmodels gains {own}, not what {fix} states.")
    said = (fix.term or fix.link or fix.kind) if fix else "none"
    return row | {
        "repair": said,
        "gain": round(own),
        "best single repair": best,
        "its gain": round(repairs[best]),
        "share": min(own / repairs[best], 1.0),
    }


def thirds(task):
    """The log loss on the last third, after each way of mending, as a share of that before."""
    warnings.simplefilter("ignore")
    case, model_name = task
    frame = case.load()
    X, y = pd.get_dummies(frame[case.covariates], dtype=float), frame.y.to_numpy()
    X.columns = [f"c{j}" for j in range(X.shape[1])]
    first, second, last = (np.arange(len(y)) % 3 == k for k in range(3))
    model = MODELS[model_name]().fit(X[first], y[first])
    p, q = (model.predict_proba(X[rows])[:, 1] for rows in (second, last))
    odds, new_odds = (logit(values.clip(1e-6, 1 - 1e-6))[:, None] for values in (p, q))
    repaired = {
        "Platt": LogisticRegression(C=1e6).fit(odds, y[second]).predict_proba(new_odds)[:, 1],
        "isotonic": IsotonicRegression(out_of_bounds="clip").fit(p, y[second]).predict(q),
    }
    for name, given in {
        "repair from y and p": None,
        "repair with X": frame[case.covariates],
    }.items():
        seen, new = (None if given is None else given[rows] for rows in (second, last))
        fix = gofkit.run(X=seen, y=y[second], p=p, tests="overall", progress=False).repair
        repaired[name] = fix.predict(q, new) if fix else q
    before, *after = (
        log_loss(y[last], values.clip(1e-6, 1 - 1e-6)) for values in (q, *repaired.values())
    )
    return {
        "data": case.name,
        "model": model_name,
        **dict(zip(repaired, np.array(after) / before, strict=True)),
    }


def study(title, cases):
    table = pd.DataFrame(in_parallel(follow_advice, cases)).set_index("data")
    table = table.astype({"gain": "Int64", "its gain": "Int64"}).astype(object).fillna("")
    show(f"{title}: mean share {pd.to_numeric(table.share).mean():.3f}", table)
    losses = pd.DataFrame(in_parallel(thirds, list(product(cases, MODELS))))
    summary = losses.drop(columns="data").groupby("model", sort=False).mean()
    numbers = losses[summary.columns]
    summary.loc["mean"], summary.loc["worst"] = numbers.mean(), numbers.max()
    show(f"{title}: log loss after mending, as a share of that before", summary)
    return losses


if __name__ == "__main__":
    study("Data that the repairs were developed on", SEEN + CHECKED)
    study("Other data", UNSEEN)
