"""An argument that an adapter cannot honour is refused, and never dropped."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.genmod.bayes_mixed_glm import BinomialBayesMixedGLM

import gofkit

rng = np.random.default_rng(0)
X, X_NEW = (sm.add_constant(rng.normal(size=100)) for _ in range(2))
CLUSTER = np.arange(100) % 10


def labels(count):
    return np.random.default_rng(count).integers(count, size=100)


@pytest.fixture(scope="module")
def mixed():
    model = BinomialBayesMixedGLM(labels(2), X, np.eye(10)[CLUSTER], np.zeros(10, int))
    return model.fit_vb(mean=np.zeros(13), sd=np.full(13, 0.5))


@pytest.mark.parametrize("classes", [2, 3])
def test_a_multinomial_fit_refuses_an_offset(classes):
    fit = sm.MNLogit(labels(classes), X).fit(disp=0)
    with pytest.raises(gofkit.InputError, match="offset is not read"):
        gofkit.run(fit, X_NEW, labels(classes), offset=np.ones(100))


def test_a_multinomial_fit_of_two_classes_refuses_an_unknown_event():
    fit = sm.MNLogit(labels(2), X).fit(disp=0)
    with pytest.raises(gofkit.InputError, match="pos_label=7 is not predicted"):
        gofkit.run(fit, X_NEW, labels(2), pos_label=7)


def test_a_mixed_model_refuses_an_offset(mixed):
    with pytest.raises(gofkit.InputError, match="offset is not read"):
        gofkit.run(mixed, X_NEW, labels(2), cluster=CLUSTER, offset=np.ones(100))


def test_a_mixed_model_refuses_the_other_outcome_as_the_event(mixed):
    with pytest.raises(gofkit.InputError, match="the fit predicts y = 1"):
        gofkit.run(mixed, X_NEW, labels(2), cluster=CLUSTER, pos_label=0)
