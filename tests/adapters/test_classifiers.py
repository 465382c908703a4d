"""scikit-learn and its kin."""

import numpy as np
import pytest
import statsmodels.api as sm
from lightgbm import LGBMClassifier
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import gofkit
from gofkit import InputError
from tests.helpers import assert_same, design, make_rows

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
NEW = make_rows(seed=1)
COLUMNS = ["x", "z"]


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        RandomForestClassifier(20, random_state=0),
        HistGradientBoostingClassifier(max_iter=10),
        LGBMClassifier(n_estimators=10, verbose=-1, n_jobs=1),
        CalibratedClassifierCV(LinearSVC()),
        GridSearchCV(GaussianNB(), {"var_smoothing": [1e-9, 1]}),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_classifier_on_holdout_rows(rows, model):
    X = NEW[COLUMNS]
    model.fit(rows[COLUMNS], rows.y)
    expected = gofkit.run(X=X, y=NEW.y, p=model.predict_proba(X)[:, 1], tests="fast")
    assert_same(expected, gofkit.run(model, X, NEW.y, tests="fast"))


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        LogisticRegression(C=0.02),
        LogisticRegression(C=0.02, l1_ratio=1, solver="liblinear"),
        LogisticRegression(class_weight="balanced"),
        LogisticRegressionCV(Cs=[0.01, 0.1]),
        make_pipeline(StandardScaler(), LogisticRegression(C=0.1)),
        GridSearchCV(
            make_pipeline(StandardScaler(), LogisticRegression()), {"logisticregression__C": [0.1]}
        ),
    ],
)
def test_a_penalised_fit_has_its_form_tested_on_training_rows(rows, model):
    X, tests = rows[COLUMNS], ["overall", "edge", "binned", "stukel", "tsiatis"]
    report = gofkit.run(model.fit(X, rows.y), X, rows.y, sample="training", tests=tests)
    assert_same(gofkit.run(sm.Logit(rows.y, design(rows)).fit(disp=0), tests=tests), report)
    own = np.mean((model.predict_proba(X)[:, 1] - rows.y) ** 2)
    assert report.metrics.brier == pytest.approx(own)
    assert "unpenalised" in str(report)


def test_a_pipeline_that_encodes_text(rows, fit):
    encode = make_column_transformer((OneHotEncoder(), ["arm"]), remainder="passthrough")
    X = rows[["arm", "x", "z"]]
    model = make_pipeline(encode, LogisticRegression(C=0.1)).fit(X, rows.y)
    tests = ["overall", "edge", "le_cessie", "pulkstenis_robinson"]
    assert_same(
        gofkit.run(fit, tests=tests), gofkit.run(model, X, rows.y, sample="training", tests=tests)
    )


def test_sparse_input(rows):
    X = sparse.csr_matrix(rows[COLUMNS])
    model = LogisticRegression().fit(X, rows.y)
    assert_same(*(gofkit.run(model, Z, rows.y, sample="training") for Z in (X, X.toarray())))


def test_the_models_classes_decide_the_event(rows):
    labels = {0: "well", 1: "ill"}
    model = GaussianNB().fit(rows[COLUMNS], rows.y.map(labels))
    X, y, ill = NEW[COLUMNS], NEW.y.map(labels), model.predict_proba(NEW[COLUMNS])[:, 0]
    assert_same(gofkit.run(model, X, y), gofkit.run(X=X, y=1 - NEW.y, p=1 - ill))
    assert_same(gofkit.run(model, X, y, pos_label="ill"), gofkit.run(X=X, y=NEW.y, p=ill))
    with pytest.raises(InputError, match="model's classes are 'ill', 'well'"):
        gofkit.run(model, X, NEW.y)


def test_class_weights_are_pointed_out(rows):
    model = LogisticRegression(class_weight={0: 1, 1: 4}).fit(rows[COLUMNS], rows.y)
    report = gofkit.run(model, NEW[COLUMNS], NEW.y)
    assert "class weights" in str(report)
    assert report.diagnosis.kind == "level"


@pytest.mark.parametrize("C", [1, 0.02])
def test_training_rows_passed_as_holdout(rows, C):
    model = make_pipeline(StandardScaler(), LogisticRegression(C=C)).fit(rows[COLUMNS], rows.y)
    with pytest.warns(gofkit.GofkitWarning, match="training rows"):
        gofkit.run(model, rows[COLUMNS], rows.y)


def test_gaps_in_X_are_up_to_the_model(rows):
    X = NEW[COLUMNS].assign(z=NEW.z.where(NEW.index % 10 != 4))
    tolerant = HistGradientBoostingClassifier(max_iter=10).fit(rows[COLUMNS], rows.y)
    assert {result.status for result in gofkit.run(tolerant, X, NEW.y).values()} == {"ok"}
    strict = GaussianNB().fit(rows[COLUMNS], rows.y)
    with pytest.raises(InputError, match="X is missing in 40 of 400 rows"):
        gofkit.run(strict, X, NEW.y)
    expected = gofkit.run(strict, X.dropna(), NEW.y[X.dropna().index])
    assert_same(expected, gofkit.run(strict, X, NEW.y, missing="drop"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: LinearSVC().fit(d[COLUMNS], d.y), "CalibratedClassifierCV"),
        (lambda d: GaussianNB().fit(d[COLUMNS], d.arm), "3 classes"),
        (lambda d: GaussianNB(), "Pass a fitted model"),
    ],
)
def test_unsuitable_classifiers_are_refused(rows, make, message):
    with pytest.raises(InputError, match=message):
        gofkit.run(make(rows), NEW[COLUMNS], NEW.y)


def test_the_bootstrap_refits_the_users_own_estimator(rows):
    fits = []

    class Counted(RandomForestClassifier):
        def fit(self, X, y):
            fits.append(len(y))
            return super().fit(X, y)

    X = rows[COLUMNS]
    model = Counted(5, min_samples_leaf=20).fit(X, rows.y)
    before, state = model.predict_proba(X), np.random.get_state()[1].copy()  # noqa: NPY002
    assert "method='bootstrap'" in gofkit.edge(model, X, rows.y, sample="training").note
    options = {"sample": "training", "method": "bootstrap", "replicates": 19}
    result = gofkit.edge(model, X, rows.y, **options)
    assert fits == [400] * 20
    assert gofkit.edge(model, X[::-1], rows.y[::-1], **options).pvalue == result.pvalue
    assert (model.predict_proba(X) == before).all()
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_scorer_gives_each_folds_pvalue(rows):
    X, y, folds = rows[COLUMNS], rows.y, KFold(2)
    scores = cross_validate(
        GaussianNB(), X, y, cv=folds, scoring=gofkit.scorer("edge_poly2"), n_jobs=2
    )
    for score, (train, test) in zip(scores["test_score"], folds.split(X), strict=True):
        p = GaussianNB().fit(X.iloc[train], y.iloc[train]).predict_proba(X.iloc[test])
        assert score == pytest.approx(gofkit.edge(y=y.iloc[test], p=p, basis="poly2").pvalue)
    search = GridSearchCV(
        LogisticRegression(), {"C": [0.002, 1]}, scoring=gofkit.scorer("overall"), cv=2
    )
    assert search.fit(X, y).best_params_ == {"C": 1}
    with pytest.raises(InputError, match="Did you mean 'overall'"):
        gofkit.scorer("overal")
