"""The repairs that gofkit proposes."""

from gofkit import Sample
from gofkit.toolkit import Candidate
from gofkit_builtin.repairs import dispersion, maps, terms


def candidates(sample: Sample) -> list[Candidate]:
    return [*maps.candidates(sample), *terms.candidates(sample), *dispersion.candidates(sample)]
