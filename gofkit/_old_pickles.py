"""Opens the pickles of release 0.2.0 and before, which name our classes and hold their attributes.

`_old_pickles.txt` lists all that they can name. What has gone from its place gets a stand-in there.
As each object is loaded, its old attributes are turned into a state of `gofkit.pickles`.
"""

import itertools
import json
import math
import re
import sys
from collections.abc import Sequence
from functools import cache, partial, partialmethod
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gofkit._repair.class_map import ClassMap
from gofkit._repair.written_maps import describe_map
from gofkit._report.report import analysis_of
from gofkit._types.findings import TriedRepair
from gofkit._utils.saved import checksum
from gofkit._validation.result import Scored
from gofkit.pickles import KINDS, State, is_ours

_LINES = Path(__file__).with_suffix(".txt").read_text().splitlines()
_NAMES = {module: names for module, *names in map(str.split, _LINES)}
_RENAMED_CLASSES = {
    "ClassesBySubgroup": "grouped report",
    "GofTest": "test",
    "Outcome": "repair selection",
    "Subject": "data set",
    "_Scorer": "scorer",
}
_RENAMED_ATTRIBUTES = {"subject": "data_set", "_subject": "_data_set", "mended": "selection"}


def install() -> None:
    sys.meta_path.insert(0, _Importer())
    for name in _NAMES.keys() & sys.modules.keys():
        _with_stand_ins(sys.modules[name])
    # Today's pickles call `restore`, so only old ones get here.
    for name, kind in KINDS.items():
        kind.cls.__setstate__ = partialmethod(_set_old_state, name)  # type: ignore[attr-defined]


class _Importer:
    """Gives the old modules their stand-ins as they are imported. One that has gone is empty."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _NAMES:
            return None
        specs = (finder.find_spec(name, path) for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, specs), None) or ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec.loader.create_module = lambda spec: _with_stand_ins(ModuleType(spec.name))
        return spec  # type: ignore[no-any-return]

    def exec_module(self, module: ModuleType) -> None:
        """A module that has gone has no code to run."""


def _with_stand_ins(module: ModuleType) -> ModuleType:
    vars(module)["__getattr__"] = partial(_stand_in, module.__name__)
    return module


@cache
def _stand_in(module: str, name: str) -> type:
    """Today's class, or one that only keeps the attributes. No old function is ever called."""
    if name not in _NAMES.get(module, ()):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    kind = _RENAMED_CLASSES.get(name) or re.sub("(?<=.)(?=[A-Z])", " ", name).lower()
    if module.startswith("gofkit.") and kind in KINDS:
        return KINDS[kind].cls
    return type(name, (), {"__module__": module})


def _set_old_state(self: Any, name: str, old: State) -> None:
    kind, attributes = KINDS[name], vars(self)
    attributes.update({_RENAMED_ATTRIBUTES.get(key, key): value for key, value in old.items()})
    if type(self) is kind.cls:  # A user's subclass is pickled in the usual way.
        built = kind.build(_state(name, self))
        attributes.clear()
        attributes.update(vars(built))


def _state(name: str, stored: Any) -> State:
    """Today's state of an object that has its old attributes. Whatever it had cached is dropped."""
    old = vars(stored)
    match name:
        case "repair":
            fitted = old["_predictor"] and describe_map(_map(old["_predictor"]), _described)
            steps = [step._asdict() for step in old.get("_steps", ())]
            return {**old, "steps": steps, "map": fitted, "p": old["_p"]}
        case "class report":
            return {"analysis": _class_analysis(old)}
        case "monitor":
            return {"json": _monitor_json(old)}
        case "metrics":
            return dict(old)
        case "link" if is_ours(old["inverse"]):
            return {"name": old["name"]}
        case "test" if is_ours(old["function"]):
            return {"name": old["name"]}
        case "grouped report":
            old["_reports"] = old.get("_by_class", old["_reports"])
        case "validation":
            old["_refits"] = Scored(old["_metrics"], old["_cells"])
        case "repair selection":
            old["tried"] = [TriedRepair(*row) for row in old["tried"]]
        case "data set" if is_ours(old.get("extend_formula")):
            old["formula"] = old.pop("extend_formula").formula
        case "scoreboard":
            old["purposes"] = old.get("purposes") or {}
        case "sampled" if old.get("elsewhere") is not None and "expected_elsewhere" not in old:
            old["expected_elsewhere"] = old["elsewhere"].T @ old["elsewhere"]
    return KINDS[name].state_of(stored)


def _map(old: Any) -> Any:
    if not hasattr(own := getattr(old, "temperature", old), "power"):
        return old
    biases = getattr(old, "biases", np.zeros(own.columns))
    return ClassMap(own.power, own.floor, biases, getattr(old, "labels", None))


def _class_analysis(old: State) -> Any:
    state = {name: old[f"_{name}"] for name in ("data_set", "tests", "settings")}
    state["members"] = {label: analysis_of(report) for label, report in old["_reports"].items()}
    # Without the tests across the classes, a report keeps the p-value that it had.
    state |= {"top_label": analysis_of(old["_top_label"]), "across": old.get("_across", {})}
    found = {"repair": old["repair"]} if "repair" in old else {}
    return KINDS["class analysis"].build(state | found)


def _monitor_json(old: State) -> str:
    """In version 3 of the format."""
    batches = vars(old["_batches"]) if "_batches" in old else {"keys": old["_keys"], "names": {}}
    body = vars(old["_state"]) | {
        "keys": sorted(batches["keys"]),
        "names": [*batches["names"].items()],
    }
    body["evidence"] = {k: np.asarray(v).tolist() for k, v in vars(body["evidence"]).items()}
    body["drift"] = body["drift"] and vars(body["drift"])
    saved = {"format": "gofkit.Monitor", "version": 3, "checksum": checksum(body), "state": body}
    return json.dumps(saved)


def _described(function: Any) -> Any:
    """Our old columns and mappings in the format of docs/saving.md. A plugin's stay as they are."""
    if not is_ours(function):
        return function
    named = function.func if isinstance(function, partial) else function
    name = getattr(named, "__name__", type(named).__name__)
    old = {"knots": function.args[0]} if isinstance(function, partial) else vars(function)
    match name:
        case "Products":
            return [
                list(column)
                for member in old["members"]
                for column in itertools.product(*map(_factor_of_each_column, member))
            ]
        case "Bends" | "_bends" | "_spline":
            return [[{"of": None, "apply": [bend]}] for bend in _bends(old["knots"])]
        case "Rising" | "_rising":
            ramp = {"function": "ramp", "knots": old["knots"].tolist()}
            each = np.eye(len(old["knots"])).tolist()
            return [[{"of": None, "apply": [ramp | {"slopes": slopes}]}] for slopes in each]
        case "Interpolation" | "Isotonic":
            return {"p": old["p"].tolist(), "repaired": old["rate"].tolist()}
        case "_reverse" | "_unchanged":
            return {"p": [0.0, 1.0], "repaired": [1.0, 0.0] if name == "_reverse" else [0.0, 1.0]}
    return old["columns"] if name == "WrittenColumns" else dict(old)


def _factor_of_each_column(factor: Any) -> list[State]:
    old, steps = vars(factor), list[list[State]]()
    match type(factor).__name__:
        case "Spline":
            (line,) = _factor_of_each_column(old["of"])
            return [line | {"apply": [*line["apply"], bend]} for bend in _bends(old["knots"])]
        case "Power":
            steps = [_added(-old["centre"]) + [{"function": "square"}] * (old["power"] == 2)]
        case "Log":
            steps = [[*_added(old["shift"]), {"function": "log"}]]
        case "Above" | "Within":
            ends = old.get("cut", old.get("low")), old.get("high", math.inf)
            above, at_most = (end if math.isfinite(end) else None for end in ends)
            steps = [[{"function": "within", "above": above, "at_most": at_most}]]
        case "Levels" | "Category":
            # A fraction matched within the rounding of float32.
            slack = {value: 2e-7 * abs(value) * bool(value % 1) for value in old["values"]}
            steps = [[{"function": "equals", "value": v, "tolerance": t}] for v, t in slack.items()]
    return [{"of": old["name"], "apply": own} for own in steps]


def _added(value: float) -> list[State]:
    return [{"function": "add", "value": value}] if value else []


def _bends(knots: Sequence[float]) -> list[State]:
    spline = {"function": "natural_spline", "knots": list(map(float, knots))}
    return [spline | {"values": values} for values in np.eye(len(knots))[1:-1].tolist()]
