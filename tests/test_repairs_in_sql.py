"""Repair.to_sql, as SQLite and DuckDB run it."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gofkit
from gofkit import InputError, Repair
from tests.planted import MAPS, planted
from tests.saved_repairs import BINARY, CLASSES, repair_and_new_rows

pytestmark = pytest.mark.filterwarnings("ignore:.* rows have a level or a gap")


def in_sqlite(expression, table):
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("scores", database, index=False)
        return np.array(
            database.execute(f"SELECT {expression} FROM scores").fetchall(), float
        ).ravel()


def in_duckdb(expression, table):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("scores", table)
        return np.array(
            database.execute(f"SELECT {expression} FROM scores").fetchall(), float
        ).ravel()


def check(fix, p, X, name="p"):
    table = X.reset_index(drop=True).assign(**{name: np.asarray(p)})
    has_durations = any(kind.kind == "m" for kind in X.dtypes)  # SQLite has no such type.
    for run in (in_duckdb,) if has_durations else (in_duckdb, in_sqlite):
        assert run(fix.to_sql(name), table) == pytest.approx(fix.predict(p, X), abs=1e-9)


@pytest.mark.parametrize("name", BINARY)
def test_all_of_the_format(name):
    check(*repair_and_new_rows(name))


def test_what_version_1_saved():
    cases = json.loads((Path(__file__).parent / "data/repairs_v1.json").read_text())
    binary = [case for case in cases if case["repair"]["map"]["type"] != "classes"]
    assert len(binary) >= 4
    for case in binary:
        table = pd.DataFrame(case["X"]).assign(score=case["p"])
        expression = Repair.from_json(json.dumps(case["repair"])).to_sql(p="score")
        assert in_duckdb(expression, table) == pytest.approx(case["repaired"], abs=1e-9)


def repair_of(column, effect, name="c"):
    rows = planted(lambda eta, d: eta + effect, len(column))
    X = pd.DataFrame({name: column})
    fix = gofkit.run(X=X, y=rows.y, p=rows.p, tests="overall").repair
    assert name in fix.term
    return fix


@pytest.mark.parametrize(
    ("levels", "unseen"),
    [
        (["it's", "'); DROP TABLE scores; --", None, 'a"b\\', "{0} %s ?", "Zürich\n"], "new"),
        ([True, False, None], None),
        (pd.Categorical([3, 10**15 + 1, -2]), 10**15),
        (pd.Categorical([0.1, 2.5, np.nan]), 7.0),
        (np.arange(40) * 3 + 1000, 5000),
        ([0.5, np.nan, 2.0], np.inf),
    ],
    ids=["text", "booleans", "whole levels", "fractions", "codes", "gaps"],
)
def test_levels_and_names_stay_text(levels, unseen):
    rng, name = np.random.default_rng(0), 'the "select"; --'
    codes = rng.integers(len(levels), size=3000)
    column = pd.Series(levels)[codes].reset_index(drop=True)
    fix = repair_of(column, np.resize([-1.5, 1.5, 0], len(levels))[codes], name)
    new = pd.DataFrame({name: [*levels, unseen]})
    check(fix, np.full(len(new), 0.3), new, name='it\'s "p"')


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize("unit", ["D", "h"])
@pytest.mark.parametrize("count", [3, 60])
def test_dates_are_compared_and_not_counted(count, unit, zone):
    places = np.random.default_rng(0).integers(count, size=3000)
    times = pd.date_range("2024-03-01", periods=count + 4, freq=unit, tz=zone)
    column = pd.Series(times[places + 2]).mask(places == 0)
    fix = repair_of(column, 2.0 * (places > count / 2))
    new = pd.DataFrame({"c": [*times, pd.NaT]})
    check(fix, np.full(len(new), 0.3), new)


def test_a_score_that_is_no_probability_gives_null():
    expression = repair_and_new_rows("line")[0].to_sql()
    for run in (in_sqlite, in_duckdb):
        assert np.isnan(run(expression, pd.DataFrame({"p": [np.nan, -0.1, 55]}))).all()


@pytest.mark.parametrize("name", CLASSES)
def test_each_class_gets_an_expression(name):
    fix, p, _ = repair_and_new_rows(name)
    table = pd.DataFrame(p, columns=["p_0", "p_1", "p_2"])[["p_1", "p_2", "p_0"]]
    for run in (in_sqlite, in_duckdb):
        found = run(fix.to_sql(table.columns), table)
        assert found == pytest.approx(fix.predict(p)[:, [1, 2, 0]].ravel(), abs=1e-9)
        assert np.isnan(run(fix.to_sql(table.columns), table.assign(p_2=np.nan))).all()


def test_what_sql_cannot_hold_is_refused():
    with pytest.raises(InputError, match="each of the 3 classes"):
        repair_and_new_rows("biases")[0].to_sql()
    with pytest.raises(InputError, match="Name only the column"):
        repair_and_new_rows("line")[0].to_sql(["no", "yes"])
    with pytest.raises(InputError, match="refits the model"):
        gofkit.run(smf.logit("y ~ x + z", planted(MAPS["z^2"])).fit(disp=0)).repair.to_sql()
