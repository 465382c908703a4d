"""The plugin that offers the built-in tests and bases."""

from gofkit import Basis, GofTest, hookimpl
from gofkit_builtin import (
    bagoft,
    binned,
    clusters,
    covariate_terms,
    cumulative,
    edge,
    ehl,
    giviti,
    le_cessie,
    link,
    moments,
    patterns,
    projection,
    redrawn,
)
from gofkit_builtin.overall import verdict

_MODULES = (
    verdict,
    edge,
    binned,
    link,
    clusters,
    covariate_terms,
    le_cessie,
    projection,
    bagoft,
    patterns,
    moments,
    giviti,
    cumulative,
    redrawn,
    ehl,
)


@hookimpl
def gofkit_bases() -> list[Basis]:
    return edge.BASES


@hookimpl
def gofkit_tests() -> list[GofTest]:
    return [test for module in _MODULES for test in module.TESTS]
