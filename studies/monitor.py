"""False alarms and delays of the Monitor, beside probcal's: python -m studies.monitor."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

import gofkit
from studies.common import in_parallel, scaled, show

DRIFTS = {
    "shift of 0.3": ("level", lambda eta: eta + 0.3),
    "slope of 0.7": ("slope", lambda eta: -1 + 0.7 * (eta + 1)),
    "bend of 0.2": ("curve", lambda eta: eta + 0.2 * ((eta + 1) ** 2 - 1)),
}
LONGEST_WAIT = 60
SEGMENTS = ["site == 'C'", "a > 1.28", "k == 3", "a band", "two conditions"]


def batch(rng, n=200, level=-1.0, drift=None, error=0.0):
    eta = rng.normal(level, 1, n)
    return rng.random(n) < expit(drift(eta) if drift else eta) + error, expit(eta)


def false_alarm(design, tolerance, seed):
    rng, monitor = np.random.default_rng([2026, seed]), gofkit.Monitor(tolerance=tolerance)
    return any(monitor.update(*batch(rng, **design)).alarm for _ in range(1000))


def delay(peer, drift, good, seed):
    """With what gofkit says of the drift. None after a false alarm."""
    rng, monitor = np.random.default_rng([2026, seed]), gofkit.Monitor()
    if peer:
        from probcal.monitor import CalibrationMonitor

        monitor = CalibrationMonitor()
    for number in range(1 - good, LONGEST_WAIT + 1):
        y, p = batch(rng, drift=DRIFTS[drift][1] if number > 0 else None)
        if monitor.update(y * 1.0, p).alarm:
            break
    if number <= 0:
        return None
    said = None if peer else monitor.drift
    if said is None:
        return number, np.nan, np.nan
    return number, said.kind == DRIFTS[drift][0], abs(said.since - good - 1)


def medians(peer, drift, good, runs):
    found = in_parallel(partial(delay, peer, drift, good), range(scaled(runs)))
    waits, right, missed_by = np.array(list(filter(None, found)), dtype=float).T
    return np.median(waits), right, missed_by


def batch_with_covariates(rng, segment=None, n=1000, odds=2, level=-1.0):
    """The odds change in the segment, and the other rows keep the mean right."""
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    X = X.assign(k=rng.integers(10, size=n), site=rng.choice(list("ABCDEFGHIJ"), n))
    truth = p = expit(level + 0.8 * X.c + 0.3 * X.a)
    if segment:
        inside = X.eval(segment)
        truth = expit(logit(p) + np.log(odds) * inside)
        truth = truth.where(inside, p * (1 - (truth - p).sum() / p[~inside].sum()))
    return X, rng.random(n) < truth, p, truth


def false_alarm_in_segments(design, seed):
    rng, monitor = np.random.default_rng([2027, seed]), gofkit.Monitor()
    batches = (batch_with_covariates(rng, **design) for _ in range(50))
    return any(monitor.update(y, p, X=X).alarm for X, y, p, _ in batches)


def drawn(kind, rng):
    """A band or a pair of conditions that holds a tenth of the rows. Any other segment stays."""
    first, second = rng.choice(list("abc"), 2, replace=False)
    start, share, signs = rng.uniform(0.05, 0.85), rng.uniform(0.2, 0.5), rng.choice([-1, 1], 2)
    return {
        "a band": f"{ndtri(start)} < {first} < {ndtri(start + 0.1)}",
        "two conditions": f"{signs[0]} * {first} < {ndtri(share)} and "
        f"{signs[1]} * {second} < {ndtri(0.1 / share)}",
    }.get(kind, kind)


def delay_in_segment(segment, good, seed):
    """With the named segment's overlap, and whether the interval covers its gap."""
    rng, monitor = np.random.default_rng([2027, seed]), gofkit.Monitor()
    segment, errors = drawn(segment, rng), []
    for number in range(1 - good, LONGEST_WAIT + 1):
        X, y, p, truth = batch_with_covariates(rng, segment if number > 0 else None)
        errors.append(X.assign(error=truth - p))
        if monitor.update(y, p, X=X).alarm:
            break
    if number <= 0:
        return None
    rows, (lower, upper) = pd.concat(errors[monitor.drift.since - 1 :]), monitor.gap_interval
    named, true = rows.eval(monitor.drift.segment or "a == a"), rows.eval(segment)
    return (
        number,
        (named & true).sum() / (named | true).sum(),
        lower <= rows.error[named].mean() <= upper,
    )


def on_flights(tolerance):
    """For each day with a named segment: its course, and its gap that way in the next 30 days."""
    from studies.flights import COVARIATES, predicted_flights

    days = [rows for _, rows in predicted_flights().groupby(["month", "day"])]
    monitor, found = gofkit.Monitor(tolerance=tolerance), []
    for number, rows in enumerate(days[:-1], 1):
        drift = monitor.update(rows.y, rows.p, X=rows[COVARIATES]).drift
        if drift and drift.segment:
            later = pd.concat(days[number : number + 30]).query(drift.segment)
            gap = np.sign(drift.events - drift.expected) * (later.y - later.p).mean()
            found.append((tolerance or "none", drift.course, gap, gap > 0))
    return pd.DataFrame(found, columns=["tolerance", "course", "gap", "is_right"])


def segments():
    rows = {
        name: np.mean(in_parallel(partial(false_alarm_in_segments, design), range(scaled(100))))
        for name, design in {"200 rows": {"n": 200}, "1% events": {"n": 500, "level": -5.0}}.items()
    }
    show("Alarms in 50 looks", pd.Series(rows, name="alarms").rename_axis("stream").to_frame())
    table = []
    for segment in SEGMENTS:
        for good in (0, 30):
            found = in_parallel(partial(delay_in_segment, segment, good), range(scaled(30)))
            waits, overlaps, covers = np.array(list(filter(None, found))).T
            table.append([segment, good, np.median(waits), np.median(overlaps), covers.mean()])
    names = ["segment", "good batches", "delay", "overlap", "interval covers"]
    show(
        "Drifts in a tenth of the rows", pd.DataFrame(table, columns=names).set_index("segment"), 2
    )


def flights():
    found = pd.concat(map(on_flights, (None, 0.02, 0.05))).groupby(
        ["tolerance", "course"], sort=False
    )
    table = found.agg(days=("gap", "size"), right=("is_right", "mean"), gap=("gap", "median"))
    show("A year of flights", table, 2)


def main():
    rows = {
        name: np.mean(in_parallel(partial(false_alarm, design, tolerance), range(scaled(300))))
        for name, (design, tolerance) in {
            "batches of 50": ({"n": 50}, None),
            "batches of 200, 1% events": ({"level": -5.0}, None),
            "an error of 0.02, without a tolerance": ({"n": 50, "error": 0.02}, None),
        }.items()
    }
    show("Alarms in 1,000 looks", pd.Series(rows, name="alarms").rename_axis("stream").to_frame())
    table = []
    for drift in DRIFTS:
        for good in (0, 100):
            wait, right, missed_by = medians(False, drift, good, 100)
            peer = medians(True, drift, good, 5)[0] if find_spec("probcal") else np.nan
            table.append([drift, good, wait, peer, np.nanmean(right), np.nanmedian(missed_by)])
    names = ["drift", "good batches", "gofkit", "probcal", "kind right", "start missed by"]
    show("Median batches to the alarm", pd.DataFrame(table, columns=names).set_index("drift"), 2)
    segments()
    flights()


if __name__ == "__main__":
    main()
