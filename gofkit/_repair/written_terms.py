"""The columns of a saved repair, computed from their description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from gofkit._numerics.arrays import Array


def _within(x: Array, above: float | None, at_most: float | None) -> Array:
    return (x > (-np.inf if above is None else above)) & (
        x <= (np.inf if at_most is None else at_most)
    )


def _straight_beyond(curve: Any, x: Array, knots: list[float]) -> Array:
    inside = np.clip(x, knots[0], knots[-1])
    return np.asarray(curve(inside) + curve(inside, 1) * (x - inside))


def _natural_spline(x: Array, knots: list[float], values: list[float]) -> Array:
    curve = scipy.interpolate.CubicSpline(knots, values, bc_type="natural")
    return _straight_beyond(curve, x, knots)


def _ramp(x: Array, knots: list[float], slopes: list[float]) -> Array:
    slope = scipy.interpolate.make_interp_spline(knots, slopes, k=1)
    return _straight_beyond(slope.antiderivative(), x, knots)


_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "add": lambda x, value: x + value,
    "square": lambda x: x * x,
    "log": lambda x: np.log(x),
    "within": _within,
    "equals": lambda x, value, tolerance: abs(x - value) <= tolerance,
    "natural_spline": _natural_spline,
    "ramp": _ramp,
}


@dataclass(frozen=True, eq=False)
class WrittenColumns:
    """Each column is a product of factors, which are functions of a covariate or the index."""

    columns: list[list[dict[str, Any]]]

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        made = np.ones((len(self.columns), len(index)))
        for column, factors in zip(made, self.columns, strict=True):
            for factor in factors:
                x = index if factor["of"] is None else values[factor["of"]]
                for step in factor["apply"]:
                    arguments = {key: value for key, value in step.items() if key != "function"}
                    x = _FUNCTIONS[step["function"]](np.asarray(x, np.float64), **arguments)
                column *= x
        return made.T

    def as_data(self) -> list[list[dict[str, Any]]]:
        return self.columns


@dataclass(frozen=True, eq=False)
class WrittenMapping:
    """Linear between its points, and constant beyond them."""

    p: list[float]
    repaired: list[float]

    def __post_init__(self) -> None:
        if (
            not (np.diff(self.p) >= 0).all()
            or not 0 <= min(self.repaired) <= max(self.repaired) <= 1
        ):
            raise ValueError("the points of its map are out of order, or outside [0, 1]")

    def __call__(self, p: Array) -> Array:
        return np.asarray(np.interp(p, self.p, self.repaired))

    def as_data(self) -> dict[str, list[float]]:
        return {"p": self.p, "repaired": self.repaired}
