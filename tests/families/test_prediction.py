"""The prediction family."""

import itertools

import numpy as np
import pytest
from scipy import stats

import gofkit
from gofkit import Sample
from gofkit._nulls.base import Holdout
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit_builtin.prediction.resampled import ehl


def test_redrawn_outcomes_give_the_exact_binomial_test():
    data = {"y": [37, 0], "trials": [99, 1], "p": [0.3, 0.3]}
    report = gofkit.run(
        **data, tests="ece_resampling", options={"ece_resampling": {"replicates": 50_000}}
    )
    exact = stats.binom.sf(36, 100, 0.3) + stats.binom.cdf(23, 100, 0.3)
    assert report["ece_resampling"].pvalue == pytest.approx(exact, abs=0.005)


def test_the_evalue_has_mean_one():
    """Over all outcomes of eight rows; only the splits are random."""
    p, mean = np.linspace(0.2, 0.7, 8), 0
    for y in map(np.array, itertools.product([0, 1], repeat=8)):
        log_evalue = ehl(
            Sample(DataSet(Holdout(Rows(y, p)))),
            rng=np.random.default_rng(y @ 2 ** np.arange(8)),
            splits=30,
        )
        mean += np.where(y, p, 1 - p).prod() * np.exp(log_evalue.statistic)
    assert mean == pytest.approx(1, abs=0.02)
