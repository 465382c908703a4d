"""Squares and products of the standardised covariates, for score tests to add."""

from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, SingleScores, encode, join_notes
from gofkit_builtin.covariate.standardised import Standardised, Weights

# A covariate is swamped by its extremes if the middle half of its distinct values spans less than
# this share of its standard deviation. By judgement.
_SLIVER = 0.005


@dataclass(frozen=True)
class Terms:
    """Term j is the product of the factors `left[j]` and `right[j]`; -1 stands for a constant."""

    names: list[str]
    factors: Standardised
    clip: float
    left: Array
    right: Array
    possible: int
    swamped: list[str]

    def columns(self, rows: slice, out: Array | None = None) -> Array:
        """`out` has a row for each term."""
        block = self.factors(rows)
        factors = [*np.clip(block, -self.clip, self.clip, out=block), 1.0]
        out = np.empty((len(self.names), block.shape[1])) if out is None else out
        for term, i, j in zip(out, self.left.tolist(), self.right.tolist(), strict=True):
            np.multiply(factors[i], factors[j], out=term)
        return out.T

    @property
    def note(self) -> str:
        left_out = (
            f"Of {self.possible:,} covariate terms, the {len(self.names)} of the covariates most "
            "correlated with the predictions were examined."
        )
        return join_notes(left_out * (len(self.names) < self.possible), self.note_on_extremes)

    @property
    def note_on_extremes(self) -> str:
        return (
            f"Extreme values in {', '.join(self.swamped)} hide the other values from the squares "
            "and products. Replace a code such as 99999 with NaN, and take the log of a long tail."
        ) * bool(self.swamped)


def quadratic_terms(
    sample: Sample, most: int, weights: Weights, *, linear: bool = False, clip: float = np.inf
) -> Terms:
    """At most `most` terms. They are chosen without a look at the residuals."""
    encoded = [
        (owner, name, values)
        for owner, covariate in enumerate(sample.covariates)
        for name, values in encode([covariate], sample.trials, sample.p)
    ]
    owners = np.array([-1] + [owner for owner, _, _ in encoded])
    labels = ["", *(name for _, name, _ in encoded)]
    factors = Standardised.of([values for _, _, values in encoded], weights)
    two_valued = np.array([True, *map(_is_two_valued, factors.columns)])
    is_term = np.full(len(labels), linear)
    is_term[0] = False
    if linear and sample.training:
        # The model has usually absorbed the linear terms, but a covariate may be outside it.
        is_term[1:] = [sample.covariates[j].name not in sample.in_design for j in owners[1:]]
        if len(doubtful := np.flatnonzero(is_term)):
            some = factors.only(doubtful - 1)
            is_term[doubtful] = SingleScores(sample, lambda rows: some(rows).T).unabsorbed > 1e-3

    strength = np.ones(len(labels))
    if len(labels) * (len(labels) + 1) // 2 > most:  # Else there is room for every term.
        strength[1:] = _strength(sample, factors, weights, clip)
    strength[0] = 2  # The constant's products are the linear terms, which come first.
    candidates = np.sort(np.argsort(-strength, kind="stable")[: most + 1])
    left, right = (candidates[side] for side in np.triu_indices(len(candidates)))
    valid = np.where(left == right, ~two_valued[left], owners[left] != owners[right])
    valid &= (left > 0) | is_term[right]
    left, right = left[valid], right[valid]
    chosen = np.sort(np.argsort(-strength[left] * strength[right], kind="stable")[:most])
    left, right = left[chosen], right[chosen]

    sizes = np.bincount(owners[1:])
    possible = (sizes.sum() ** 2 - sizes @ sizes) // 2 + (~two_valued).sum() + is_term.sum()
    names = [
        f"{labels[i]}^2" if i == j else f"{labels[i]}:{labels[j]}" if i else labels[j]
        for i, j in zip(left, right, strict=True)
    ]
    used = np.union1d(left[left > 0], np.append(right, 1))
    first, second = (np.where(side > 0, used.searchsorted(side), -1) for side in (left, right))
    probed = sample.subsample("the check for extreme codes")
    swamped = [labels[j] for j in used if not two_valued[j] and _is_swamped(factors, j - 1, probed)]
    return Terms(names, factors.only(used - 1), clip, first, second, int(possible), swamped)


def _is_two_valued(values: Array) -> bool:
    return all(((v == v.min()) | (v == v.max())).all() for v in (values[:100], values))


def _is_swamped(factors: Standardised, column: int, rows: Array) -> bool:
    distinct = np.unique(factors.columns[column][rows])
    outer = len(distinct) // 4
    middle_half = distinct[-1 - outer] - distinct[outer]
    return bool(outer and middle_half < _SLIVER * factors.deviation[column])


def _strength(sample: Sample, factors: Standardised, weights: Weights, clip: float) -> Array:
    """How closely each factor follows the predictions, on a scale from 0.01 to about 1."""
    # The first row's index stands in for the mean, until that is known.
    origin = sample.block(slice(1)).linear_predictor[0]
    sums, totals = np.zeros((len(factors.columns), 2)), np.zeros(2)
    for rows in factors.blocks:
        block, weight = factors(rows), weights(rows)
        both = np.array([weight, weight * (sample.block(rows).linear_predictor - origin)])
        sums += np.clip(block, -clip, clip, out=block) @ both.T
        totals += both.sum(axis=1)
    strength = abs(sums[:, 1] - sums[:, 0] * (totals[1] / totals[0]))
    return np.asarray(np.round(strength / max(strength.max(), 1e-6 * totals[0]), 8) + 0.01)
