"""Tests of the link function."""

from gofkit_builtin.link import information_matrix, stukel, stute_zhu

TESTS = [*stukel.TESTS, *information_matrix.TESTS, *stute_zhu.TESTS]
