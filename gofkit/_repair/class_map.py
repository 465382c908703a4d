"""The map of three or more classes: a temperature, and perhaps a bias on each class's logit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._repair.maps import strictly_inside
from gofkit._rows.classes import Classes, checked_matrix, columns_of
from gofkit._rows.columns import as_array
from gofkit._utils.errors import InputError

# A class that never occurs would get a bias of minus infinity. So its bias has a normal prior with
# this precision, as of a standard deviation of 2.
_PRECISION_IF_UNSEEN = 0.25
_GREATEST_POWER = 1e3


@dataclass(frozen=True, eq=False)
class ClassMap:
    """`power` is one over the temperature. A probability of 0 counts as `floor`.

    Without `labels`, all `biases` are 0.
    """

    power: float
    floor: float
    biases: Array
    labels: tuple[Hashable, ...] | None = None

    def fitted(self, classes: Classes, weights: Array, directions: Any) -> "ClassMap":
        """The likeliest power, from this one on, and biases in the span of the `directions`."""
        counts = np.bincount(classes.truth, weights, len(classes.p))
        precision = (counts == 0) * _PRECISION_IF_UNSEEN
        # Each parameter is scaled by its rough standard error, which speeds the search.
        step, steps = 1 / np.sqrt(counts.sum()), 1 / np.sqrt((counts + 1) @ directions**2)

        def candidate(parameters: Array) -> ClassMap:
            power = float(np.exp(step * parameters[0]))
            return replace(self, power=power, biases=directions @ (steps * parameters[1:]))

        def loss(parameters: Array) -> tuple[float, Array]:
            at = candidate(parameters)
            likelihood, of_power, expected = at.likelihood_and_sums(classes, weights)
            of_biases = steps * (directions.T @ (counts - expected - precision * at.biases))
            score = np.append(of_power * at.power * step, of_biases)
            return precision @ at.biases**2 / 2 - likelihood, -score

        start = np.append(np.log(self.power) / step, 0 * steps)
        most = np.log(_GREATEST_POWER) / step
        bounds = [(-most, most)] + [(None, None)] * len(steps)
        return candidate(scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-13).x)

    def likelihood_and_sums(self, classes: Classes, weights: Array) -> tuple[float, float, Array]:
        """The log-likelihood, its derivative in the power, and each class's expected count."""
        likelihood, of_power, expected = 0.0, 0.0, np.zeros(len(classes.p))
        for block in row_blocks(len(weights), len(classes.p)):
            logs, repaired, log_total = self._softmax(classes.p[:, block])
            truth, weight = classes.truth[block], weights[block]
            observed = logs[truth, np.arange(len(truth))]
            likelihood += float(weight @ (self.power * observed + self.biases[truth] - log_total))
            of_power += float(weight @ (observed - np.einsum("ij,ij->j", repaired, logs)))
            expected += repaired @ weight
        return likelihood, of_power, expected

    def apply(self, p: Array) -> Array:
        """`p` has a row for each class, and so has the result."""
        repaired = np.empty_like(p)
        for block in row_blocks(p.shape[1], len(p)):
            repaired[:, block] = strictly_inside(self._softmax(p[:, block])[1])
        return repaired

    def __call__(self, p: Any, X: Any) -> Array:
        return self.in_order_of(p).apply(checked_matrix(p)).T

    def in_order_of(self, p: Any) -> "ClassMap":
        """With its biases in the order of the columns of a user's new predictions."""
        if as_array(p, "p").shape[1:] != self.biases.shape:
            raise InputError(f"p must have a column for each of the {len(self.biases)} classes.")
        order = np.argsort(columns_of(self.labels, p)) if self.labels else slice(None)
        return replace(self, biases=self.biases[order])

    def _softmax(self, p: Array) -> tuple[Array, Array, Array]:
        """The logs of p, the repaired p, and the log of the denominator of each column."""
        logs = np.log(np.maximum(p, self.floor or 1e-300))
        logits = self.power * logs + self.biases[:, None]
        top = logits.max(axis=0)
        raised = np.exp(np.subtract(logits, top, out=logits), out=logits)
        total = raised.sum(axis=0)
        return logs, np.divide(raised, total, out=raised), np.log(total) + top
