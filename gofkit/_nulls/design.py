"""Chooses the null that fits the way in which the rows were sampled."""

from gofkit._nulls.base import Null
from gofkit._nulls.censored import Censored
from gofkit._nulls.sampled import Sampled


def under_its_design(null: Null, like: Null | None = None) -> Null:
    """A null of the same rows that it is `like` lends its model of the weights, which is slow."""
    if (sampling := null.rows.sampling) is None:
        return null
    if type(like) is Sampled:
        return Sampled(null.rows, null, known_weights=like.weights)
    return (Sampled if sampling.censoring is None else Censored)(null.rows, null)
