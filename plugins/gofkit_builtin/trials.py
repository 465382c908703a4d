"""Avoids building an array of ones for a long sample that has one trial in each row."""

from gofkit import Sample
from gofkit.toolkit import Array


def unless_single(sample: Sample) -> Array | None:
    """The trials of each row, or None if each has one."""
    return None if sample.independent and sample.n == len(sample) else sample.trials
