"""A repair's formula has full rank and the stated gain, however the model spells its own terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import gofkit

N = 5000
BY_STAGE = np.array([0, 1, -1, 1, 1, -1, -1, 1, -1, 0.0, 1, -1])
MISFITS = {
    "levels": lambda d: BY_STAGE[d.stage],
    "slopes by level": lambda d: 0.7 * BY_STAGE[d.stage] * d.a,
    "slope by sex": lambda d: 1.0 * (d.sex == "it's (m") * d.a,
    "slopes by site": lambda d: d.site.map({"p": 0.7, "q": -0.7, "r": 0.7, "s": -0.7}) * d.b,
    "product by flag": lambda d: 1.0 * d.flag * d.a * d.b,
    "three-way": lambda d: 0.6 * d.a * d.b * d.c,
}
MODELS = [
    "a + b + c + stage + sex + site + flag",
    "center(a) + bs(b, df=4) + c + np.log(stage + 1) + C(sex) + site + flag",
    "a * b + c + stage * site + sex + flag",
    "standardize(a) + b + c + center(stage) + I(sex == 'f') + C(site, Sum) + flag:b + flag",
]


def rows_with(misfit):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc")).assign(
        stage=rng.integers(0, 12, N),
        sex=rng.choice(["f", "it's (m"], N),
        site=rng.choice(list("pqrs"), N),
        flag=rng.random(N) < 0.4,
    )
    return rows.assign(y=(rng.random(N) < expit(0.4 * rows.a + MISFITS[misfit](rows))) * 1)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("misfit", MISFITS)
def test_the_new_formula_has_full_rank(misfit, model):
    rows = rows_with(misfit)
    fit = smf.logit(f"y ~ {model}", rows).fit(disp=0)
    repair = gofkit.run(fit, tests="overall").repair
    better = smf.logit(repair.formula, rows)
    assert better.exog.shape[1] == len(fit.params) + repair.df, repair.formula
    assert 2 * (better.fit(disp=0).llf - fit.llf) == pytest.approx(repair.gain, rel=1e-5)
    assert repair.pvalue_after > 0.01, repair.change


def test_a_code_that_was_taken_for_a_number_becomes_a_category():
    repair = gofkit.run(smf.logit("y ~ a + stage", rows_with("levels")).fit(disp=0)).repair
    assert repair.change == "Treat stage as a category"
    assert repair.formula == "y ~ a + stage + C(stage) - stage"
