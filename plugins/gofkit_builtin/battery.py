"""The plugin that offers the built-in tests and bases."""

from gofkit import Basis, GofTest, hookimpl
from gofkit_builtin import binned, covariate, edge, link, pattern, prediction
from gofkit_builtin.overall import verdict

_FAMILIES = (verdict, edge, binned, link, covariate, pattern, prediction)


@hookimpl
def gofkit_bases() -> list[Basis]:
    return edge.BASES


@hookimpl
def gofkit_tests() -> list[GofTest]:
    return [test for family in _FAMILIES for test in family.TESTS]
