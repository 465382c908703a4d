"""The link family."""

import numpy as np
import pytest
import statsmodels.api as sm

import gofkit
from tests.helpers import EVERYTHING, assert_same, binomial, design


@pytest.mark.parametrize("link", ["Probit", "CLogLog", "LogLog", "Cauchy"])
def test_other_links(rows, link):
    fit = sm.GLM(rows.y, design(rows), family=binomial(link)).fit(tol=1e-13)
    report = gofkit.run(fit, **EVERYTHING)
    eta = np.log(fit.mu / (1 - fit.mu))
    tails = np.column_stack([np.maximum(eta, 0) ** 2, np.minimum(eta, 0) ** 2])
    rao = next(iter(fit.score_test(exog_extra=tails, observed=False)))
    assert report["stukel"].statistic == pytest.approx(np.ravel(rao)[0], rel=1e-4)
    assert "needs the logit link" in report["mccullagh"].note
    assert f"{link.lower().replace('cauchy', 'cauchit')} link" in str(report)
    elsewhere = gofkit.run(X=design(rows), y=rows.y, p=fit.mu, sample="training", **EVERYTHING)
    assert_same(report, elsewhere)
