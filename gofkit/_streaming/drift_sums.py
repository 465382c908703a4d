"""The sums over some batches from which a drift is estimated."""

from typing import NamedTuple

import numpy as np

from gofkit._numerics.arrays import Array

# The length of the vector that holds one set of sums.
WIDTH = 15


class DriftSums(NamedTuple):
    """`score` and `information` are those of a drift's level, slope and quadratic.

    The monitor stores the sums as one vector, so that batches add up and can be saved. The fields
    have a leading axis if several such vectors were unpacked at once.
    """

    trials: Array
    events: Array
    expected: Array
    score: Array
    information: Array

    @classmethod
    def unpacked(cls, vectors: Array) -> "DriftSums":
        trials, events, expected = np.moveaxis(vectors[..., :3], -1, 0)
        information = vectors[..., 6:].reshape(*vectors.shape[:-1], 3, 3)
        return cls(trials, events, expected, vectors[..., 3:6], information)

    def packed(self) -> Array:
        return np.concatenate([np.ravel(field) for field in self])
