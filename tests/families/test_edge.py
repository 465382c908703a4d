"""The edge family."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gofkit
from tests.helpers import binomial, make_rows


def test_edge_bootstrap_agrees_with_the_closed_form(fit, rows):
    for given in ({"model": fit}, {"y": rows.y, "p": rows.p}):
        bootstrap = gofkit.edge(**given, method="bootstrap", replicates=2000)
        assert bootstrap.pvalue == pytest.approx(gofkit.edge(**given).pvalue, abs=0.04)


def test_beetles_sorted_by_outcome():
    beetles = gofkit.datasets.load_beetle().sort_values("y")
    logit, cloglog = (
        smf.glm("y ~ dose", beetles, family=binomial(k)).fit() for k in ("Logit", "CLogLog")
    )
    assert gofkit.edge(logit).pvalue == pytest.approx(0.0216, abs=5e-4)
    assert gofkit.edge(cloglog).pvalue == pytest.approx(0.657, abs=5e-3)


def test_edge_sorts_once_and_holds_less_than_its_input(monkeypatch):
    rows = make_rows(300_000)
    X = np.column_stack([np.ones(len(rows)), rows.x, rows.z, rows.arm == "b"])
    fit, sorts = sm.Logit(rows.y.to_numpy(), X).fit(disp=0), []
    gofkit.edge(fit)  # The first call imports SciPy.
    for name in ("sort", "argsort", "lexsort", "unique"):
        real = getattr(np, name)
        monkeypatch.setattr(np, name, lambda *a, real=real, **k: sorts.append(1) or real(*a, **k))
    tracemalloc.start()
    result = gofkit.edge(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "ok"
    assert len(sorts) == 1
    assert peak < X.nbytes
