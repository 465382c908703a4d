"""A map must be safe on rows that come after those that it was fitted to."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import log_loss

import gofkit
from gofkit._repair.times import _is_serial

pytestmark = pytest.mark.filterwarnings("ignore:.* rows have a level or a gap")
START = pd.Timestamp("2024-01-01")
CLOCKS = {
    "date": lambda days: START + pd.to_timedelta(days, "D"),
    "unix time": lambda days: (1.7e9 + 86400 * days).round(),
    "day-first text": lambda days: CLOCKS["date"](days).dt.strftime("%d/%m/%Y"),
    "yyyymm": lambda days: 202400 + days // 120 * 100 + days % 120 // 10 + 1,
    "identifier": lambda days: (days / 120 * len(days)).rank() + (days.min() > 100) * len(days),
}


def season(fault, first_day=0, clock="date", n=4000):
    rng = np.random.default_rng(first_day)
    rows = pd.DataFrame(rng.normal(size=(n, 3)), columns=["eta", "x", "z"])
    rows["day"] = first_day + rng.uniform(0, 120, n)
    rows["when"], rows["p"] = CLOCKS[clock](rows.day), expit(rows.eta)
    return rows.assign(y=rng.random(n) < expit(rows.eta + fault(rows)))


def report_on(rows, columns=("x", "z", "when")):
    return gofkit.run(X=rows[list(columns)], y=rows.y, p=rows.p, tests="overall")


def loss(fix, rows):
    return log_loss(rows.y, fix.predict(rows.p, rows) if fix else rows.p) / log_loss(rows.y, rows.p)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_storm_in_the_last_days_is_named_and_not_carried_on(clock):
    def fault(d):
        return 2.5 * d.day.between(110, 120) + 0.5 * d.x

    report, later = report_on(season(fault, clock=clock)), season(fault, 120, clock)
    assert "when" in " ".join(report.segments.segment)
    ideal = log_loss(later.y, expit(later.eta + 0.5 * later.x)) / log_loss(later.y, later.p)
    assert loss(report.full_repair, later) < ideal + 0.01
    assert loss(report.repair, later) < 1.005


def test_an_effect_that_has_ended_is_left_out_and_one_that_lasts_is_kept():
    def fault(d):
        return 0.8 * d.x**2 - 0.8 + 1.5 * d.z * (d.day < 70)

    rows, later = season(fault), season(fault, 120)
    assert (
        loss(report_on(rows, "xz").full_repair, later)
        > loss(report_on(rows).full_repair, later) + 0.03
    )
    assert loss(report_on(rows).full_repair, later) < 0.95


def test_a_shift_that_lasts_is_kept_and_one_that_has_passed_is_not():
    lasting = season(lambda d: 1.0 * (d.day > 50))
    with_date, without = report_on(lasting).full_repair, gofkit.run(y=lasting.y, p=lasting.p).repair
    later = season(lambda d: 1.0, 120)
    assert loss(with_date, later) == pytest.approx(loss(without, later), abs=0.01)
    passed = report_on(season(lambda d: 1.0 * (d.day < 70))).full_repair
    assert loss(passed, season(lambda d: 0.0, 120)) < 1.005


@pytest.mark.parametrize("names", [["Year"], ["month", "day"], ["year", "month"]])
def test_columns_of_a_calendar_order_the_rows(names):
    def with_calendar(fault, first_day=0):
        rows = season(fault, first_day)
        weeks, day = rows.day // 7, rows.when.dt.day
        month = weeks % 12 + 1 if "year" in names else rows.when.dt.month
        return rows.assign(Year=1980 + weeks, year=2000 + weeks // 12, month=month, day=day)

    def fault(d):
        return 0.8 * d.x**2 - 0.8 + 1.5 * d.z * (d.day < 70)

    fix = report_on(with_calendar(fault), ["x", "z", *names]).full_repair
    assert "x" in fix.term
    assert abs(fix.coefficients.get("z", 0)) < 0.1  # Over all rows it is 0.8.


def test_a_month_that_recurs_is_a_covariate():
    rows = season(lambda d: 1.5 * (d.day // 10 == 11) + 0.8 * d.x)
    fix = report_on(rows.assign(month=rows.day // 10 + 1), ["x", "month"]).full_repair
    assert "month" in fix.term


def test_chance_alone_takes_nothing_off_a_recalibration():
    for first_day in range(5):
        rows = season(lambda d: 0.8 - 0.5 * d.eta, first_day, n=1000)
        without = gofkit.run(y=rows.y, p=rows.p, tests="overall").repair
        assert report_on(rows, ["when"]).full_repair.gain == pytest.approx(without.gain, rel=0.02)


def test_a_covariate_that_follows_time_does_not_carry_a_passing_trend_on():
    def with_warmth(rows):
        return rows.assign(warmth=rows.day / 30 + 0.3 * rows.z)

    rows = with_warmth(season(lambda d: (d.day - 60) / 40))
    later = with_warmth(season(lambda d: 0.0, 120))
    assert loss(report_on(rows, ["warmth"]).full_repair, later) > 1.2
    assert loss(report_on(rows, ["warmth", "when"]).full_repair, later) < 1.02


def test_no_user_gets_a_slope_in_time():
    rng, n = np.random.default_rng(0), 4000
    user, within, p = rng.integers(15, size=n), rng.normal(size=n), rng.uniform(0.3, 0.7, n)
    days = rng.uniform(0, 2000, 15)[user] + 0.05 * within
    X = pd.DataFrame({"user": user.astype(str), "when": CLOCKS["date"](days)})
    y = rng.random(n) < expit(logit(p) + rng.normal(size=15)[user] * (0.5 + within))
    report = gofkit.run(X=X, y=y, p=p, tests="overall")
    for fix in (report.repair, report.full_repair):
        assert abs(logit(fix.predict(p, X.assign(when=X.when + pd.Timedelta(days=30))))).max() < 3


def test_a_mix_of_values_that_no_row_had_gets_no_wild_probability():
    rows = season(lambda d: 0.0)
    rows["twin"] = rows.x + 0.01 * rows.z
    rows["y"] = np.random.default_rng(5).random(len(rows)) < expit(rows.eta + rows.z)
    fix = report_on(rows, ["x", "twin"]).full_repair
    if fix is None:  # The scan cannot see a difference of twins, so one of them is wrong as well.
        rows["y"] = np.random.default_rng(5).random(len(rows)) < expit(rows.eta + rows.z + rows.x)
        fix = report_on(rows, ["x", "twin"]).full_repair
    assert fix.coefficients["twin"] > 50
    apart = fix.predict(rows.p, rows.assign(twin=-rows.twin))
    assert 1e-4 < apart.min() < apart.max() < 1 - 1e-4


def test_a_new_code_does_not_get_the_effect_of_the_last_one():
    rows = season(lambda d: 0.0)
    rng = np.random.default_rng(1)
    rows["shop"] = rng.integers(30, size=len(rows))
    effects = np.append(rng.normal(size=29), 3)
    rows["y"] = rng.random(len(rows)) < expit(rows.eta + effects[rows.shop])
    last, new = report_on(rows, ["shop"]).repair.predict([0.5, 0.5], {"shop": [29, 30]})
    assert last > 0.85
    assert new == pytest.approx(expit(effects.mean()), abs=0.05)


def test_measured_whole_numbers_are_no_identifiers():
    rng = np.random.default_rng(0)
    assert _is_serial(rng.permutation(50_000)[:2000] * 1.0)
    for n in (30, 300, 3000):
        for scale in (1e2, 1e4, 1e6, 1e8):
            assert not _is_serial((scale * rng.lognormal(size=n)).round())


def test_no_two_cuts_are_nearly_the_same():
    def fault(d):
        return 2.0 * (d.x > 0.5) * (d.z > 0) - 2.0 * (d.x > 0.52) * (d.z < -0.5)

    rows = season(fault, n=12_000)
    names = " ".join(report_on(rows, "xz").full_repair.coefficients)
    assert len(set(pd.Series([names]).str.findall(r"x [<>]=? (0\.[45]\d*)")[0])) == 1
