"""Spline bases."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gofkit.toolkit import Array


def natural_spline(x: Array, knots: Array) -> Array:
    """x and the truncated cubics that are linear beyond the outer knots."""
    width = knots[-1] - knots[0]
    x, knots = (x - knots[0]) / width, (knots - knots[0]) / width
    # Past the last knot, where the cubes cancel, write the straight line out.
    inside, reach = np.minimum(x, 1), (1 - knots[:-1])[:, None]
    past = inside - knots[:-1, None]
    cubics = np.square(np.maximum(past, 0, out=past))
    cubics *= past
    cubics *= 1 / reach
    columns = np.empty_like(cubics)
    columns[0] = x
    np.subtract(cubics[:-1], cubics[-1], out=columns[1:])
    columns[1:] += 3 * (reach[:-1] - reach[-1]) * (x - inside)
    return np.asarray(columns.T)


def nonlinear_part(x: Array, knots: Array) -> Array:
    """What a natural cubic spline adds to a line: each column is 1 at one inner knot, and 0 at
    the other knots. These are the columns of `formula`.
    """
    weights = _cardinal_weights(tuple(knots.tolist()))
    columns = weights[1:].T @ natural_spline(x, knots).T
    columns += weights[0][:, None]
    return np.asarray(columns.T)


@lru_cache(maxsize=512)
def _cardinal_weights(knots: tuple[float, ...]) -> Array:
    at_knots = natural_spline(np.array(knots), np.array(knots))
    return np.linalg.inv(np.column_stack([np.ones(len(knots)), at_knots]))[:, 1:-1]


def formula(variable: str, knots: Array) -> str:
    """patsy's spline without its line, so that the model keeps its own terms and its full rank."""
    return f"cr({variable}, {_places(knots, 10)}, {zero_at_the_ends(len(knots))})"


def zero_at_the_ends(knots: int) -> str:
    """Each column of patsy's plain spline is 1 at one knot, so this leaves out the line."""
    ends = [[int(j == end) for j in range(knots)] for end in (0, knots - 1)]
    return f"constraints={str(ends).replace(' ', '')}"


def whole_formula(variable: str, knots: Array, by_df: bool) -> str:
    """patsy's spline with its line. `by_df` leaves the places of the knots to patsy."""
    places = f"df={len(knots) - 1}" if by_df else _places(knots, 5)
    return f"cr({variable}, {places}, constraints='center')"


def _places(knots: Array, digits: int) -> str:
    """With so many digits of the knots' range."""
    decimals = digits - math.ceil(math.log10(np.diff(knots).min() * len(knots)))
    low, *inner, high = (f"{round(knot, decimals):.12g}" for knot in knots.tolist())
    return f"knots=[{', '.join(inner)}], lower_bound={low}, upper_bound={high}"


def written_bends(knots: Array) -> list[dict[str, Any]]:
    """The columns of `nonlinear_part`, as functions of a saved repair."""
    return [
        {"function": "natural_spline", "knots": knots.tolist(), "values": values}
        for values in np.eye(len(knots))[1:-1].tolist()
    ]


def rising(x: Array, knots: Array) -> Array:
    """Columns whose coefficients are the slopes at the knots. The slope is linear between knots
    and constant beyond them, so the curve rises if no coefficient is negative.
    """
    widths = np.diff(knots)[:, None]
    share = np.clip((x - knots[:-1, None]) / widths, 0, 1)
    columns = np.zeros((len(knots), len(x)))
    columns[1:] += widths * share * share / 2
    columns[:-1] += widths * share * (1 - share / 2)
    columns[0] += np.minimum(x - knots[0], 0)
    columns[-1] += np.maximum(x - knots[-1], 0)
    return np.asarray(columns.T)
