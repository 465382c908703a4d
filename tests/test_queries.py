"""Every query that is printed selects the rows of its segment."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import gofkit

RNG = np.random.default_rng(0)
K = RNG.integers(0, 40, 600)
IS_HIGH = K > 29
Y = RNG.random(600) < np.where(IS_HIGH, 0.9, 0.25)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(K, "D"))
COLUMNS = {
    "dates": DAYS.dt.date,
    "two days": DAYS.where(IS_HIGH, DAYS.min()).mask(IS_HIGH, DAYS.max()),
    "the last day": DAYS.dt.date.mask(IS_HIGH, datetime.date.max),
    "times": pd.Series([day.to_pydatetime() for day in DAYS], dtype=object),
    "times in a zone": DAYS.dt.tz_localize("Europe/Zurich").astype(object),
    "durations": pd.Series([datetime.timedelta(int(k)) for k in K], dtype=object),
    "booleans with gaps": pd.Series(IS_HIGH, dtype="boolean").mask(K == 3),
    "odd levels": pd.Series(np.where(IS_HIGH, "it's `a`\n& @b", "c")),
    # The float nearest to 2.9 is below it, and the nanoseconds put a row just past each day.
    "decimals": pd.Series([Decimal(int(k)) / 10 for k in K]),
    "two decimals": pd.Series([Decimal("0.3" if high else "0.1") for high in IS_HIGH]),
    "nanoseconds": DAYS.dt.as_unit("ns") + pd.Timedelta(7, "ns"),
    "nanoseconds in a zone": DAYS.dt.tz_localize("Asia/Tokyo") + pd.Timedelta(7, "ns"),
    "durations in nanoseconds": pd.Series(pd.to_timedelta(1007 * K + 3, "ns")),
    "bytes": pd.Series(np.where(IS_HIGH, b"a\xff", b"c"), dtype=object),
}


def report_on(X):
    return gofkit.run(X=X, y=Y, p=np.full(600, 0.3), tests="overall")


@pytest.mark.parametrize("kind", COLUMNS)
def test_any_kind_of_column(kind):
    X = pd.DataFrame({"x": COLUMNS[kind]})
    assert list(X.query(report_on(X).segments.segment[0]).index) == list(np.flatnonzero(IS_HIGH))


@pytest.mark.parametrize(
    "name", ["Age\n(years)", "a\tb", "\xb5g", "inf", "a#b", "a`b", "x²", "a b"]
)
def test_any_name_runs_once_it_is_renamed_as_a_warning_asks(name, recwarn):
    X = pd.DataFrame({name: K})
    query = report_on(X).segments.segment[0]
    if asked := re.search(
        r"rename the column .* to '(.*)'", " ".join(str(w.message) for w in recwarn)
    ):
        X.columns = [asked[1]]
    assert len(X.query(query)) == IS_HIGH.sum()
    assert not asked or name != "a b"
