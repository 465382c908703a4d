"""One temperature for all classes: each row's probabilities to a power, added up to 1 again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._repair.maps import inside
from gofkit._rows.columns import as_array
from gofkit._sample.classes import checked_matrix

_START_ROWS = 2000


@dataclass(frozen=True)
class Temperature:
    """`power` is one over the temperature. A probability of 0 counts as `floor`."""

    power: float
    floor: float
    columns: int

    @classmethod
    def fit(cls, p: Array, truth: Array, weights: Array) -> tuple["Temperature", float, float]:
        """With the deviance that it removes, and the part of that which the floor does not.

        `p` has a row for each class.
        """
        floor = float(np.min(p, where=p > 0, initial=1)) / 2 if p.min() <= 0 else 0.0
        step = max(len(truth) // _START_ROWS, 1)
        power = _newton(p[:, ::step], truth[::step], weights[::step], floor, 1.0)[0]
        power, likelihood = _newton(p, truth, weights, floor, power)
        own = p[truth, np.arange(len(truth))]
        before = weights @ np.log(np.where(own > 0, own, np.finfo(float).eps))
        floored = weights @ np.log(np.maximum(own, floor))
        gain, own_gain = 2 * float(likelihood - before), 2 * float(likelihood - floored)
        return cls(power, floor, len(p)), gain, own_gain

    def apply(self, p: Array) -> Array:
        """`p` has a row for each class, and so has the result."""
        mended = np.empty_like(p)
        for block in row_blocks(p.shape[1], len(p)):
            mended[:, block] = inside(_tempered(_logs(p[:, block], self.floor), self.power)[0])
        return mended

    def __call__(self, p: Any, X: Any) -> Array:
        if as_array(p, "p").shape[1:] != (self.columns,):
            raise InputError(f"p must have a column for each of the {self.columns} classes.")
        return self.apply(checked_matrix(p)).T


def _logs(p: Array, floor: float) -> Array:
    return np.log(np.maximum(p, floor or 1e-300))


def _tempered(logs: Array, power: float) -> tuple[Array, Array]:
    """The probabilities, and the log of what each column added up to."""
    raised = logs * power
    top = raised.max(axis=0)
    raised = np.exp(np.subtract(raised, top, out=raised), out=raised)
    total = raised.sum(axis=0)
    return np.divide(raised, total, out=raised), np.log(total) + top


def _newton(
    p: Array, truth: Array, weights: Array, floor: float, power: float
) -> tuple[float, float]:
    """The log-likelihood is concave in the power, so the score's sign brackets its maximum."""
    low, high = 1e-3, 1e3
    for _ in range(60):
        sums = np.zeros(3)
        for block in row_blocks(len(truth), len(p)):
            logs = _logs(p[:, block], floor)
            q, normaliser = _tempered(logs, power)
            own = logs[truth[block], np.arange(logs.shape[1])]
            mean = np.multiply(q, logs, out=q).sum(axis=0)
            terms = power * own - normaliser, own - mean, np.einsum("ij,ij->j", q, logs) - mean**2
            sums += np.array(terms) @ weights[block]
        likelihood, score, information = sums
        step = score / max(information, 1e-300)
        if abs(step) < 1e-5 * power:
            return power + step, likelihood + score * step / 2
        low, high = (power, high) if score > 0 else (low, power)
        is_safe = max(low, power / 4) < power + step < min(high, 4 * power)
        power = power + step if is_safe else (low * high) ** 0.5
    return power, likelihood
