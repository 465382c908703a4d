"""Chooses the null that fits the way in which the rows were sampled."""

from gofkit._nulls.base import Null
from gofkit._nulls.censored import Censored
from gofkit._nulls.sampled import Sampled


def under_its_design(null: Null) -> Null:
    if (sampling := null.rows.sampling) is None:
        return null
    return (Sampled if sampling.censoring is None else Censored)(null.rows, null)
