"""Checks on the arguments that steer a run, made before any test starts."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeAlias, Union, cast, get_args, get_origin

import numpy as np

from gofkit._rows.bins import Binning, Rule
from gofkit._types.spec import GofTest, parameters_of
from gofkit._utils.errors import InputError, listing, suggestion
from gofkit._utils.workers import Progress

Groups: TypeAlias = int | Literal["auto"]
Seed: TypeAlias = int | np.random.Generator | None

MOST_GROUPS = 1000
# The runner fills in these parameters of a test.
_FILLED_IN = ("rng", "resampler")
_RULES = get_args(Rule)


@dataclass
class Settings:
    groups: Groups = 10
    binning: Binning | None = None
    seed: int = 0
    n_jobs: int = 1
    progress: Progress = False
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    tolerance: float | None = None
    relative_tolerance: float | None = None
    segment_tolerance: float | None = None
    about: Mapping[str, str] = field(default_factory=dict)
    # So many distinct predictions each get a row of the table, even if the bins are fewer.
    stated_values: int = 0


def settings_among(arguments: Mapping[str, Any], tests: Mapping[str, GofTest] = {}) -> Settings:
    """The settings among an entry point's `arguments`. Only `tests` may be given options."""
    given = {"groups": 10, "rng": 0, "n_jobs": 1, "progress": False, **arguments}
    groups, n_jobs, relative = given["groups"], given["n_jobs"], given.get("relative_tolerance")
    if not _is_whole(n_jobs) or n_jobs == 0:
        raise InputError(f"n_jobs={n_jobs!r}. Pass a number of workers, or -1 for every core.")
    check_choice("progress", given["progress"], ("auto", True, False))
    if relative is not None and not (isinstance(relative, Real) and 0 < float(relative) <= 10):
        raise InputError(
            f"relative_tolerance={relative!r}. Pass a share of the mean prediction, such as 0.25."
        )

    def level(name: str) -> float | None:
        return None if given.get(name) is None else check_level(name, given[name])

    return Settings(
        groups=check_groups_or_auto(groups),
        binning=check_binning(given.get("binning")),
        seed=_check_seed(given["rng"]),
        n_jobs=int(n_jobs),
        progress=given["progress"],
        options={} if given.get("options") is None else _check_options(given["options"], tests),
        tolerance=level("tolerance"),
        relative_tolerance=None if relative is None else float(relative),
        segment_tolerance=level("segment_tolerance"),
        # Confidences in steps of 5% have about 20 values. Who asks for few bins gets them.
        stated_values=20 if groups == "auto" or groups >= 10 else 0,
    )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool | NoneType) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {listing(choices)}.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def check_count(name: str, value: Any) -> int:
    if not _is_whole(value) or value < 1:
        raise InputError(f"{name}={value!r}. Pass a whole number, at least 1.")
    return int(value)


def check_level(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name}={value!r}. Pass a number between 0 and 1.")
    return float(value)


def check_groups(groups: Any) -> int:
    if not _is_whole(groups) or not 2 <= groups <= MOST_GROUPS:
        raise InputError(f"groups={groups!r}. Pass a whole number from 2 to {MOST_GROUPS:,}.")
    return int(groups)


def check_groups_or_auto(groups: Any) -> Groups:
    return "auto" if isinstance(groups, str) and groups == "auto" else check_groups(groups)


def groups_for(groups: Groups, n: int) -> int:
    return min(max(10, -(-n // 25)), MOST_GROUPS) if groups == "auto" else groups


def check_binning(binning: Any) -> Binning | None:
    if not isinstance(binning, str):
        return None if binning is None else check_cuts("binning", binning)
    if binning not in _RULES:
        raise InputError(f"binning={binning!r} is unknown. {suggestion(binning, _RULES)}")
    return cast(Rule, binning)


def check_cuts(name: str, cuts: Any) -> tuple[float, ...]:
    """Interior cut points; a leading 0 and a closing 1 may be given, and change nothing."""
    problem = InputError(
        f"{name} must be a list of at most {MOST_GROUPS:,} rising cut points between 0 and 1, such "
        "as [0.1, 0.2, 0.5]."
    )
    try:
        values = np.asarray(cuts)
        # The float32 nearest to 0.7 is below it, but stands for it.
        values = values.astype(str) if values.dtype in (np.float32, np.float16) else values
        values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise problem from error
    is_list = values.ndim == 1 and 0 < len(values) <= MOST_GROUPS + 1
    if not (is_list and values[0] >= 0 and values[-1] <= 1 and (np.diff(values) > 0).all()):
        raise problem
    return tuple(values[(values > 0) & (values < 1)].tolist())


def _check_seed(rng: Any) -> int:
    if _is_whole(rng) and rng >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**63))
    raise InputError(f"rng={rng!r}. Pass a seed (0, 1, ...) or a numpy.random.Generator.")


def _check_options(options: Any, tests: Mapping[str, GofTest]) -> dict[str, dict[str, Any]]:
    example = "Write options={'edge_poly3': {'method': 'satterthwaite'}}."
    if not isinstance(options, Mapping):
        raise InputError(f"options must map test names to their options. {example}")
    checked = {}
    for name, given in options.items():
        if not isinstance(given, Mapping):
            raise InputError(f"options[{name!r}] is not a dictionary of options. {example}")
        if name not in tests:
            raise InputError(f"options: there is no test {name!r}. {suggestion(name, tests)}")
        checked[name] = {key: check_option(tests[name], key, given[key]) for key in given}
    return checked


def options_of(test: GofTest) -> dict[str, Any]:
    """The default of each option that a user may set. It is `Parameter.empty` if there is none."""
    given = {name: p.default for name, p in parameters_of(test).items() if name not in _FILLED_IN}
    return given if test.limit is None else given | {"max_rows": test.limit}


def check_option(test: GofTest, key: str, value: Any) -> Any:
    """Check a value against the annotation of the test's parameter."""
    label = f"{test.name}: {key}"
    if key not in (known := options_of(test)):
        raise InputError(f"options: {test.name} has no option {key!r}. {suggestion(key, known)}")
    if key == "max_rows" and test.limit is not None:
        return math.inf if value is None or value == math.inf else check_count(label, value)
    if key == "groups":
        return check_groups_or_auto(value)
    if key == "binning":
        return check_binning(value)
    annotation = parameters_of(test)[key].annotation
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    expected = [_unless_it_fits(value, kind) for kind in kinds]
    if all(expected):
        raise InputError(f"{label}={value!r} is not allowed. Pass {', or '.join(expected)}.")
    return value


def _unless_it_fits(value: Any, kind: Any) -> str:
    """What `kind` asks for, or "" if the value fits it or the kind is not one that is checked."""
    if get_origin(kind) is Literal:
        fits = isinstance(value, str | int) and value in get_args(kind)
        return "" if fits else f"one of {listing(get_args(kind))}"
    if kind is bool:
        return "" if isinstance(value, bool | np.bool_) else "True or False"
    if kind is int:
        return "" if _is_whole(value) and value >= 1 else "a whole number, at least 1"
    if kind is float:
        return "" if isinstance(value, Real) and math.isfinite(value) else "a finite number"
    return "None" if kind is NoneType and value is not None else ""
