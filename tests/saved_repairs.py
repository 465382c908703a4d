"""Repairs that between them use all of the saved format, each with awkward new rows."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import softmax

import gofkit
from tests.planted import MAPS, TERMS, planted, three_faults

NUMBERS = ["x", "z", "w", "k", "arm"]


def _with_ends(rows):
    return rows.assign(p=rows.p.mask(rows.p < 0.15, 0).mask(rows.p > 0.9, 1))


def _with_gaps(rows):
    return rows.assign(z=rows.z.mask(rows.k == 2), arm=rows.arm.mask(rows.arm == "c"))


def _with_times(rows):
    days = pd.to_timedelta((rows.z * 100).round(), "D")
    waited = pd.to_timedelta((rows.x * 500).round() + 2000, "min")
    return rows.assign(z=pd.Timestamp("2024-03-01") + days, x=waited)


def _in_tenths(rows):
    return rows.assign(k=rows.k / 10, z=rows.z + 2020)


# The planted fault, the covariates that are shown, and what is then done to the rows.
BINARY = {
    **{name: (MAPS[name], NUMBERS * (name in TERMS), None) for name in MAPS},
    "log": (lambda eta, d: eta + d.z, ["w"], None),
    "several steps": (three_faults, NUMBERS, None),
    "ends": (MAPS["smooth"], [], _with_ends),
    "gaps": (
        lambda eta, d: eta + (d.k == 2) + (d.arm == "c") + d.z * (d.k != 2),
        ["z", "arm"],
        _with_gaps,
    ),
    "times": (lambda eta, d: eta + 0.4 * d.z**2 - d.x / 2, ["x", "z"], _with_times),
    "dates": (lambda eta, d: eta + 1.5 * (d.z > 0), ["z"], _with_times),
    "beyond its limits": (lambda eta, d: eta + 3 * d.x + 3 * d.z, ["x", "z"], None),
    "tenths": (lambda eta, d: eta + 2 * (d.k == 2) + d.z**2 / 2, ["k", "z"], _in_tenths),
}
CLASSES = {"temperature": 0, "biases": 1}
NAMES = [*BINARY, *CLASSES]


@cache
def repair_and_new_rows(name):
    """The repair, new predictions and their covariates."""
    if name in CLASSES:
        return _of_classes(CLASSES[name])
    fault, shown, change = BINARY[name]
    rows, new = planted(fault), planted(fault, 40, seed=1)
    new.loc[:5, "p"] = [0, 1, 1e-200, 1e-3, 1 - 1e-3, 1 - 1e-16]
    new.loc[6:9, ["x", "z", "w"]] = [[-50] * 3, [50] * 3, [np.nan] * 3, [1, 0, 0]]
    new.loc[10:11, "arm"] = ["new", None]
    rows, new = (change(d) if change else d for d in (rows, new))
    report = gofkit.run(X=rows[shown] if shown else None, y=rows.y, p=rows.p, tests="overall")
    # Only a single repair reads a date.
    return report.repair if name == "dates" else report.full_repair, new.p.to_numpy(), new[shown]


_DAYS = pd.to_datetime(["2024-01-01", "2024-02-01"])
_STAYS = pd.to_timedelta([1, 5], "D")
# A column's two values as they were fitted, as they arrive, and whether they can be read so.
KINDS = {
    "booleans as text": ([False, True], ["FALSE", "true"], True),
    "booleans as numbers": ([False, True], [0, 1], True),
    "booleans as other words": ([False, True], ["no", "yes"], False),
    "text as booleans": (["FALSE", "TRUE"], [False, True], True),
    "codes as numbers": (["007", "012"], [7.0, 12.0], True),
    "two codes as one number": (["1", "01"], [1, 1], False),
    "bytes as text": ([b"a", b"b"], ["a", "b"], True),
    "levels of dates as text": (pd.Categorical(_DAYS), ["2024-01-01", "2024-02-01"], True),
    "text as codes": (["a", "b"], [0, 1], False),
    "text as dates": (["2024-01-01", "2024-02-01"], _DAYS, True),
    "dates as numbers": (_DAYS, [19723, 19754], False),
    "dates as durations": (_DAYS, _STAYS, False),
    "numbers as dates": ([1, 5], _DAYS, False),
    "numbers as durations": ([1, 5], _STAYS, False),
    "numbers as booleans": ([1, 5], [False, True], False),
    "durations as numbers": (_STAYS, [1, 5], False),
    "durations as dates": (_STAYS, _DAYS, False),
}


@cache
def repair_of_column(name):
    """Opened from JSON. It raises the rows where column c has the second of its values."""
    rows = planted(lambda eta, d: eta + 1.5 * (d.k > 2) - 0.75, 1000)
    X = pd.DataFrame({"c": pd.Series(KINDS[name][0])[(rows.k > 2) * 1].array})
    fix = gofkit.run(X=X, y=rows.y, p=rows.p, tests="overall").repair
    return gofkit.Repair.from_json(fix.to_json())


def _of_classes(bias):
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(2000, 3))
    truth = softmax(logits + np.array([0, bias, 0]), axis=1)
    y = (rng.random((2000, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    p = softmax(3 * logits, axis=1)
    p[0] = [0, 0.5, 0.5]
    return gofkit.run(y=y, p=p, tests="overall").full_repair, p[:20], pd.DataFrame()
