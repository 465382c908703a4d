"""The null covariance of some scores under sampling weights, and within clusters."""

from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.rao_scott import RaoScott
from gofkit._numerics.tails import Reference


def unit_basis(covariance: Array) -> Array:
    """T with T' covariance T = I, for the directions that have some variance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-13 * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


@dataclass(frozen=True)
class Spread:
    """Independent rows. `expected` is the covariance that the model and the weights give."""

    expected: Array

    def reference(self, loadings: Array, score: Array) -> Reference:
        """The null of the sum of squares of `score @ loadings`."""
        values = np.maximum(np.linalg.eigvalsh(loadings.T @ self.expected @ loadings)[::-1], 0)
        return Reference(values, values.tolist(), values.sum() ** 2 / (values @ values or 1))

    def chi_square(self, loadings: Array, score: Array) -> float:
        """The statistic of these combinations, with a degree of freedom for each."""
        return float(((score @ self._unit(loadings)) ** 2).sum())

    def variances(self, loadings: Array) -> Array:
        """That of each combination on its own."""
        return np.asarray(np.einsum("ij,ij->j", loadings, self.expected @ loadings))

    def _unit(self, loadings: Array) -> Array:
        return loadings @ unit_basis(loadings.T @ self.expected @ loadings)


@dataclass(frozen=True)
class ClusterSpread(Spread):
    """The model's covariance, times the design effect that the clusters show.

    That effect is the covariance D'D of the clusters' `deviations`, over the sum of the single
    trials' squares, `observed`. Both fall when events are few, so their ratio does not.
    `in_population` has those squares and their expectation with the weights taken as frequencies.
    `share_with_events` is the share of the clusters that hold the rarer outcome.
    """

    observed: Array
    in_population: Array
    deviations: Array
    design_df: int
    share_with_events: float

    def reference(self, loadings: Array, score: Array) -> Reference:
        unit = self._unit(loadings)
        back = unit.T @ self.expected @ loadings
        return RaoScott.of(self._scaled(unit, score) @ back, self.design_df)

    def chi_square(self, loadings: Array, score: Array) -> float:
        unit = self._unit(loadings)
        whitener, deviations = _whitened(self._scaled(unit, score))
        statistic = float(((score @ unit @ whitener) ** 2).sum())
        tail = RaoScott.of(deviations, self.design_df).tail(statistic)
        return float(scipy.special.chdtri(loadings.shape[1], max(tail, 1e-300)))

    def variances(self, loadings: Array) -> Array:
        observed = np.einsum("ij,ij->j", loadings, self.observed @ loadings)
        between = np.einsum("ij,ij->j", loadings, self.deviations.T @ self.deviations @ loadings)
        return np.asarray(super().variances(loadings) * between / np.maximum(observed, 1e-300))

    def _scaled(self, unit: Array, score: Array) -> Array:
        """R, such that R'R is the null covariance in directions that the model gives variance 1."""
        seen, axes = np.linalg.eigh(unit.T @ self.observed @ unit)
        seen = np.maximum(seen, 1e-12)
        along = self.deviations @ (unit @ axes)
        between = np.maximum(np.einsum("ij,ij->j", along, along), 1e-300)
        # Where the trials vary more than expected, what the clusters add is not scaled down.
        factor = np.maximum(1 / seen, np.where(seen > 1, 1 + (1 - seen) / between, 0))
        scaled = (along * np.sqrt(factor)) @ axes.T
        # Events that are missing may lie in a kind of cluster that was not drawn. The last row
        # makes the test that of the totals about 0, in place of their mean, for that shortfall.
        # Its bound lets each cluster that has events add about 1 to a chi-square.
        # Heavy non-events would hide it, so it is measured in the population.
        found, due = np.einsum("ij,kij->kj", unit @ axes, self.in_population @ unit @ axes)
        shortfall = np.clip(
            due / np.maximum(found, 1e-300) - 1, 0, 1 / max(self.share_with_events, 1e-12)
        )
        unseen = (score @ unit @ axes * np.sqrt(shortfall / self.design_df)) @ axes.T
        return np.vstack([scaled, unseen])


def _whitened(deviations: Array) -> tuple[Array, Array]:
    """Weights that keep a direction with a large design effect from drowning the others.

    They invert the covariance, after the shrinkage of Ledoit and Wolf (2004). The second result has
    the weighted deviations, each as large as if it had had no part in the weights.
    """
    values, vectors = np.linalg.eigh(deviations.T @ deviations)
    sizes, mean = np.einsum("ij,ij->i", deviations, deviations), max(values.mean(), 1e-300)
    noise, apart = sizes @ sizes - values @ values / len(sizes), ((values - mean) ** 2).sum()
    kept = 1 - max(noise / apart, 1e-6) if apart > max(noise, 0) else 0.0
    whitener = vectors / np.sqrt(kept * values.clip(0) + (1 - kept) * mean)
    weighted = deviations @ whitener
    own_part = kept * np.einsum("ij,ij->i", weighted, weighted)
    return whitener, weighted / np.sqrt(np.maximum(1 - own_part, 1e-6))[:, None]
