"""Checks a comparison against R where R is installed, and against its record elsewhere."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gofkit._against_r.comparison import FIELDS, Answers, RComparison, RTolerance, values_of
from gofkit._against_r.designs import DESIGNS, Design
from gofkit._against_r.r_session import NotInstalled
from gofkit._against_r.record import NotRecorded, Record
from gofkit._types.result import Result
from gofkit._types.spec import GofTest
from gofkit._utils.errors import InputError


def check(comparison: RComparison, record: Record | None) -> tuple[Answers, dict[str, float]]:
    """R's answers and the largest difference by design; or an error, if the two sides disagree."""
    try:
        answers = comparison.ask_r()
    except NotInstalled as absent:
        if record is None:
            raise RuntimeError(f"{absent} Or pass record=, made on a machine with R.") from None
        try:
            answers = record.read(comparison)
        except NotRecorded as reason:
            raise RuntimeError(
                f"{reason} The check writes it when it passes with R, but R cannot answer here: "
                f"{absent}"
            ) from None
    return answers, comparison.require_agreement(answers)


def check_on_designs(
    test: GofTest,
    r_code: str,
    path: Path | None,
    where: str | None,
    options: Mapping[str, Any],
    tolerance: RTolerance,
) -> pd.DataFrame:
    """The work of `gofkit.testing.check_against_r`."""
    results = _results(test, _chosen_designs(where), options)
    name, codes = _entry_name(test, where, options), dict.fromkeys(results, r_code)
    comparison = RComparison(name, codes, lambda design, _: values_of(results[design]), tolerance)
    record = None if path is None else Record(path)
    answers, differences = check(comparison, record)
    if answers.live and record is not None and not record.holds(comparison, answers):
        record.write(comparison, answers)
    rows = []
    for design, result in results.items():
        row = _description(design)
        for field, theirs in zip(FIELDS, answers.values[design.name], strict=True):
            row |= {field: getattr(result, field), f"r_{field}": theirs}
        rows.append(row | {"difference": differences[design.name], "source": answers.source})
    return pd.DataFrame(rows)


def _description(design: Design) -> dict[str, Any]:
    model = {"design": design.name, "training": design.training, "link": design.link}
    return model | {"n": len(design.data), "tied": design.tied}


def _chosen_designs(where: str | None) -> list[Design]:
    if where is None:
        return list(DESIGNS.values())
    table = pd.DataFrame(map(_description, DESIGNS.values()))
    example = "training and link == 'logit'"
    advice = f"Write a condition on {', '.join(table.columns)}, such as {example!r}."
    try:
        chosen = table.eval(where, engine="python")
    except Exception as error:  # pandas lets through whatever the expression raises.
        raise InputError(f"where={where!r} cannot be evaluated ({error}). {advice}") from None
    if not isinstance(chosen, pd.Series) or chosen.dtype != bool:
        raise InputError(f"where={where!r} is not true or false for each design. {advice}")
    if not chosen.any():
        raise InputError(f"where={where!r} selects no design. {advice}")
    return [DESIGNS[name] for name in table.design[chosen]]


def _results(
    test: GofTest, designs: list[Design], options: Mapping[str, Any]
) -> dict[Design, Result]:
    """The test's result on each design to which it applies."""
    results = {design: design.run(test, **options) for design in designs}
    failures = [f"  {d.name}: {r.note}" for d, r in results.items() if r.status == "failed"]
    if failures:
        heading = f"{test.name} failed on {len(failures)} of {len(designs)} designs:"
        raise AssertionError("\n".join([heading, *failures]))
    if all(result.status != "ok" for result in results.values()):
        reasons = dict.fromkeys(f"  {result.note}" for result in results.values())
        heading = f"{test.name} applies to none of the designs, so nothing can be compared:"
        raise AssertionError("\n".join([heading, *reasons]))
    return {design: result for design, result in results.items() if result.status == "ok"}


def _entry_name(test: GofTest, where: str | None, options: Mapping[str, Any]) -> str:
    """The key in the record. Checks that differ in their options or designs can share a file."""
    name = test.name
    if options:
        name += f" with {json.dumps(dict(options), sort_keys=True, default=_as_plain_data)}"
    return name if where is None else f"{name} where {where}"


def _as_plain_data(value: Any) -> Any:
    # A repr could hold an address in memory, which would differ from run to run.
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__name__", type(value).__name__)
