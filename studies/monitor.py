"""False alarms and delays of the Monitor, beside probcal's: python -m studies.monitor."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.special import expit

import gofkit
from studies.common import in_parallel, scaled, show

DRIFTS = {
    "shift of 0.3": ("level", lambda eta: eta + 0.3),
    "slope of 0.7": ("slope", lambda eta: -1 + 0.7 * (eta + 1)),
    "bend of 0.2": ("curve", lambda eta: eta + 0.2 * ((eta + 1) ** 2 - 1)),
}
LONGEST_WAIT = 60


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


if __name__ == "__main__":
    main()
