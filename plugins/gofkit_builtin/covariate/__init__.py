"""Tests that look for misfit in the space of the covariates."""

from gofkit_builtin.covariate import added_terms, bagoft, clusters, le_cessie, projection

TESTS = [*clusters.TESTS, *added_terms.TESTS, *le_cessie.TESTS, *projection.TESTS, *bagoft.TESTS]
