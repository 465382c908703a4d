"""The function behind `Repair.predict` as plain data, and back. docs/saving.md has the format."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._repair.class_map import ClassMap
from gofkit._repair.maps import Blend, Ends, Joined, LinearMap, Part, Predictor
from gofkit._rows.outcome import EventColumn
from gofkit._rows.readings import Reading, as_text, kind_of
from gofkit._types.terms import Interpolation, TermColumns
from gofkit._utils.errors import InputError, PluginError
from gofkit._utils.extras import pd

Map: TypeAlias = Predictor | ClassMap
# Gives the data that describe a candidate's `columns` or `mapping`, or else that function itself.
Describe: TypeAlias = Callable[[Any], Any]
_PROBES = 500
_LISTS = "steps parts reads columns factors apply range levels other_labels knots values slopes"
_FLAT_LISTS = ("levels", "labels", "other_labels", "biases")
# What some keys of a saved repair must hold. Other values would go unnoticed until it is used.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(_LISTS.split(), list),
    **dict.fromkeys(["event", "zero", "one"], dict | None),
    **dict.fromkeys(["kind", "change", "column"], str),
    **dict.fromkeys(["label", "entry"], str | int | float),
    "gain": int | float | None,
}


def write_map(fitted: Map) -> dict[str, Any]:
    """The map for JSON. A plugin may describe its function wrongly, so the result is checked."""
    written = describe_map(fitted, _as_data)
    try:
        copy = _on_probes(read_map(written))
    except (KeyError, TypeError, ValueError) as error:
        raise PluginError(f"The as_data() of this repair is not valid: {error!r}.") from error
    if not np.allclose(copy, _on_probes(fitted), rtol=1e-6):
        raise PluginError("The as_data() of this repair does not describe what it computes.")
    return written


def write_map_for_pickle(fitted: Map) -> dict[str, Any]:
    """The same, but a function with no description, or a wrong one, is held under "function"."""
    try:
        return write_map(fitted)
    except (InputError, PluginError):
        ours = TermColumns | Interpolation
        return describe_map(fitted, lambda f: f.as_data() if isinstance(f, ours) else f)


def describe_map(fitted: Map, describe: Describe) -> dict[str, Any]:
    if isinstance(fitted, ClassMap):
        numbers = {"power": fitted.power, "floor": fitted.floor, "biases": fitted.biases.tolist()}
        labels = fitted.labels and list(map(_label, fitted.labels))
        return {"type": "classes", **numbers, "labels": labels}
    if isinstance(fitted.map, LinearMap):
        written = _of_linear_map(fitted.map, fitted.readings, describe)
    else:
        written = _of_mapping(fitted.map, describe)
    if (event := fitted.event_column) is not None:
        *others, label = map(_label, event.labels)
        written["event"] = {"label": label, "other_labels": others, "position": event.position}
    return written


def check_types(value: Any, key: str = "") -> None:
    """It raises ValueError if a saved value has the wrong type, or is a number out of range."""
    is_huge = isinstance(value, int | float) and not abs(value) < 1e300
    if is_huge or not isinstance(value, _TYPES.get(key, object)):
        raise ValueError(f"it has {value!r:.30} under {key or 'some key'!r}")
    if isinstance(value, dict):
        for name, inner in value.items():
            check_types(inner, "" if key in ("coefficients", "covariates") else name)
    elif isinstance(value, list):
        for inner in value:
            check_types(inner, "entry" if key in _FLAT_LISTS else "")


def read_map(written: Mapping[str, Any], is_trusted: bool = False) -> Map:
    """It raises KeyError, TypeError or ValueError if the description is damaged."""
    is_of_classes = written["type"] == "classes"
    fitted = _class_map(written) if is_of_classes else _predictor(written, is_trusted)
    with np.errstate(all="ignore"):
        if not (is_trusted or np.isfinite(_on_probes(fitted)).all()):
            raise ValueError("its map gives no number")
    return fitted


def _class_map(written: Mapping[str, Any]) -> ClassMap:
    biases, labels = np.array(written["biases"], float), written["labels"]
    if biases.any() if labels is None else len(labels) != len(biases):
        raise ValueError("its biases do not match its labels")
    numbers = float(written["power"]), float(written["floor"]), biases
    return ClassMap(*numbers, labels and tuple(labels))


def _predictor(written: Mapping[str, Any], is_trusted: bool) -> Predictor:
    column = None
    if (event := written.get("event")) is not None:
        column = EventColumn((*event["other_labels"], event["label"]), event["position"])
    if written["type"] == "interpolation":
        return Predictor(Interpolation(written["p"], written["repaired"]), {}, column)
    if written["type"] == "function" and is_trusted:
        mapping, share = written["function"], written["share"]
        return Predictor(mapping if share is None else Blend(mapping, share), {}, column)
    if written["type"] != "linear":
        raise ValueError(f"its map has the unknown type {written['type']!r}")
    readings = {k: _reading(v, written["table"]) for k, v in written["covariates"].items()}
    return Predictor(_linear_map(written), readings, column)


def _on_probes(fitted: Map) -> Array:
    """What the map makes of some rows that range over all that it accepts."""
    rng = np.random.default_rng(0)
    if isinstance(fitted, ClassMap):
        return fitted.apply(np.full((len(fitted.biases), 1), 1 / len(fitted.biases)))
    p = rng.beta(0.5, 0.5, _PROBES)
    if not isinstance(fitted.map, LinearMap):
        return np.asarray(fitted.map(p))
    values = {
        name: np.append(rng.uniform(*reading.span, _PROBES - 2), reading.span)
        if reading.span
        else rng.integers(len(reading.labels or (False, True)), size=_PROBES)
        for name, reading in fitted.readings.items()
    }
    return fitted.map(p, values, dict.fromkeys(values, p < 0.01))


def _as_data(function: Any) -> Any:
    if not hasattr(function, "as_data"):
        raise InputError(
            "This repair cannot be written as JSON or SQL: it calls a function that a plugin has "
            "not described with as_data(). Pickle it instead."
        )
    return function.as_data()


def _of_mapping(mapping: Any, describe: Describe) -> dict[str, Any]:
    inner, share = (mapping.mapping, mapping.share) if type(mapping) is Blend else (mapping, None)
    if callable(points := describe(inner)):
        return {"type": "function", "function": inner, "share": share}
    if share is not None:  # The mapping is level beyond its outer points, but the blend is not.
        lacking = int(points["p"][0] > 0), int(points["p"][-1] < 1)
        p = np.pad(points["p"], lacking, constant_values=(0, 1))
        repaired = p + share * (np.pad(points["repaired"], lacking, "edge") - p)
        points = {"p": p.tolist(), "repaired": repaired.clip(0, 1).tolist()}
    return {"type": "interpolation", **points}


def _label(label: Any) -> Any:
    """A label that JSON has no type for goes by its text, as it does in new rows."""
    label = label.item() if isinstance(label, np.generic) else label
    is_plain = isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))
    return label if is_plain else as_text(label)


def _of_linear_map(
    fitted: LinearMap, readings: Mapping[str, Reading], describe: Describe
) -> dict[str, Any]:
    intercept, slope, at_zero, at_one, *added = fitted.weights.tolist()
    ends = {"zero": (fitted.ends.lowest, -at_zero), "one": (fitted.ends.highest, at_one)}
    numbers = iter(zip(added, fitted.means.tolist(), strict=True))
    first = next(iter(readings.values()), None)
    return {
        "type": "linear",
        "intercept": intercept,
        "slope": slope,
        **{
            end: {"index": index, "shift": shift} if math.isfinite(index) else None
            for end, (index, shift) in ends.items()
        },
        "limits": list(fitted.limits),
        "parts": [_of_part(part, numbers, describe) for part in fitted.parts(tuple(readings))],
        "covariates": {name: _of_reading(reading) for name, reading in readings.items()},
        "table": first and {"columns": list(first.header), "by_name": first.named},
    }


def _of_part(
    part: Part, numbers: Iterator[tuple[float, float]], describe: Describe
) -> dict[str, Any]:
    """It takes the coefficient and the mean of each of its columns from `numbers`."""
    held = {}
    if callable(described := describe(part.columns)):
        described, held = [None] * part.width, {"function": part.columns}
    columns = [
        {"coefficient": coefficient, "mean": mean, "factors": factors}
        for factors, (coefficient, mean) in zip(described, numbers, strict=False)
    ]
    return {"reads": list(part.reads), "columns": columns, **held}


def _linear_map(written: Mapping[str, Any]) -> LinearMap:
    parts = tuple(
        Part(
            part.get("function")
            or TermColumns.from_data([own["factors"] for own in part["columns"]]),
            tuple(part["reads"]),
            len(part["columns"]),
        )
        for part in written["parts"]
    )
    columns = [column for part in written["parts"] for column in part["columns"]]
    zero = written["zero"] or {"index": -math.inf, "shift": 0.0}
    one = written["one"] or {"index": math.inf, "shift": 0.0}
    line = written["intercept"], written["slope"], -zero["shift"], one["shift"]
    ends = Ends(float(zero["index"]), float(one["index"]))
    weights = np.array([*line, *(column["coefficient"] for column in columns)], float)
    means = np.array([column["mean"] for column in columns], float)
    limits = _range(written.get("limits", LinearMap.limits))
    return LinearMap(Joined(parts), ends, weights, means, limits)


def _of_reading(reading: Reading) -> dict[str, Any]:
    found: dict[str, Any] = {"column": reading.column}
    if reading.labels is not None:
        return found | {"type": "category", "levels": list(map(_label, reading.labels))}
    if reading.span is None:
        return found | {"type": "gaps"}
    found |= {"type": kind_of(reading.origin), "range": list(reading.span), "fill": reading.filler}
    found["beyond"] = "nearest" if reading.holds_ends else "unknown"
    if found["type"] == "date":
        return found | {"origin": reading.origin.isoformat()}
    return found if reading.origin is None else found | {"origin": reading.origin.total_seconds()}


def _range(ends: Any) -> tuple[float, float]:
    low, high = map(float, ends)
    if not -math.inf < low <= high < math.inf:
        raise ValueError(f"{ends} is no range")
    return low, high


def _reading(written: Mapping[str, Any], table: Mapping[str, Any]) -> Reading:
    place = written["column"], tuple(table["columns"]), table["by_name"]
    if written["column"] not in table["columns"]:
        raise KeyError(written["column"])
    if written["type"] == "category":
        return Reading(*place, labels=tuple(written["levels"]))
    if written["type"] == "gaps":
        return Reading(*place)
    origin: Any = None
    if written["type"] == "date":
        origin = pd.Timestamp(written["origin"], tz="UTC")
    elif written["type"] == "duration":
        origin = pd.Timedelta(seconds=written["origin"])
    elif written["type"] != "number":
        raise ValueError(f"a covariate has the unknown type {written['type']!r}")
    fill = None if written["fill"] is None else float(written["fill"])
    holds_ends = {"nearest": True, "unknown": False}[written.get("beyond", "nearest")]
    return Reading(*place, _range(written["range"]), fill, origin, holds_ends=holds_ends)
