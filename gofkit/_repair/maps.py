"""A fitted repair as a function of new predictions and covariates."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._numerics.arrays import EPSILON, Array
from gofkit._numerics.design import side_by_side
from gofkit._numerics.links import expit, logit
from gofkit._rows import columns, outcome
from gofkit._rows.readings import Reading, read_new
from gofkit._types.candidate import Columns
from gofkit._utils.errors import GofkitWarning, InputError


def strictly_inside(p: Array) -> Array:
    """p, moved off exactly 0 and 1."""
    return np.clip(p, 1e-300, 1 - EPSILON / 2)


@dataclass(frozen=True)
class Ends:
    """The log-odds that stand in for predictions of exactly 0 and 1, or infinity if none occurred.

    They lie just outside those of the other predictions. A map can then move each end farther out.
    """

    lowest: float
    highest: float

    @classmethod
    def of(cls, p: Array) -> "Ends":
        others = p[(p > 0) & (p < 1)]
        low, high = logit(np.array([others.min(), others.max()])).tolist()
        return cls(low - 0.5 if p.min() <= 0 else -np.inf, high + 0.5 if p.max() >= 1 else np.inf)

    def log_odds(self, p: Array) -> Array:
        eta = logit(strictly_inside(p))
        for end, place in ((p <= 0, self.lowest), (p >= 1, self.highest)):
            eta[end] = place if np.isfinite(place) else eta[end]
        return eta

    def indicators(self, p: Array) -> list[Array]:
        """A column for each end, signed so that a positive coefficient moves it outwards."""
        return [-1.0 * (p <= 0), 1.0 * (p >= 1)]


@dataclass(frozen=True, eq=False)
class Part:
    """The columns of one step of a repair, and the covariates that they read."""

    columns: Columns
    reads: tuple[str, ...]
    width: int
    rising: bool = False


@dataclass(frozen=True, eq=False)
class Joined:
    """The columns of several steps, side by side."""

    parts: tuple[Part, ...]

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        each = (part.columns(index, {k: values[k] for k in part.reads}) for part in self.parts)
        blocks = (np.asarray(block, np.float64).reshape(len(index), -1) for block in each)
        return side_by_side(np.empty((len(index), 0)), *blocks)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """New log-odds: `weights` times 1, logit p, the two ends' indicators, and the `columns`.

    A row with an unknown level or a missing value gets the `means` of each step that reads it.
    The new log-odds go beyond the `limits` only as far as the old ones did.
    """

    columns: Columns | None
    ends: Ends
    weights: Array
    means: Array
    limits: tuple[float, float] = (-700.0, 700.0)

    def __call__(
        self, p: Array, values: Mapping[str, Array], unknown: Mapping[str, Array]
    ) -> Array:
        """The repaired p. `unknown` marks the rows where each covariate is unknown.

        A new p may be more extreme than any that was fitted. Its result is then held between that
        of the most extreme p fitted, and that of exactly 0 or 1.
        """
        repaired, index = self._map(p, values, unknown), self.ends.log_odds(p)
        low, high = self.ends.lowest, self.ends.highest
        for end, place, beyond in ((0.0, low, index < low), (1.0, high, index > high)):
            if beyond.any():
                at_extreme = self._map(expit(np.full(len(p), place)), values, unknown)
                at_end = self._map(np.full(len(p), end), values, unknown)
                held = np.clip(repaired, *np.sort([at_extreme, at_end], axis=0))
                repaired = np.where(beyond, held, repaired)
        return self.held(repaired, index)

    def held(self, log_odds: Array, index: Array) -> Array:
        """The probabilities of these new log-odds, within the limits."""
        low, high = self.limits
        return expit(np.clip(log_odds, np.minimum(index, low), np.maximum(index, high)))

    def _map(self, p: Array, values: Mapping[str, Array], unknown: Mapping[str, Array]) -> Array:
        index, parts = self.ends.log_odds(p), self.parts(tuple(values))
        added, first = Joined(parts)(index, values), 0
        for part in parts:
            own, first = slice(first, first + part.width), first + part.width
            for name in part.reads:
                added[unknown[name], own] = self.means[own]
        design = np.column_stack([np.ones(len(p)), index, *self.ends.indicators(p), added])
        return np.asarray(design @ self.weights)

    def parts(self, reads: tuple[str, ...]) -> tuple[Part, ...]:
        """Those of its steps. `reads` are all the covariates of the repair."""
        assert self.columns is not None
        if isinstance(self.columns, Joined):
            return self.columns.parts
        return (Part(self.columns, reads, len(self.means)),) * bool(len(self.means))

    def coefficients(self, names: Sequence[str], reads: Sequence[str] = ()) -> dict[str, float]:
        """The weights by the names of their terms. At p = 0 or 1, those in logit p count as 0."""
        intercept, slope, at_zero, at_one, *added = self.weights.tolist()
        found = {"intercept": intercept, "logit p": slope} if slope else {"intercept": intercept}
        for end, place, shift in ((0, self.ends.lowest, -at_zero), (1, self.ends.highest, at_one)):
            if np.isfinite(place):
                curves = [
                    np.zeros(part.width) if part.reads else part.columns(np.array([place]), {})
                    for part in self.parts(tuple(reads))
                ]
                bend = np.concatenate([[], *map(np.ravel, curves)]) @ added
                found[f"p = {end}"] = slope * place + shift + float(bend)
        names = names or [f"column {j + 1}" for j in range(len(added))]
        for name, weight in zip(names, added, strict=True):  # Two steps may share a column.
            found[name] = found.get(name, 0.0) + weight
        return found


@dataclass(frozen=True, eq=False)
class Blend:
    """Moves each prediction by only a `share` of the way to where `mapping` would put it."""

    mapping: Callable[[Array], Array]
    share: float

    def __call__(self, p: Array) -> Array:
        return np.asarray(p + self.share * (np.ravel(self.mapping(p)) - p))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Checks new input as `run` does, and applies a linear map or a plugin's own."""

    map: LinearMap | Callable[[Array], Array]
    readings: Mapping[str, Reading]
    # A repair from sums does not know it.
    event_column: outcome.EventColumn | None = None

    def __call__(self, p: Any, X: Any) -> Array:
        given = outcome.prediction_columns(np.atleast_1d(p) if np.isscalar(p) else p)
        if not len(given):
            return np.empty(0)
        if (missing := columns.missing_rows(given)) is not None:
            raise InputError(f"p is missing at position {missing.argmax()}. Leave out those rows.")
        if given.ndim == 2 and self.event_column is None:
            raise InputError("p has two columns. Pass only that of the event which was tested.")
        column = self.event_column.among(p) if self.event_column and given.ndim == 2 else 1
        checked = outcome.probabilities(given, column)[0]
        if not isinstance(self.map, LinearMap):
            return strictly_inside(np.asarray(self.map(checked), np.float64))
        values: dict[str, Array] = {}
        unknown: dict[str, Array] = {}
        if self.readings:
            if X is None:
                raise InputError(f"This repair reads {list(self.readings)}. Pass X as well as p.")
            X = columns.as_frame(X, "X") if isinstance(X, dict) else X
            columns.check_alignment({"p": p if np.ndim(p) else checked, "X": X})
            values, unknown = read_new(self.readings, X)
        if names := [name for name, rows in unknown.items() if rows.any()]:
            count = np.any([unknown[name] for name in names], axis=0).sum()
            warnings.warn(
                f"{count:,} rows have a level or a gap in {names} that the repair has not seen, "
                "or lie beyond its dates or codes. They get its average effect.",
                GofkitWarning,
                stacklevel=3,
            )
        return strictly_inside(self.map(checked, values, unknown))
