"""Whether a flexible classifier was fitted to the rows on which it is to be tested.

Most models record how many training rows fell into each of some cells: the leaves of a tree, or the
rows that they store. Their own rows fill every cell, in any order, even if a tree saw only some of
them. Other models, such as networks, show it by residuals that cancel better than chance allows.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import scipy

from gofkit.toolkit import Array
from gofkit_builtin.adapters import estimators

# Rows are the model's own if new ones would match with less than this chance.
_CHANCE = 1e-5
# These bound the cost.
_TREES, _MOST_COLUMNS, _MOST_ROWS = 20, 12, 200_000


def are_own_rows(model: Any, X: Any, y: Any, predictions: Array) -> bool:
    # These are other libraries' records. A model that has others is not recognised.
    with suppress(Exception):
        if first := next(records := _records(model, X), None):
            return _fill_every_cell(chain([first], islice(records, _TREES)), len(predictions))
        # A regression's training rows are recognised elsewhere, and can be tested.
        if len(y) <= _MOST_ROWS and not hasattr(estimators.unwrap(model)[1], "coef_"):
            residuals = (np.ravel(y) == model.classes_[0]) - predictions[:, 0]
            return _are_balanced(np.asarray(estimators.features(model, X), float), residuals)
    return False


def _fill_every_cell(records: Iterable[tuple[Any, Any, Any]], rows: int) -> bool:
    """By the likelihood ratio of the cells' counts: the recorded rows and others, or all new."""
    ratios, kind_of_row = list[Any](), np.zeros(rows)
    for cells, counts, cell_of_row in records:
        place = np.unique(np.append(cell_of_row, cells), return_inverse=True)[1]
        recorded = np.bincount(place[rows:], counts).round()
        used = np.flatnonzero(recorded)
        recorded, found = recorded[used], np.bincount(place[:rows], minlength=len(recorded))[used]
        if (found < recorded).any():
            return False
        law, total = scipy.stats.nbinom.logpmf, recorded.sum()
        if_new = law(found, recorded, total / (total + rows))
        ratios.append(law(found - recorded, recorded, total / rows) - if_new)
        kind_of_row = np.e * kind_of_row + place[:rows]
    # Small trees, and trees on a few distinct rows, repeat each other's evidence. By judgement.
    cells = min(sum(map(len, ratios)), max(map(len, ratios)) ** 2, len(np.unique(kind_of_row)))
    return bool(np.hstack(ratios).mean() * cells > -np.log(_CHANCE))


def _are_balanced(table: Array, residuals: Array) -> bool:
    """By the lower tail of the score test of a quadratic. Any misfit only raises its statistic."""
    line = np.column_stack([np.ones(len(table)), scipy.stats.zscore(table[:, :_MOST_COLUMNS])])
    first, second = np.triu_indices(line.shape[1])
    terms = np.nan_to_num(line[:, first] * line[:, second]) * residuals[:, None]
    solution, _, df, _ = np.linalg.lstsq(terms.T @ terms, score := terms.sum(axis=0))
    return bool(scipy.special.chdtr(df, score @ solution) < _CHANCE)


def _records(model: Any, X: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Sets of cells: their labels, their counts of training rows, and the label of each row."""
    model, X = estimators.unwrap(model)[1], estimators.features(model, X)
    if hasattr(model, "tree_"):
        leaves = np.flatnonzero(model.tree_.children_left < 0)
        yield leaves, model.tree_.n_node_samples[leaves], model.apply(X)
    elif (stored := vars(model).get("_fit_X", vars(model).get("support_vectors_"))) is not None:
        mix = np.sin(np.arange(1, stored.shape[1] + 1))
        yield np.float32(stored @ mix), np.ones(stored.shape[0]), np.float32(X @ mix)
    elif hasattr(model, "booster_"):  # LightGBM
        counts = re.findall("leaf_count=(.*)", model.booster_.model_to_string(_TREES))
        leaves = model.predict(X, num_iteration=_TREES, pred_leaf=True).reshape(X.shape[0], -1)
        for own, leaf_of_row in zip(map(str.split, counts), leaves.T, strict=False):
            yield range(len(own)), np.array(own, float), leaf_of_row
    elif hasattr(model, "get_booster"):  # XGBoost's cover is a multiple of a count only at first.
        nodes = model.get_booster()[:1].trees_to_dataframe().query("Feature == 'Leaf' & Tree == 0")
        leaves = model.apply(X, iteration_range=(0, 1)).reshape(X.shape[0], -1)[:, 0]
        yield nodes.Node, nodes.Cover / (model.intercept_[0] * (1 - model.intercept_[0])), leaves
    elif hasattr(model, "calc_leaf_indexes") and len(model.classes_) == 2:  # CatBoost
        counts = model.get_leaf_weights()[: model.get_tree_leaf_counts()[0]]
        yield range(len(counts)), counts, model.calc_leaf_indexes(X, 0, 1)
    elif hasattr(model, "max_bins"):  # Histogram boosting's leaves are known by their values.
        nodes, start = vars(model)["_predictors"][0][0].nodes, vars(model)["_baseline_prediction"]
        leaves, stage = nodes[nodes["is_leaf"] == 1], next(model.staged_decision_function(X))
        yield leaves["value"] + start.flat[0], leaves["count"], stage.reshape(len(stage), -1)[:, 0]
    else:
        members = [own.estimator for own in getattr(model, "calibrated_classifiers_", ())]
        for place, member in enumerate(members or getattr(model, "estimators_", [])):
            member = member[0] if isinstance(member, np.ndarray) else member
            table = X if hasattr(member, "feature_names_in_") else getattr(X, "values", X)
            if hasattr(model, "estimators_features_"):
                table = table[:, model.estimators_features_[place]]
            yield from _records(member, table)
