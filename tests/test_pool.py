"""Pooling the reports on imputed data."""

import numpy as np
import pytest
from scipy import stats

import gofkit
from gofkit._numerics.rubin import pooled_pvalue
from studies.imputation import Cohort


def imputed(**changes):
    return list(Cohort(**changes).reports(np.random.default_rng(0), 5))


def test_copies_of_one_report_pool_to_that_report(rows):
    report = gofkit.run(y=rows.y, p=rows.p**1.2)
    pooled = gofkit.pool([report] * 3)
    assert pooled.pvalue == report.pvalue
    for name, ends in {"auc": "auc_robust_interval", "brier": "brier_interval"}.items():
        expected = [report.metrics[name], *report.metrics[ends], 0]
        assert pooled.summary().loc[name].tolist() == pytest.approx(expected)
    assert pooled.net_benefit().to_numpy() == pytest.approx(report.net_benefit().to_numpy())


def test_the_pvalue_by_hand():
    # The scores 1, 2 and 3 have mean 2 and variance 1. So the total variance is 1 + 4/3.
    expected = stats.t.sf(2 / np.sqrt(7 / 3), 2 * (7 / 4) ** 2)
    assert pooled_pvalue(stats.norm.sf([1, 2, 3])) == pytest.approx(expected)
    assert pooled_pvalue(np.array([1e-20, 1e-200])) == 1e-20


def test_imputing_widens_an_interval_by_rubins_rule():
    reports = imputed()
    slopes = np.array([report.metrics.slope for report in reports])
    within = np.mean([(np.ptp(r.metrics.slope_robust_interval) / 3.919928) ** 2 for r in reports])
    between = 1.2 * slopes.var(ddof=1)
    reach = stats.t.isf(0.025, 4 * (1 + within / between) ** 2) * np.sqrt(within + between)
    found = gofkit.pool(reports).summary().loc["slope"]
    assert [found.estimate, found.upper - found.lower] == pytest.approx([slopes.mean(), 2 * reach])


def test_a_wrong_model_is_rejected_and_a_true_one_is_not():
    assert gofkit.pool(imputed(slope=0.5)).pvalue < 0.01 < 0.05 < gofkit.pool(imputed()).pvalue
    assert "The tests find a misfit" in str(gofkit.pool(imputed(slope=0.5)))


def test_subgroups(rows):
    reports = [gofkit.run(y=rows.y, p=rows.p**power, by=rows.arm) for power in (0.9, 1.1)]
    pooled = gofkit.pool(reports)
    assert pooled.subgroups["b"].pvalue == gofkit.pool([report["b"] for report in reports]).pvalue
    assert pooled.summary().equals(gofkit.pool([report.totals for report in reports]).summary())
    assert "unadjusted p" in str(pooled)
    assert len(pooled.plot_net_benefit().lines) == 3


def test_what_is_no_set_of_imputations_is_refused(rows):
    report, fewer = (gofkit.run(y=rows.y[:n], p=rows.p[:n]) for n in (400, 300))
    grouped = gofkit.run(y=rows.y, p=rows.p, by=rows.arm)
    for given, message in [
        (report, "two or more"),
        ([report], "two or more"),
        ([0.1, 0.2], "what run returns"),
        ([report, grouped], "all with by="),
        ([report, fewer], "differ in their rows"),
        ([report, gofkit.run(y=rows.y, p=rows.p, cluster=rows.index // 2)], "design, horizon"),
    ]:
        with pytest.raises(gofkit.InputError, match=message):
            gofkit.pool(given)


def test_a_tolerance_holds_only_if_it_does_in_every_imputation(rows):
    near, far = (gofkit.run(y=rows.y, p=p, tolerance=0.15) for p in (rows.p, rows.p / 5))
    assert gofkit.pool([near, near]).within_tolerance is True
    assert "do not settle whether" in str(gofkit.pool([near, far]))
