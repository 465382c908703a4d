"""Score tests across three or more classes, for an error that each class shares only a part of."""

from collections.abc import Callable, Iterator
from numbers import Real

import numpy as np
import scipy

from gofkit._nulls.base import Null
from gofkit._nulls.self_normalised import Summands
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.tails import chi2_sf
from gofkit._rows.classes import Classes
from gofkit._types.result import Result

# An order is sought among at most so many classes whose labels are no numbers.
_MOST_ORDERED = 50
# Lesser probabilities count as this in a log, so that a 0 has one.
_LEAST_P = 1e-12
_MOST_STEPS = 30

# From a block of p, with a row for each class, what a change adds to the logits.
Direction = Callable[[Array], Array]


def score_tests(classes: Classes, null: Null) -> dict[str, Result]:
    """`classes` has the rows of `null`. Each statistic is a self-normalised chi-square."""
    weights = null.rows.trials
    biases = _likeliest_biases(classes, weights)
    tests: dict[str, tuple[Direction, int]] = {
        "temperature": (_logs, 1),
        "runners_up": (_logs_of_runners_up, 1),
        "bias": (lambda p: biases[:, None], len(biases) - 1),
    }
    if (ranks := order_of(classes, weights)) is not None:
        tests["shift"] = (lambda p: ranks[:, None], 1)
    score = np.zeros(len(tests))

    def summands() -> Iterator[Summands]:
        for rows in row_blocks(*classes.p.T.shape):
            p, weight = classes.p[:, rows] / classes.p[:, rows].sum(axis=0), weights[rows, None]
            pairs = [_moments(d(p), p, classes.truth[rows]) for d, _ in tests.values()]
            residual, variance = np.transpose(pairs, (1, 2, 0))
            score[:] += (weight * residual).sum(axis=0)
            deviation = np.sqrt(weight * variance)
            yield Summands(rows, deviation, weight * residual / deviation, residual**2 / variance)

    variances = null.self_normaliser(summands(), np.empty((0, len(tests))))
    found = zip(tests.items(), (score**2 / variances).tolist(), strict=True)
    return {name: Result(name, chi2, df, chi2_sf(chi2, df)) for (name, (_, df)), chi2 in found}


def order_of(classes: Classes, weights: Array) -> Array | None:
    """Each class's rank: by its label if those are numbers, else as the predictions order them.

    Neighbours in an order are likely together, so the first axis of a correspondence analysis of
    p finds it. That needs no outcome, and does not depend on the order of the columns.
    """
    if all(isinstance(label, Real) for label in classes.labels):
        return np.argsort(np.argsort(np.array(classes.labels))).astype(np.float64)
    if len(classes.labels) > _MOST_ORDERED:
        return None
    blocks = row_blocks(*classes.p.T.shape)
    together = np.asarray(sum((classes.p[:, b] * weights[b]) @ classes.p[:, b].T for b in blocks))
    root = np.sqrt(together.sum(axis=1) + 1e-300)
    axis = np.linalg.eigh(together / np.outer(root, root))[1][:, -2] / root
    return np.argsort(np.argsort(axis)).astype(np.float64)


def _moments(direction: Array, p: Array, truth: Array) -> tuple[Array, Array]:
    """Each row's score for this change of the logits, and the variance of that score."""
    centred = direction - (p * direction).sum(axis=0)
    return centred[truth, np.arange(len(truth))], (p * centred**2).sum(axis=0) + 1e-30


def _logs(p: Array) -> Array:
    return np.log(np.maximum(p, _LEAST_P))


def _logs_of_runners_up(p: Array) -> Array:
    """A temperature among the other classes, which leaves the likeliest its probability."""
    is_other, logs = p < p.max(axis=0), _logs(p)
    mean = (is_other * p * logs).sum(axis=0) / np.maximum((is_other * p).sum(axis=0), 1e-300)
    return np.asarray(is_other * (logs - mean))


def _likeliest_biases(classes: Classes, weights: Array) -> Array:
    """The biases whose score test is that of all biases at once: V^-1 u.

    Conjugate gradients find them without the covariance V, which has an entry for each two classes.
    Should they stop short, the test only errs on the safe side.
    """
    p, truth, count = classes.p, classes.truth, len(classes.p)
    totals = p.sum(axis=0)
    expected, observed = p @ (weights / totals), np.bincount(truth, weights, count)

    def times_covariance(biases: Array) -> Array:
        mean = biases @ p / totals
        own = weights * (biases[truth] - mean)
        both = p @ ((2 * weights * mean + own) / totals)
        return np.asarray((2 * expected * biases + np.bincount(truth, own, count) - both) / 3)

    operator = scipy.sparse.linalg.LinearOperator((count, count), times_covariance, dtype=float)
    scaling = scipy.sparse.diags_array(3 / (2 * expected + observed + 1e-300))
    # The floor ends the search where the counts agree but for rounding.
    floor = 1e-10 * observed.sum()
    found = scipy.sparse.linalg.cg(
        operator, observed - expected, rtol=1e-6, atol=floor, maxiter=_MOST_STEPS, M=scaling
    )
    return np.asarray(found[0])
