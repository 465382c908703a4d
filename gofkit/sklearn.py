"""A scikit-learn classifier whose probabilities gofkit has repaired."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import scipy
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import check_cv
from sklearn.utils import get_tags, indexable, multiclass, validation
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed

from gofkit import pickles
from gofkit._api.run import run
from gofkit._numerics.arrays import Array
from gofkit._repair.repair import Repair
from gofkit._rows.columns import is_sparse, take_rows
from gofkit._rows.covariates import MOST_COLUMNS
from gofkit._rows.outcome import is_zero_one
from gofkit._rows.sampling import FEWEST
from gofkit._utils.errors import GofkitWarning, InputError, listing

__all__ = ["RepairedClassifier"]

# With this share of distinct rows, the others are taken to be equal by chance. By judgement.
_MOSTLY_DISTINCT = 0.9


class RepairedClassifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn classifier, followed by the full repair of its probabilities.

    Use it in place of ``CalibratedClassifierCV(ensemble=False)``. The overall test is run on
    out-of-fold predictions. If it rejects them, `Report.full_repair` is fitted to them. Otherwise
    the probabilities are left as they are. New rows are predicted by the estimator as fitted to all
    rows, and then repaired.

    Unlike a plain recalibration, a repair may have terms in the columns of `X`, and so may change
    the order of the predictions.

    Parameters
    ----------
    estimator : classifier, optional
        A classifier with `predict_proba` or `decision_function`. By default it is a
        `LogisticRegression`. Wrap a fitted one in `FrozenEstimator` to keep it as it is, and then
        pass `fit` rows that it has not seen.
    cv : int, splitter or iterable, default 5
        The folds, as for `CalibratedClassifierCV`. A row may be in several test folds, or in none.
    covariates : bool, default True
        Whether the repair may have terms in the columns of `X`. It may then use a column that the
        estimator ignores, so keep anything that gives the outcome away out of `X`. If False, the
        repair reads only the probabilities. A sparse `X`, free text, and an `X` of more than 2,000
        columns are never read.
    n_jobs : int, optional
        The number of folds that are fitted at once. By default it is one.

    Attributes
    ----------
    estimator_ : classifier
        The estimator, fitted to all rows.
    repair_ : Repair or None
        The repair, or None if none was advised. With three or more classes it is that of
        `ClassReport.repair`.
    pvalue_ : float
        The p-value of the probabilities before the repair. It is NaN if they could not be tested,
        as with fewer than nine groups.
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    n_features_in_ : int
        The number of columns of `X`, if the estimator records it.
    feature_names_in_ : ndarray of str
        The names of those columns, if the estimator records them.

    See Also
    --------
    gofkit.run : Test a fitted model, and find its repair.

    Examples
    --------
    Naive Bayes is overconfident when its features are correlated:

    >>> from gofkit.sklearn import RepairedClassifier
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.metrics import log_loss
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y = make_classification(2000, 10, n_redundant=8, random_state=0)
    >>> model = RepairedClassifier(GaussianNB(), covariates=False).fit(X[:1000], y[:1000])
    >>> model.pvalue_ < 0.001
    True
    >>> for own in (model.estimator_, model):
    ...     print(f"{log_loss(y[1000:], own.predict_proba(X[1000:])):.2f}")
    0.34
    0.07
    """

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        cv: Any = 5,
        covariates: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.covariates = covariates
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **fit_params: Any
    ) -> Self:
        """Fit the estimator and its repair.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n_rows, n_columns)
            Whatever the estimator takes. A frame may have categories and missing values.
        y : array_like of shape (n_rows,)
            The classes, of which there may be two or more.
        sample_weight : array_like of shape (n_rows,), optional
            The repair takes them as sampling weights, whose scale does not matter. The estimator
            gets them too, if its `fit` takes them.
        groups : array_like of shape (n_rows,), optional
            Clusters: rows with the same label may depend on each other. The labels are also passed
            to a splitter such as `GroupKFold`. With fewer than nine groups, the repair takes the
            rows as independent, and reads only the probabilities.
        **fit_params
            Further arguments for the estimator's `fit`. With scikit-learn's metadata routing, these
            and the two above go to whichever of the estimator and the splitter requests them.

        Returns
        -------
        RepairedClassifier
            This object, fitted.

        Warns
        -----
        GofkitWarning
            If the estimator takes no weights, or if there are too few distinct rows for a
            test. Nothing is repaired in the second case.

        Notes
        -----
        If many rows are exact copies of others, as after oversampling, and `groups` is not given,
        the repair counts the copies of a row as one row with a larger weight.
        """
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = validation.column_or_1d(y, warn=True)
        y = validation.check_array(y, ensure_2d=False, dtype=None)
        multiclass.check_classification_targets(y)
        X, y = indexable(X, y)
        weights = None if sample_weight is None else _checked_weights(sample_weight, len(y))
        estimator, folds = self._unfitted(), []
        if isinstance(estimator, FrozenEstimator):
            self.estimator_ = estimator
        else:
            params, of_splitter = self._routed(weights, groups, fit_params)
            folds = list(check_cv(self.cv, y, classifier=True).split(X, y, **of_splitter))
            self.estimator_ = clone(estimator).fit(X, y, **params)
        self.classes_ = np.asarray(self.estimator_.classes_)
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(self.estimator_, name):
                setattr(self, name, getattr(self.estimator_, name))
        truth, rows = self._places_of(y), np.arange(len(y))
        if folds:
            tasks = (delayed(self._out_of_fold)(X, y, params, *fold) for fold in folds)
            scores = np.concatenate(Parallel(self.n_jobs)(tasks))
            rows = np.concatenate([rows[test] for _, test in folds])
        else:
            scores = self._scores(estimator, X)
        kept = np.argsort(rows, kind="stable")
        if groups is None and (copies := _copies(X, truth)) is not None:
            kept = kept[np.unique(copies[rows[kept]], return_index=True)[1]]
            weights = np.bincount(copies, weights)[copies] * 1.0
        self._fit_repair(X, truth, scores[kept], rows[kept], weights, groups)
        return self

    def get_metadata_routing(self) -> Any:
        """Say which metadata `fit` hands to the estimator, and which to the splitter.

        Returns
        -------
        MetadataRouter
            The routes, for scikit-learn's own use.
        """
        to_fit = MethodMapping().add(caller="fit", callee="fit")
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(estimator=self._unfitted(), method_mapping=to_fit)
        return router.add(splitter=self.cv, method_mapping=to_split)

    def predict_proba(self, X: Any) -> Array:
        """Predict the repaired probabilities of the classes.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n_rows, n_columns)
            New rows, with the columns that `fit` saw.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The probabilities, with the columns in the order of `classes_`.
        """
        validation.check_is_fitted(self)
        p = self._probabilities(self._scores(self.estimator_, X))
        if self.repair_ is None:
            return p
        if len(self.classes_) > 2:
            return self.repair_.predict(p)
        repaired = self.repair_.predict(p[:, 1], self._table(X))
        return np.column_stack([1 - repaired, repaired])

    def predict(self, X: Any) -> Array:
        """Predict the class with the largest repaired probability.

        It may differ from the class that the estimator itself predicts.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n_rows, n_columns)
            New rows, with the columns that `fit` saw.

        Returns
        -------
        ndarray of shape (n_rows,)
            One of `classes_` for each row.
        """
        places = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[places])

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"class": type(self), "attributes": self.__getstate__()}
        return pickles.restore, ("estimator", pickles.VERSION, state)

    def __sklearn_tags__(self) -> Any:
        tags, own = super().__sklearn_tags__(), get_tags(self._unfitted())
        tags.input_tags = own.input_tags
        tags.classifier_tags.multi_class = own.classifier_tags.multi_class
        return tags

    def _unfitted(self) -> Any:
        if self.estimator is None and get_config()["enable_metadata_routing"]:
            return LogisticRegression().set_fit_request(sample_weight=True)
        return LogisticRegression() if self.estimator is None else self.estimator

    def _routed(self, weights: Array | None, groups: Any, given: dict[str, Any]) -> tuple[Any, Any]:
        """The arguments of the estimator's fit, and those of the splitter."""
        if not get_config()["enable_metadata_routing"]:
            return given | _weights_for(self._unfitted(), weights, given), {"groups": groups}
        routed = process_routing(self, "fit", sample_weight=weights, groups=groups, **given)
        return routed.estimator.fit, routed.splitter.split

    def _out_of_fold(self, X: Any, y: Array, params: Any, train: Array, test: Array) -> Array:
        """`cross_val_predict` would recode y, so that class weights went to other classes."""
        train, test = (np.arange(len(y))[rows] for rows in (train, test))
        if get_tags(self).input_tags.pairwise:
            X = (X if is_sparse(X) else np.asarray(X))[:, train]
        own = {k: take_rows(v, train) if _length(v) == len(y) else v for k, v in params.items()}
        fitted = clone(self._unfitted()).fit(take_rows(X, train), y[train], **own)
        return self._scores(fitted, take_rows(X, test))

    @property
    def _method(self) -> str:
        for method in ("predict_proba", "decision_function"):
            if hasattr(self._unfitted(), method):
                return method
        raise InputError("The estimator has neither predict_proba nor decision_function.")

    def _places_of(self, y: Array) -> Array:
        places = {label: place for place, label in enumerate(self.classes_.tolist())}
        if len(places) < 2:
            raise InputError("y has only one class. Pass rows of two or more.")
        if unknown := set(y.tolist()) - set(places):
            raise InputError(
                f"y has the labels {listing(sorted(unknown, key=str))}, which the estimator does "
                "not know. Code y as it was coded for training."
            )
        return np.array([places[label] for label in y.tolist()])

    def _scores(self, fitted: Any, X: Any) -> Array:
        """A column for each class, or one margin for two classes."""
        scores, count = np.asarray(getattr(fitted, self._method)(X), np.float64), len(self.classes_)
        if len(fitted.classes_) < count:
            if self._method != "predict_proba":
                raise InputError(
                    "A class is missing from a training fold. Merge the rarest classes."
                )
            return np.asarray(scores @ (np.asarray(fitted.classes_)[:, None] == self.classes_))
        shape = getattr(_last_step(fitted)[1], "decision_function_shape", "")
        if count > 2 and shape == "ovo" and self._method == "decision_function":
            # A class scores its margin over its closest rival.
            margins = np.full((len(scores), count, count), np.inf)
            first, second = np.triu_indices(count, 1)
            margins[:, first, second], margins[:, second, first] = scores, -scores
            return np.asarray(margins.min(axis=2))
        if scores.ndim > 1 and scores.shape[1] != count:
            raise InputError(f"The estimator's {self._method} must give one column for each class.")
        return scores

    def _fit_repair(
        self, X: Any, truth: Array, scores: Array, rows: Array, weights: Array | None, groups: Any
    ) -> None:
        """The `scores` are of these `rows` of the other arguments."""
        truth, weights = truth[rows], None if weights is None else weights[rows]
        # Margins and hard labels are no probabilities. The repair puts them on the right scale.
        self._scale = None
        if self._method == "decision_function":
            mean_square = np.average(scores.T**2, axis=-1, weights=weights).mean()
            self._scale = float(np.sqrt(mean_square)) or 1.0
        elif is_zero_one(scores.max(axis=1)):
            self._scale = 0.5
        self.repair_: Repair | None = None
        self.pvalue_ = np.nan
        counted = slice(None) if weights is None else weights > 0
        cluster = None if groups is None else np.asarray(groups)[rows]
        if has_few_groups := cluster is not None and len(pd.unique(cluster[counted])) <= FEWEST:
            cluster = None
        if cluster is None and len(np.unique(rows)) < len(rows):
            cluster = rows  # Its predictions in several folds share a row's outcome.
        design: dict[str, Any] = {"sampling_weights": weights, "cluster": cluster}
        if (weights is not None or cluster is not None) and len(np.unique(rows[counted])) <= FEWEST:
            message = f"A test needs {FEWEST + 1} distinct rows, so nothing is repaired."
            warnings.warn(message, GofkitWarning, stacklevel=3)
            return
        p = self._probabilities(scores)
        if len(self.classes_) == 2:
            table = None if has_few_groups else self._table(X)
            table = None if table is None else take_rows(table, rows)
            report = run(X=table, y=truth, p=p[:, 1], tests="overall", sample="holdout", **design)
        else:  # With names, a class need not occur in these rows.
            names = np.array(list(map(str, self.classes_)), dtype=object)
            named = pd.DataFrame(p, columns=names)
            report = run(y=names[truth], p=named, tests="overall", sample="holdout", **design)
        self.pvalue_, self.repair_ = np.nan if has_few_groups else report.pvalue, report.full_repair

    def _probabilities(self, scores: Array) -> Array:
        if self._scale is None:
            return scores
        logits = np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores
        return np.asarray(scipy.special.softmax(logits / self._scale, axis=1))

    def _table(self, X: Any) -> Any:
        """X, if a repair may read its columns."""
        is_pairwise = get_tags(self).input_tags.pairwise
        if not self.covariates or is_pairwise or is_sparse(X):
            return None
        table = X if hasattr(X, "shape") else np.asarray(X, dtype=object)
        return table if len(table.shape) == 2 and table.shape[1] <= MOST_COLUMNS else None


def _copies(X: Any, truth: Array) -> Array | None:
    """A label for each distinct row, if many rows are copies, as after oversampling.

    Copies then count as one row with a weight. Equal rows that differ in y are no copies.
    """
    try:
        if is_sparse(X):
            keys = X @ np.random.default_rng(0).normal(size=X.shape[1])
        else:
            keys = pd.util.hash_pandas_object(pd.DataFrame(X), index=False)
    except (TypeError, ValueError):  # Images or nested values cannot be hashed by row.
        return None
    labels, distinct = pd.factorize(keys)
    never_differ = pd.Series(truth).groupby(labels).nunique().max() == 1
    return labels if never_differ and len(distinct) < _MOSTLY_DISTINCT * len(truth) else None


def _length(value: Any) -> int | None:
    """Of an argument that may have an entry for each row."""
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return shape[0] if shape else None


def _last_step(estimator: Any) -> tuple[str, Any]:
    """Of a pipeline or a fitted wrapper, with the prefix of that step's parameters."""
    for inner in ("best_estimator_", "final_estimator_", "estimator_"):
        estimator = getattr(estimator, inner, estimator)
    if not hasattr(estimator, "steps"):
        return "", estimator
    prefix, last = _last_step(estimator.steps[-1][1])
    return f"{estimator.steps[-1][0]}__{prefix}", last


def _checked_weights(sample_weight: Any, rows: int) -> Array:
    weights = np.asarray(sample_weight, dtype=np.float64)
    weights = weights if weights.ndim else np.full(rows, weights)
    if weights.shape != (rows,):
        raise InputError(
            f"sample_weight has shape {weights.shape}. Pass one for each of {rows:,} rows."
        )
    if not (weights >= 0).all() or not weights.any():
        raise InputError("sample_weight is negative, missing or all zero. Pass positive weights.")
    return weights


def _weights_for(estimator: Any, weights: Array | None, given: dict[str, Any]) -> dict[str, Array]:
    """The argument that hands the weights to the estimator, or to a pipeline's last step."""
    if weights is None:
        return {}
    prefix, estimator = _last_step(estimator)
    if validation.has_fit_parameter(estimator, "sample_weight"):
        return {} if f"{prefix}sample_weight" in given else {f"{prefix}sample_weight": weights}
    message = f"{type(estimator).__name__} takes no sample_weight, so only the repair is weighted."
    warnings.warn(message, GofkitWarning, stacklevel=4)
    return {}
