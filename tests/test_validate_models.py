"""The kinds of model that validate takes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import gofkit
from tests.helpers import binomial, make_rows

ROWS = make_rows(200)
X = ROWS[["x", "z"]].to_numpy()


def corrected(model, table):
    return gofkit.validate(model, table, ROWS.y, replicates=5).summary().corrected.to_numpy()


def test_a_precomputed_matrix_is_resampled_along_both_axes():
    pairwise = KNeighborsClassifier(40, metric="precomputed")
    expected = corrected(KNeighborsClassifier(40), X)
    assert corrected(pairwise, pairwise_distances(X)) == pytest.approx(expected, abs=1e-9)


class Outsider:
    """Like CatBoost, it is no BaseEstimator, and has empty classes until it is fitted."""

    classes_ = np.empty(0)

    def get_params(self, deep=True):
        return {}

    def fit(self, X, y):
        self.inner = LogisticRegression().fit(X, y)
        self.classes_ = self.inner.classes_

    def predict_proba(self, X):
        return self.inner.predict_proba(X)


def test_an_unfitted_model_needs_only_what_clone_needs():
    model = Outsider()
    assert corrected(model, X) == pytest.approx(corrected(LogisticRegression(), X), abs=0.02)
    assert not hasattr(model, "inner")


# The failed resamples, AUC, slope and Brier score of validate in rms 6.5.0, with other resamples.
@pytest.mark.parametrize(
    ("seed", "is_pure", "by_rms"),
    [(0, False, (1, 0.7075, 0.782, 0.2153)), (2, True, (1, 0.8115, 0.892, 0.1766))],
)
def test_rare_sites_are_validated_as_by_rms(seed, is_pure, by_rms):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"a": rng.normal(size=400), "b": rng.normal(size=400)})
    rows["site"] = np.repeat(list("ABCDEF"), [180, 150, 50, 8, 6, 6])
    y = rng.random(400) < expit(rows.a - 0.5 * rows.b - 0.4)
    rows["y"] = (y | ((rows.site == "F") & is_pure)) * 1
    found = gofkit.validate(smf.glm("y ~ a + b + site", rows, family=binomial()).fit())
    figures = found.summary().corrected
    assert found.failed <= by_rms[0] + 2
    assert figures.auc == pytest.approx(by_rms[1], abs=0.005)
    assert figures.slope == pytest.approx(by_rms[2], abs=0.04)
    assert figures.brier == pytest.approx(by_rms[3], abs=0.003)


def test_a_fully_grown_tree_is_validated_by_its_refits():
    tree = DecisionTreeClassifier(random_state=0)
    found = gofkit.validate(tree, X, ROWS.y, replicates=10).summary()
    assert found.apparent[["auc", "brier"]].tolist() == pytest.approx([1, 0])
    folds = RepeatedStratifiedKFold(n_splits=10, n_repeats=3, random_state=0)
    errors = 1 - cross_val_score(tree, X, ROWS.y, cv=folds).mean()
    assert found.corrected["brier"] == pytest.approx(errors, abs=0.06)
    with pytest.raises(gofkit.InputError, match="fully grown tree"):
        gofkit.run(tree.fit(X[:100], ROWS.y[:100]), X[100:], ROWS.y[100:])
