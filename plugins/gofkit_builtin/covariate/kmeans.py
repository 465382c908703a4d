"""Weighted k-means whose clusters depend neither on row order nor on how rows were pooled."""

from dataclasses import replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array
from gofkit_builtin.covariate.standardised import Standardised, coordinates

# The clusters are defined by at most so many points, in so many rounds.
_MOST_POINTS = 5000
_MOST_ROUNDS = 50


def cluster(sample: Sample, count: int, standardize: bool, rng: np.random.Generator) -> Array:
    """A label for each row. There are fewer than `count` clusters if the rows take fewer values."""
    # Rounding makes other units and other row orders give the very same numbers.
    points = replace(coordinates(sample, standardize), digits=7 if standardize else None)
    chosen, weights = _representatives(sample, points)
    centres = _lloyd(chosen, weights, _spread_start(chosen, weights, count, rng))
    return np.concatenate([_nearest(points(rows).T, centres) for rows in points.blocks])


def _representatives(sample: Sample, points: Standardised) -> tuple[Array, Array]:
    """The distinct points in sorted order, or an even selection of them if there are many."""
    if sample.n > _MOST_POINTS:
        order, weights = _evenly_spaced(sample, points), None
    else:
        order = np.lexsort(points(slice(None))[::-1])
        weights = sample.trials[order]
    ordered = points(order).T.copy()
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    return ordered[is_new], np.bincount(np.cumsum(is_new) - 1, weights).astype(np.float64)


def _evenly_spaced(sample: Sample, points: Standardised) -> Array:
    """Rows at equal steps of weight along one direction, on which only equal points tie."""
    direction = np.random.default_rng(0).standard_normal(len(points.columns))
    order = np.argsort(np.concatenate([direction @ points(rows) for rows in points.blocks]))
    marks = (np.arange(_MOST_POINTS) + 0.5) * sample.n / _MOST_POINTS
    return order[np.cumsum(sample.trials[order]).searchsorted(marks)]


def _spread_start(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means++ (Arthur and Vassilvitskii 2007)."""
    centres: list[Array] = []
    chance, distance = weights, np.full(len(points), np.inf)
    while len(centres) < count and chance.any():
        cumulative = np.cumsum(chance)
        centres.append(points[cumulative.searchsorted(rng.random() * cumulative[-1], "right")])
        distance = np.minimum(distance, ((points - centres[-1]) ** 2).sum(axis=1))
        chance = weights * distance
    return np.array(centres)


def _lloyd(points: Array, weights: Array, centres: Array) -> Array:
    labels = np.full(len(points), -1)
    for _ in range(_MOST_ROUNDS):
        previous, labels = labels, _nearest(points, centres)
        if np.array_equal(previous, labels):
            break
        members = (labels == np.arange(len(centres))[:, None]) * weights
        mass = members.sum(axis=1, keepdims=True)
        centres = np.divide(members @ points, mass, out=centres, where=mass > 0)
    return centres


def _nearest(points: Array, centres: Array) -> Array:
    lengths = (centres**2).sum(axis=1)
    # On a grid a point can be equally near two centres. The nudge settles that, not rounding.
    lengths += 1e-11 * lengths.max() * np.arange(len(centres))
    closeness = (2 * centres) @ points.T
    closeness -= lengths[:, None]
    # argmax would take the points one at a time.
    labels = np.arange(len(centres), dtype=np.min_scalar_type(len(centres)))[:, None]
    return np.asarray((labels * (closeness == closeness.max(axis=0))).max(axis=0))
