"""Rows that do not fit in memory, on a two-worker Dask cluster."""

import resource
import sys
import time
from contextlib import contextmanager

import numpy as np

import gofkit

PARTITION_ROWS = 1_000_000


def partition(number):
    import pandas as pd

    rng = np.random.default_rng(number)
    p = 0.9 * rng.random(PARTITION_ROWS) ** 2
    return pd.DataFrame({"y": rng.random(len(p)) < 1.01 * p, "p": p})


def with_covariates(number):
    """The odds are 10% too low in a segment of one row in a thousand."""
    import pandas as pd

    rng = np.random.default_rng(number)
    X = pd.DataFrame(rng.random((9, PARTITION_ROWS)).T, columns=list("abcdefghi"))
    X["site"] = pd.Categorical.from_codes(rng.integers(10, size=len(X)), list("ABCDEFGHIJ"))
    odds = 0.1 + X.a * X.b
    true_odds = odds * (1 + 0.1 * ((X.c > 0.99) & (X.site == "B")))
    return X.assign(p=odds / (1 + odds), y=rng.random(len(X)) < true_odds / (1 + true_odds))


def peak_resident_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":
        return peak / 1e6
    # Linux hands the parent's ru_maxrss down to a child; VmHWM starts afresh.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3


@contextmanager
def local_client(memory_limit):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local |= {"worker_dashboard_address": "127.0.0.1:0", "memory_limit": memory_limit}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def measure(client, rows_of, partitions):
    import dask.dataframe as dd

    def clock():
        processors = time.process_time() + sum(client.run(time.process_time).values())
        return np.array([time.perf_counter(), processors])

    frame = dd.from_map(rows_of, range(partitions))
    covariates = [name for name in frame.columns if name not in ("y", "p")]
    start = clock()
    frame.map_partitions(len).compute()
    middle = clock()
    report = gofkit.run(X=frame[covariates] if covariates else None, y=frame.y, p=frame.p)
    str(report)
    ours, floor = clock() - middle, middle - start
    peaks = sorted(client.run(peak_resident_megabytes).values())
    print(f"Dask, n = {report.table['size'].sum():,}, {len(covariates)} covariates")
    for name, (waited, used) in {"the report": ours, "floor: make the rows once": floor}.items():
        print(f"    {name}: {waited:.1f} s, and {used:.1f} s of processor time")
    print(f"    peak resident memory of the workers: {peaks[0]:.0f} and {peaks[1]:.0f} MB")
    return report


def dask_cluster():
    with local_client("1GB") as client:
        measure(client, partition, 1000)


def dask_covariates():
    """Each size gets new workers, so that their peak memory is its own."""
    for partitions in (25, 100):
        with local_client("2GB") as client:
            report = measure(client, with_covariates, partitions)
        print(f"    p = {report.pvalue:.2g}; {report.segments.segment[0]}")
        print(f"    {report.repair and report.repair.change}", flush=True)
