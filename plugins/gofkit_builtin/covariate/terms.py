"""Squares and products of the standardised covariates, for score tests to add."""

from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Scores, encode, weighted_moments


@dataclass(frozen=True)
class Terms:
    """Term j is the product of the rows `left[j]` and `right[j]` of `factors`."""

    names: list[str]
    factors: Array
    left: Array
    right: Array
    possible: int

    def columns(self, rows: slice) -> Array:
        factors = self.factors[:, rows]
        return (factors[self.left] * factors[self.right]).T

    @property
    def note(self) -> str:
        if len(self.names) == self.possible:
            return ""
        return (
            f"Of {self.possible:,} covariate terms, the {len(self.names)} of the covariates most "
            "correlated with the predictions were examined."
        )


def quadratic_terms(
    sample: Sample, most: int, weights: Array, *, linear: bool = False, clip: float = np.inf
) -> Terms:
    """At most `most` terms. They are chosen without a look at the residuals."""
    encoded = [
        (owner, name, values)
        for owner, covariate in enumerate(sample.covariates)
        for name, values in encode([covariate], sample.trials)
    ]
    owners = np.array([-1] + [owner for owner, _, _ in encoded])
    labels = ["", *(name for _, name, _ in encoded)]
    factors = np.array([np.ones(len(sample)), *(values for _, _, values in encoded)])
    two_valued = np.array([((row == row.min()) | (row == row.max())).all() for row in factors])
    mean, deviation = weighted_moments(factors[1:].T, weights)
    factors[1:] -= mean[:, None]
    factors[1:] /= np.maximum(deviation, 1e-300)[:, None]
    # The model has usually absorbed the linear terms, but a covariate may be outside it.
    is_term = np.full(len(factors), linear)
    if linear and sample.training:
        is_term = Scores(sample, factors.T).unabsorbed > 1e-3
    is_term[0] = False
    np.clip(factors, -clip, clip, out=factors)

    eta = sample.linear_predictor
    strength = abs(factors @ (weights * (eta - weights @ eta / weights.sum())))
    strength = np.round(strength / max(strength[1:].max(), 1e-6 * weights.sum()), 8) + 0.01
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
    return Terms(names, factors, left, right, int(possible))
