"""The null covariance of some scores under sampling weights, and within clusters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.tails import RaoScott, Reference

# By judgement; studies.stress measures the size.
_MOST_RISE = 4


def unit_basis(covariance: Array) -> Array:
    """T with T' covariance T = I, for the directions that have some variance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-13 * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def unit_basis_of_columns(covariance: Array) -> Array:
    """Scaled first, or a column in large units would make the others look like rounding."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    return np.asarray(unit_basis(covariance / np.outer(scale, scale)) / scale[:, None])


def raised_to(observed: Array, expected: Array) -> Array:
    """`expected`, raised to `observed` in each direction where that is larger.

    It serves where the weights that rows would have had are guessed, and may be too light. The rise
    is bounded, so that a gross error cannot pass for noise.
    """
    unit = unit_basis_of_columns(expected)
    ratios, axes = np.linalg.eigh(unit.T @ observed @ unit)
    back = expected @ unit @ axes
    return np.asarray((back * ratios.clip(1, _MOST_RISE)) @ back.T)


@dataclass(frozen=True)
class Spread:
    """Independent rows. `expected` is the covariance that the model and the weights give.

    `sandwich` computes the estimate that R's survey package gives, which no test relies on.
    """

    expected: Array
    sandwich: Callable[[], Array]

    def reference(self, loadings: Array, score: Array) -> Reference:
        """The null of the sum of squares of `score @ loadings`."""
        values = np.maximum(np.linalg.eigvalsh(loadings.T @ self.expected @ loadings)[::-1], 0)
        return Reference(values, values.tolist(), values.sum() ** 2 / (values @ values or 1))

    def chi_square(self, loadings: Array, score: Array) -> float:
        """The statistic of these combinations, with a degree of freedom for each."""
        return float(((score @ self._unit(loadings)) ** 2).sum())

    def variances(self, loadings: Array) -> Array:
        """That of each combination on its own."""
        return _along(loadings, self.expected)

    def _unit(self, loadings: Array) -> Array:
        return loadings @ unit_basis(loadings.T @ self.expected @ loadings)


@dataclass(frozen=True)
class ClusterSpread(Spread):
    """The model's covariance, times the design effect that the clusters show.

    The plain sandwich estimate fails in small samples, as one without events shows no variance. So
    the clusters are asked only by how much they inflate the variance. A test takes four steps:

    1. `_design_effect` estimates that inflation, as a matrix (Rao and Scott 1984).
    2. `_missing_events` adds to it if clusters with events may not have been drawn.
    3. `_balancing_weights` keep a direction with a large design effect from drowning the others.
    4. `RaoScott` gives the tail, and allows for the error of the estimate.

    The first two go beyond the published method. studies.sampling and studies.stress measure the
    size. The *root* of a covariance R'R is the matrix R, which has a row for each cluster.

    Attributes
    ----------
    deviations : ndarray
        The root of the sandwich estimate.
    if_alike : ndarray
        The covariance, were the trials of a cluster perfectly correlated.
    observed : ndarray
        The sum of the single trials' squares: the sandwich, were each trial a cluster.
    in_population : ndarray
        Those squares and their expectation, with the sampling weights taken as frequencies.
    design_df : float
        The degrees of freedom of `deviations`.
    with_events : float
        The effective number of the clusters that hold the rarer outcome.
    """

    deviations: Array
    if_alike: Array
    observed: Array
    in_population: Array
    design_df: float
    with_events: float

    def reference(self, loadings: Array, score: Array) -> Reference:
        """The statistic is given, so nothing is balanced."""
        unit = self._unit(loadings)
        return self._null_of(self._root(unit, score), unit.T @ self.expected @ loadings)

    def chi_square(self, loadings: Array, score: Array) -> float:
        """The chi-square that has the tail of the balanced sum of squares."""
        root = self._root(unit := self._unit(loadings), score)
        weights = _balancing_weights(root, unit.T @ self.if_alike @ unit)
        tail = self._null_of(root, weights).tail(float(((score @ unit @ weights) ** 2).sum()))
        return float(scipy.special.chdtri(loadings.shape[1], max(tail, 1e-300)))

    def variances(self, loadings: Array) -> Array:
        between = _along(loadings, self.deviations.T @ self.deviations)
        effect = between / np.maximum(_along(loadings, self.observed), 1e-300)
        return np.asarray(super().variances(loadings) * effect)

    def _null_of(self, root: Array, weights: Array) -> RaoScott:
        """What the clusters add to the variance is known only from those that have events."""
        added = max(1 - root.shape[1] / max((root**2).sum(), 1e-300), 1e-9)
        return RaoScott.of(root @ weights, min(self.design_df, self.with_events / added**2))

    def _root(self, unit: Array, score: Array) -> Array:
        """That of the null covariance, in directions `unit` to which the model gives variance 1."""
        # Along these axes the single trials are uncorrelated, so each can be treated alone.
        rotation = np.linalg.eigh(unit.T @ self.observed @ unit)[1]
        axes = unit @ rotation
        root = np.vstack([self._design_effect(axes), self._missing_events(axes, score)])
        return np.asarray(root @ rotation.T)

    def _design_effect(self, axes: Array) -> Array:
        """The clusters' deviations, scaled so that their squares add up to the design effect."""
        deviations = self.deviations @ axes
        between = np.maximum((deviations**2).sum(axis=0), 1e-300)
        single = np.maximum(_along(axes, self.observed), 1e-12)
        # Both sums fall when events happen to be few, and their ratio does not.
        ratio = between / single
        # When events happen to be many the ratio is too small, and the products of different trials
        # count at their own size. But no true model has more variance than perfect correlation
        # gives. Without that bound, a gross error in one cluster would pass for noise.
        most = _along(axes, self.if_alike)
        with_products = np.minimum(1 + between - single, most)
        effect = np.where(single > 1, np.maximum(ratio, with_products), ratio)
        # A cluster's own risk multiplies its events. So had they been more, so would its clumps.
        effect += np.maximum(effect - 1, 0) * self._shortfall(axes)
        return np.asarray(deviations * np.sqrt(effect / between))

    def _missing_events(self, axes: Array, score: Array) -> Array:
        """One more row, for a kind of cluster that has events and was not drawn.

        Without such clusters all totals lean one way, and vary little about their mean. To the
        extent that events are missing, this row measures the totals from 0, as a score test does.
        """
        added = (score @ axes * self._shortfall(axes)) ** 2 / self.with_events
        # At most, a cluster with events adds about 1 to a chi-square, or each counts as one trial.
        room = np.maximum(_along(axes, self.if_alike) - 1, 0)
        return np.asarray(np.sign(score @ axes) * np.sqrt(np.minimum(added, room)))

    def _shortfall(self, axes: Array) -> Array:
        """The missing events over those found, up to 1. As sampled, non-events could hide them."""
        found, due = (_along(axes, squares) for squares in self.in_population)
        return np.asarray(np.clip(due / np.maximum(found, 1e-300) - 1, 0, 1))


def _along(directions: Array, covariance: Array) -> Array:
    """The variance in each direction."""
    return np.asarray(np.einsum("ij,ij->j", directions, covariance @ directions))


def _balancing_weights(root: Array, if_alike: Array) -> Array:
    """Weights that give each direction a variance near 1, if the correlation is exchangeable.

    The overall level often has a far larger design effect than any other shape. Inverting the
    estimate would remove that too, but add the noise of all its entries. This working covariance
    (Liang and Zeger 1986) has one unknown, the correlation. If it is wrong, only power is lost.
    """
    most, axes = np.linalg.eigh(if_alike)
    room, found = (most - 1).clip(0), ((root @ axes) ** 2).sum(axis=0) - 1
    correlation = np.clip(found @ room / max(room @ room, 1e-9), 0, 1)
    return np.asarray(axes / np.sqrt(1 + correlation * room))
