"""The plugin that offers the built-in tests, bases and repairs."""

from gofkit import Basis, GofTest, Sample, hookimpl
from gofkit.toolkit import Candidate
from gofkit_builtin import binned, covariate, edge, link, pattern, prediction, repairs
from gofkit_builtin.overall import verdict
from gofkit_builtin.scan import declaration as scan

_FAMILIES = (verdict, edge, binned, link, covariate, scan, pattern, prediction)


@hookimpl
def gofkit_bases() -> list[Basis]:
    return edge.BASES


@hookimpl
def gofkit_tests() -> list[GofTest]:
    return [test for family in _FAMILIES for test in family.TESTS]


@hookimpl
def gofkit_repairs(sample: Sample) -> list[Candidate]:
    return repairs.candidates(sample)
