"""A billion rows on a two-worker Dask cluster."""

import resource
import sys
import time

import numpy as np

import gofkit

ROWS, PARTITIONS = 1_000_000_000, 1000


def partition(number):
    import pandas as pd

    rng = np.random.default_rng(number)
    p = 0.9 * rng.random(ROWS // PARTITIONS) ** 2
    return pd.DataFrame({"y": rng.random(len(p)) < 1.01 * p, "p": p})


def peak_resident_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":
        return peak / 1e6
    # Linux hands the parent's ru_maxrss down to a child; VmHWM starts afresh.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3


def dask_cluster():
    import dask
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **local) as cluster,
        Client(cluster) as client,
    ):
        frame = dd.from_map(partition, range(PARTITIONS))
        start = time.perf_counter()
        dask.compute(frame.y.sum(), frame.p.sum())
        middle = time.perf_counter()
        report = gofkit.run(y=frame.y, p=frame.p)
        str(report)
        ours, floor = time.perf_counter() - middle, middle - start
        peaks = sorted(client.run(peak_resident_megabytes).values())
    print(f"Dask, n = {report.table['size'].sum():,}: {ours:.1f} s")
    print(f"    floor: make and sum the rows: {floor:.1f} s, {floor / ours:.2f} x")
    print(f"    peak resident memory of the workers: {peaks[0]:.0f} and {peaks[1]:.0f} MB")
