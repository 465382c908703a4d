"""A quadrature rule for convolutions of chi-square densities."""

from functools import cache

import numpy as np

from gofkit.toolkit import Array


@cache
def unit_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1): Gauss-Legendre in the angle u, with x = sin(u)^2.

    The substitution smooths the square-root singularities at both ends.
    """
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angle = (nodes + 1) * np.pi / 4
    return np.sin(angle) ** 2, weights * np.pi / 4 * np.sin(2 * angle)
