"""The repairs that gofkit proposes."""

from gofkit import Sample
from gofkit.toolkit import Candidate
from gofkit_builtin.repairs import maps, terms


def candidates(sample: Sample) -> list[Candidate]:
    return [*maps.candidates(sample), *terms.candidates(sample), *maps.overdispersion(sample)]
