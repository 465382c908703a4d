"""Covariates in batches, beside the report in memory: python -m studies.large_data.

The sample is held to a twentieth of the rows, as it would be with ten million of them.
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from unittest.mock import patch

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.special import expit

import gofkit
from gofkit._streaming import pool
from studies.common import in_parallel, scaled, show
from studies.flights import COVARIATES, predicted_flights


def in_batches(X, y, p, share=20):
    frame = dd.from_pandas(X.assign(y=y, p=p), npartitions=2)
    with patch.object(pool, "SAMPLE_ROWS", len(X) // share), dask.config.set(scheduler="sync"):
        return gofkit.run(X=frame[list(X)], y=frame.y, p=frame.p)


def accumulated(X, y, p):
    sums, rows = gofkit.Accumulator(), X.assign(y=y, p=p)
    for _, batch in rows.groupby(np.arange(len(X)) * 10 // len(X)):
        sums.update(batch.y, batch.p, X=batch[list(X)])
    return sums.report()


def design(rng, n, level):
    """Three to eight correlated covariates, some of them skewed, rounded or categories."""
    z = rng.normal(size=(n, rng.integers(3, 9))) + rng.uniform(0, 1) * rng.normal(size=(n, 1))
    forms = [np.asarray, np.exp, np.round, lambda x: np.floor(2 * x).astype(int).astype(str)]
    X = pd.DataFrame({f"x{j}": forms[rng.integers(4)](x) for j, x in enumerate(z.T)})
    eta = z @ rng.normal(size=z.shape[1])
    return X, level + eta / eta.std()


def under_the_null(route, level, seed):
    rng = np.random.default_rng([2027, seed])
    X, eta = design(rng, 30_000, level)
    report = route(X, rng.random(len(X)) < expit(eta), expit(eta))
    boxes = report["overall"].details["members"]["boxes"]
    least = report.segments.pvalue_adjusted.min()
    return (
        report.pvalue <= 0.05,
        boxes <= 0.05,
        least <= 0.05,
        report.metrics.total_error_interval[0] > 0,
    )


def with_a_box(conditions, seed):
    """The box has 1% to 20% of the rows, and its error is 12 standard errors."""
    rng = np.random.default_rng([2028, seed])
    X, eta = design(rng, 200_000, rng.uniform(-3, 0))
    box, share = np.ones(len(X), bool), rng.uniform(0.01, 0.2) ** (1 / conditions)
    for name in rng.choice(list(X), conditions, replace=False):
        x = X[name][box]
        if X[name].dtype.kind == "f":
            box &= (
                X[name] >= x.quantile(1 - share)
                if rng.random() < 0.5
                else X[name] <= x.quantile(share)
            )
        else:
            box &= X[name] == x.iloc[0]
    p = expit(eta)
    truth = expit(eta + box * 12 / np.sqrt((p * (1 - p))[box].sum()))
    y, size, found = rng.random(len(X)) < truth, np.sqrt(np.mean((truth - p) ** 2)), []
    some = np.arange(len(X)) < len(X) // 20
    for report in (
        in_batches(X, y, p),
        accumulated(X, y, p),
        gofkit.run(X=X, y=y, p=p),
        gofkit.run(X=X[some], y=y[some], p=p[some]),
    ):
        inside = X.eval(report.segments.segment[0]) if len(report.segments) else ~box
        repaired = report.repair.predict(p, X) if report.repair else p
        lower, upper = report.metrics.total_error_interval
        found.append(
            [
                report.pvalue <= 0.05,
                lower <= size <= upper,
                (inside & box).sum() / (inside | box).sum(),
                report.metrics.total_error / size,
                1 - np.sqrt(np.mean((truth - repaired) ** 2)) / size,
            ]
        )
    return found


def flights():
    """With the day of the month, the distinct rows outnumber a sample of a twentieth."""
    rows, columns = predicted_flights(), [*COVARIATES, "day"]
    given = {"X": rows[columns], "y": rows.y, "p": rows.p}
    found = {"in memory": gofkit.run(**given).segments}
    with tempfile.TemporaryDirectory() as folder:
        rows.to_parquet(folder, partition_cols=["month"])
        words = ["check", folder, "--outcome", "y", "--prob", "p", "--format", "json"]
        command = [sys.executable, "-m", "gofkit", *words, "--covariates", *columns]
        printed = subprocess.run(command, capture_output=True, check=False).stdout
    found["folder"] = pd.DataFrame(json.loads(printed)["segments"])
    found["a twentieth as the sample"] = in_batches(**given).segments
    found["Accumulator"] = accumulated(**given).segments
    for name, segments in found.items():
        show(f"Flights, {name}", segments.set_index("segment")[["n", "gap"]])


def main():
    table = {
        f"{name}, {level}": np.mean(
            in_parallel(partial(under_the_null, route, level), range(scaled(100))), axis=0
        )
        for name, route in {"Dask": in_batches, "Accumulator": accumulated}.items()
        for level in (-1, -5)
    }
    columns = ["verdict", "boxes", "a segment", "lower end above 0"]
    show("True models", pd.DataFrame(table, columns).T.rename_axis("route, mean log-odds"))
    for conditions in (1, 2, 3):
        found = np.array(in_parallel(partial(with_a_box, conditions), range(scaled(12))))
        summary = np.hstack([found[..., :2].mean(axis=0), np.median(found[..., 2:], axis=0)])
        routes = pd.Index(["Dask", "Accumulator", "in memory", "a twentieth"], name="route")
        columns = ["rejects", "covers", "overlap", "size", "removed"]
        show(f"Boxes of {conditions}", pd.DataFrame(summary, routes, columns), 2)
    flights()


if __name__ == "__main__":
    main()
