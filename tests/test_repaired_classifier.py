"""gofkit.sklearn.RepairedClassifier."""

import pickle

import numpy as np
import pytest
import sklearn
from scipy import sparse
from scipy.special import expit, logit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification
from sklearn.ensemble import BaggingClassifier, HistGradientBoostingClassifier, StackingClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, pairwise_distances
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    RepeatedStratifiedKFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_validate,
)
from sklearn.naive_bayes import BernoulliNB, GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import gofkit
import gofkit.sklearn
from gofkit.sklearn import RepairedClassifier
from tests.planted import planted, three_faults

ROWS, NEW = planted(three_faults, 2000), planted(three_faults, 10_000, seed=1)
X, NEW_X = ROWS[["x", "z"]], NEW[["x", "z"]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [None, GaussianNB()], ids=str)
def test_it_passes_the_checks_of_scikit_learn(estimator):
    results = check_estimator(RepairedClassifier(estimator), on_fail=None)
    assert len(results) > 50
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_it_is_the_full_repair_of_the_out_of_fold_predictions():
    labels = np.where(ROWS.y, "yes", "no")
    model = pickle.loads(pickle.dumps(RepairedClassifier(GaussianNB(), cv=3).fit(X, labels)))
    p = cross_val_predict(GaussianNB(), X, labels, cv=3, method="predict_proba")[:, 1]
    fix = gofkit.run(X=X, y=ROWS.y, p=p, tests="overall").full_repair
    expected = fix.predict(GaussianNB().fit(X, labels).predict_proba(NEW_X)[:, 1], NEW_X)
    assert model.predict_proba(NEW_X)[:, 1] == pytest.approx(expected)
    assert (model.predict(NEW_X) == np.where(expected > 0.5, "yes", "no")).all()


@pytest.mark.parametrize(
    "estimator", [GaussianNB(), LinearSVC(), DecisionTreeClassifier(random_state=0)], ids=str
)
def test_it_beats_the_calibrator_of_scikit_learn_where_covariates_are_wrong(estimator):
    ours, theirs = (
        log_loss(NEW.y, model.fit(X, ROWS.y).predict_proba(NEW_X))
        for model in (
            RepairedClassifier(estimator),
            CalibratedClassifierCV(estimator, ensemble=False),
        )
    )
    assert ours < theirs - 0.01


def test_a_frozen_estimator_with_categories_and_gaps():
    def table(rows):
        return rows[["x", "z"]].assign(z=rows.z.mask(rows.k == 1), arm=rows.arm.astype("category"))

    right = planted(lambda eta, d: eta, 2000, seed=2)
    booster = HistGradientBoostingClassifier(max_iter=20, categorical_features="from_dtype")
    booster.fit(table(right), right.y)
    model = RepairedClassifier(FrozenEstimator(booster)).fit(table(ROWS), ROWS.y)
    assert model.estimator_.estimator is booster
    assert any("arm" in name for name in model.repair_.coefficients)
    ideal = log_loss(NEW.y, expit(three_faults(logit(NEW.p), NEW)))
    before, after = (log_loss(NEW.y, m.predict_proba(table(NEW))) for m in (booster, model))
    assert before - after > (before - ideal) / 2
    with pytest.raises(gofkit.InputError, match="which the estimator does not know"):
        model.fit(table(ROWS), ROWS.y + 1)


def test_without_covariates_or_with_a_sparse_table_it_reads_only_p():
    fixed = RepairedClassifier(LinearSVC(), covariates=False).fit(X, ROWS.y).repair_
    assert fixed.kind in ("slope", "curve")
    words = sparse.csr_array(np.repeat(X.to_numpy() > 0, 5, axis=1) * 1.0)
    assert RepairedClassifier(BernoulliNB()).fit(words, ROWS.y).repair_.kind in ("slope", "curve")


def test_many_classes():
    table, y = make_classification(
        4000, 12, n_informative=4, n_redundant=8, n_classes=4, random_state=0
    )
    y = np.array(list("dcba"))[y]
    model = RepairedClassifier(GaussianNB()).fit(table[:2000], y[:2000])
    before, after = (m.predict_proba(table[2000:]) for m in (model.estimator_, model))
    assert after.sum(axis=1) == pytest.approx(1)
    assert log_loss(y[2000:], after) < 0.9 * log_loss(y[2000:], before)


def test_whole_weights_and_groups_do_not_pass_for_more_rows():
    rng = np.random.default_rng(0)
    table, group = rng.normal(size=(1000, 3)), np.arange(1000) // 5
    y = rng.random(1000) < expit(table[:, 0] - 2)
    assert RepairedClassifier().fit(table, y, sample_weight=np.where(y, 10, 1)).repair_ is None
    same = table[group], y[group]
    frozen = FrozenEstimator(LogisticRegression().fit(table, y))
    assert RepairedClassifier(frozen).fit(*same, groups=group).repair_ is None
    assert RepairedClassifier(frozen).fit(*same).repair_ is None


def test_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        inner = make_pipeline(scaler, LogisticRegression().set_fit_request(sample_weight=True))
        model = RepairedClassifier(inner, cv=GroupKFold(2), covariates=False)
        model.fit(X, ROWS.y, sample_weight=1 + 9 * ROWS.y, groups=ROWS.index // 10)
    assert model.estimator_.predict_proba(X)[:, 1].mean() > 0.8


@sklearn.config_context(enable_metadata_routing=True)
def test_metadata_reach_whatever_requests_them():
    x, y, cv = X[:600], ROWS.y[:600], GroupKFold(2)
    weights, groups = 1.0 + 3 * y, np.arange(600) // 10
    expected = LogisticRegression().fit(x, y, sample_weight=weights).intercept_
    aliased = LogisticRegression().set_fit_request(sample_weight="w")
    for estimator, name in ((None, "sample_weight"), (aliased, "w")):
        model = RepairedClassifier(estimator, cv=2, covariates=False).fit(x, y, **{name: weights})
        assert model.estimator_.intercept_ == pytest.approx(expected)
    with pytest.raises(UnsetMetadataPassedError):
        RepairedClassifier(LogisticRegression()).fit(x, y, sample_weight=weights)
    search = GridSearchCV(LogisticRegression(), {"C": [1]}, cv=cv)
    model = RepairedClassifier(search, cv=cv, covariates=False)
    found = cross_validate(model, x, y, cv=cv, params={"groups": groups}, error_score="raise")
    assert found["test_score"].min() > 0.5


def test_class_weights_go_by_label_in_the_folds_too():
    model = RepairedClassifier(LogisticRegression(class_weight={1: 5}), covariates=False)
    repaired = model.fit(X, ROWS.y + 1).predict_proba(X)[:, 1]
    assert repaired.mean() == pytest.approx(ROWS.y.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("cv", "groups"),
    [
        (RepeatedStratifiedKFold(n_splits=3, n_repeats=3, random_state=0), None),
        (TimeSeriesSplit(3), None),
        (GroupKFold(3), np.arange(1000) % 6),
    ],
    ids=["repeated", "time series", "six groups"],
)
def test_other_folds_do_as_well_as_in_the_calibrator(cv, groups):
    rng = np.random.default_rng(0)
    z = rng.normal(size=6000)
    table, y = z[:, None] + 0.4 * rng.normal(size=(6000, 5)), rng.random(6000) < expit(1.5 * z - 1)
    ours = RepairedClassifier(GaussianNB(), cv=cv).fit(table[:1000], y[:1000], groups=groups)
    folds = list(cv.split(table[:1000], y[:1000], groups))
    theirs = CalibratedClassifierCV(GaussianNB(), cv=folds).fit(table[:1000], y[:1000])
    found, expected = (log_loss(y[1000:], m.predict_proba(table[1000:])) for m in (ours, theirs))
    assert found < expected + 0.005
    assert np.isnan(ours.pvalue_) == (groups is not None)


def test_a_row_in_many_test_folds_counts_once():
    few = ROWS[:300]
    once = [(np.arange(100), np.arange(100, 300))]
    single, repeated = (
        RepairedClassifier(GaussianNB(), cv=cv).fit(few[["x", "z"]], few.y).pvalue_
        for cv in (once, once * 10)
    )
    assert repeated > single / 10


@pytest.mark.parametrize("classes", [3, 4])
def test_one_against_one_margins_become_scores_of_the_classes(classes):
    y = np.arange(600) % classes
    table = np.random.default_rng(0).normal(size=(600, 2)) + 3 * np.c_[y % 2, y // 2]
    inner = make_pipeline(StandardScaler(), SVC(decision_function_shape="ovo")).fit(table, y)
    stack = StackingClassifier([("bayes", GaussianNB())], inner[-1], cv=2)
    for estimator in (
        inner,
        FrozenEstimator(inner),
        stack,
        BaggingClassifier(inner[-1], 3, random_state=0),
    ):
        model = RepairedClassifier(estimator).fit(table, y, sample_weight=2.0)
        assert (model.predict(table) == model.estimator_.predict(table)).mean() > 0.97


def test_a_precomputed_matrix_is_cut_along_both_axes():
    x, y = X[:300], ROWS.y[:300]
    found, expected = (
        RepairedClassifier(KNeighborsClassifier(3, metric=metric), covariates=False)
        .fit(table, y)
        .predict_proba(table)
        for metric, table in (("precomputed", pairwise_distances(x)), ("euclidean", x))
    )
    assert found == pytest.approx(expected)


def test_rare_and_absent_classes():
    y = ROWS.k.mask(ROWS.index == 0, 5)
    with pytest.warns(Warning, match="class"), pytest.raises(gofkit.InputError, match="rarest"):
        RepairedClassifier(LinearSVC()).fit(X, y)
    frozen = FrozenEstimator(GaussianNB().fit(X, ROWS.k))
    model = RepairedClassifier(frozen).fit(X[ROWS.k < 4], ROWS.k[ROWS.k < 4])
    assert model.predict_proba(X)[:, 3].max() < 0.02


def test_weights_undo_a_sampling():
    kept = ROWS[(ROWS.y == 1) | (ROWS.index % 5 < 2)]
    model = RepairedClassifier(KNeighborsClassifier(50), covariates=False)
    with pytest.warns(gofkit.GofkitWarning, match="only the repair is weighted"):
        model.fit(kept[["x", "z"]], kept.y, sample_weight=np.where(kept.y, 1, 2.5))
    assert model.predict_proba(NEW_X)[:, 1].mean() == pytest.approx(NEW.y.mean(), abs=0.03)


def test_in_pipelines_and_searches():
    inner = make_pipeline(
        make_column_transformer((StandardScaler(), ["x", "z"])), LogisticRegression()
    )
    grid = {"covariates": [False, True], "estimator__logisticregression__C": [1]}
    search = GridSearchCV(RepairedClassifier(inner, cv=2), grid, cv=2, scoring="neg_log_loss")
    search.fit(ROWS[["x", "z", "arm"]], ROWS.y, sample_weight=np.ones(2000))
    assert search.best_params_["covariates"]
    outer = make_pipeline(StandardScaler(), RepairedClassifier(cv=GroupKFold(2)))
    outer.fit(X, ROWS.y, repairedclassifier__groups=ROWS.index // 10)
    assert outer[-1].pvalue_ < 0.001
