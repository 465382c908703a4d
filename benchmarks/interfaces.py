"""Each feature through each interface, at a usual size and at ten times that."""

import contextlib
import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit, logit, softmax
from sklearn.linear_model import LogisticRegression

import gofkit
from benchmarks.measure import medians
from gofkit._cli.main import main
from gofkit.sklearn import RepairedClassifier

USUAL = 10_000
NUMBERS = ["age", "income", "visits", "score", "smoker"]


def table(n):
    """Mixed covariates, and predictions that lack a bend and a product."""
    rng = np.random.default_rng(n)
    rows = pd.DataFrame(
        {
            "age": rng.integers(18, 90, n),
            "income": rng.lognormal(size=n),
            "visits": rng.poisson(2, n),
            "score": rng.normal(size=n),
            "smoker": rng.integers(0, 2, n),
            "region": rng.choice(list("abcdefgh"), n),
        }
    )
    eta = 0.02 * rows.age + 0.6 * rows.score + 0.4 * rows.smoker - 0.1 * rows.income - 2
    risk = expit(eta + 0.2 * (rows.score**2 - 1) + 0.15 * rows.smoker * (rows.visits - 2))
    return rows.assign(p=expit(eta), y=(rng.random(n) < risk) * 1)


def jobs(rows, folder):
    rng, n = np.random.default_rng(0), len(rows)
    X, y, p = rows[[*NUMBERS, "region"]], rows.y, rows.p
    model = smf.logit("y ~ " + " + ".join(X), rows)
    fit, run = model.fit(disp=0), partial(gofkit.run, progress=False)
    held_out = partial(run, X=X, y=y, p=p)
    days = np.where(y, rng.uniform(0, 1, n), 2)
    censored = rng.exponential(3, n)
    logits = np.column_stack([logit(p), rows.score / 2, np.zeros(n)])
    classes = (1.3 * logits + rng.gumbel(size=(n, 3))).argmax(axis=1)
    rows.to_csv(path := Path(folder) / "rows.csv", index=False)

    def monitored():
        monitor = gofkit.Monitor()
        for batch in np.array_split(np.arange(n), n // 1000):
            monitor.update(y.to_numpy()[batch], p.to_numpy()[batch])
        return monitor

    def command():
        with contextlib.redirect_stdout(io.StringIO()):
            main(["check", str(path), "--outcome", "y", "--prob", "p", "--covariates", *X])

    return {
        "the logit's fit": lambda: smf.logit(model.formula, rows).fit(disp=0),
        "run, y and p": lambda: run(y=y, p=p),
        "run, a logit": lambda: run(fit),
        "run, X, y and p": held_out,
        "with clusters": lambda: held_out(cluster=np.arange(n) // 20),
        "with weights": lambda: held_out(sampling_weights=rng.uniform(1, 3, n)),
        "with censoring": lambda: held_out(
            y=y & (days < censored), time=np.minimum(days, censored), horizon=1
        ),
        "with 8 subgroups": lambda: held_out(by=rows.region),
        "with 3 classes": lambda: held_out(y=classes, p=softmax(logits, axis=1)),
        "the page": lambda: held_out().to_html(),
        "the command": command,
        "compare, 2 models": lambda: gofkit.compare({"a": p, "b": p**1.1}, y=y),
        "validate": lambda: gofkit.validate(fit, progress=False),
        "pool, 3 reports": lambda: gofkit.pool([run(y=y, p=p**k) for k in (0.99, 1, 1.01)]),
        "simulate, 100 samples": lambda: gofkit.simulate(
            "null", "edge", n=n, replicates=100, adjust=False, progress=False
        ),
        "the estimator": lambda: RepairedClassifier(LogisticRegression()).fit(X[NUMBERS], y),
        "the monitor": monitored,
    }


def interfaces():
    """Each result is printed, as much of the work waits for that."""
    seconds = {}
    for n in (USUAL, 10 * USUAL):
        with tempfile.TemporaryDirectory() as folder:
            for name, job in jobs(table(n), folder).items():
                (seconds[name, n],) = medians(lambda job=job: str(job()))
    found = pd.Series(seconds).unstack(sort=False)
    fits = (found / found.iloc[0]).add_prefix("fits, ")
    growth = found[10 * USUAL] / found[USUAL]
    print(found.add_prefix("seconds, ").join(fits).assign(growth=growth).round(2).to_string())
