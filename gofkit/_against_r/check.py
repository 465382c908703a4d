"""Checks a comparison against R where R is installed, and against its record elsewhere.

A record is a JSON file of R's answers. Each comparison has its own versions and answers, so that
one can be renewed alone. An answer is the digest of its question followed by R's numbers, with null
for NA.
"""

import json
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from filelock import SoftFileLock

from gofkit._against_r.comparison import FIELDS, Answers, RComparison, RTolerance, values_of
from gofkit._against_r.designs import DESIGNS, Design
from gofkit._against_r.r_session import NotInstalled
from gofkit._render.atomic_write import write_whole
from gofkit._types.result import Result
from gofkit._types.spec import GofTest
from gofkit._utils.errors import InputError, listing

_FORMAT, _VERSION = "gofkit.RRecord", 1
_LOCK_SECONDS = 30
_Entries: TypeAlias = dict[str, dict[str, Any]]


class NotRecorded(RuntimeError):
    """The record has no answer to this comparison as it now stands."""


@dataclass(frozen=True)
class Record:
    path: Path

    def entries(self) -> _Entries:
        """The entries by name, none if there is no file. Any other kind of file is refused."""
        if not self.path.exists() or (self.path.is_file() and not self.path.stat().st_size):
            return {}
        with suppress(ValueError, TypeError, LookupError, AttributeError, IsADirectoryError):
            content = json.loads(self.path.read_bytes())
            if (content["format"], content["version"]) == (_FORMAT, _VERSION):
                return {name: _checked(entry) for name, entry in content["entries"].items()}
        raise InputError(
            f"record: {self.path} is damaged, or is not a record that this release of gofkit can "
            "read. Pass the path of a JSON file that check_against_r wrote, or of a new file."
        )

    def read(self, comparison: RComparison) -> Answers:
        entry = self.entries().get(comparison.name)
        if not self.path.exists():
            raise NotRecorded(f"The record {self.path} does not exist.")
        if entry is None:
            raise NotRecorded(f"The record {self.path} has no entry {comparison.name!r}.")
        answers = entry["answers"]
        digests = {design.name: design.digest(code) for design, code in comparison.r_code.items()}
        changed = [n for n in digests if n in answers and answers[n][0] != digests[n]]
        for problem, designs in {
            "was made with other R code or data on": changed,
            "has no answer for": [name for name in digests if name not in answers],
            "has answers where nothing is compared now:": [n for n in answers if n not in digests],
        }.items():
            if designs:
                raise NotRecorded(
                    f"The record {self.path} is out of date. Its entry {comparison.name!r} "
                    f"{problem} {listing(designs, most=3)}."
                )
        values = {name: np.array(answer[1:], dtype=np.float64) for name, answer in answers.items()}
        return Answers(values, entry["versions"], live=False)

    def holds(self, comparison: RComparison, answers: Answers) -> bool:
        """Whether the record has these answers already, within the comparison's tolerance."""
        try:
            recorded = self.read(comparison).values
        except NotRecorded:
            return False
        same = comparison.tolerance.same
        return all(same(answers.values[name], recorded[name]) for name in recorded)

    def write(self, comparison: RComparison, answers: Answers) -> None:
        """Replace the entry of this comparison, and leave the others as they are."""
        rows = {}
        for design, code in comparison.r_code.items():
            values = (None if math.isnan(v) else v for v in answers.values[design.name].tolist())
            rows[design.name] = [design.digest(code), *values]
        entry = {"versions": dict(answers.versions), "answers": rows}
        self._change(lambda entries: entries | {comparison.name: entry})

    def forget(self, names: Collection[str]) -> None:
        self._change(lambda entries: {name: entries[name] for name in entries if name not in names})

    def _change(self, change: Callable[[_Entries], _Entries]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        # Parallel tests may share a record. This kind of lock leaves no file behind.
        with SoftFileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=_LOCK_SECONDS):
            write_whole(self.path, as_text(change(self.entries())).encode())


def _checked(entry: dict[str, Any]) -> dict[str, Any]:
    answers = {
        design: [str(digest), *(None if value is None else float(value) for value in values)]
        for design, (digest, *values) in entry["answers"].items()
    }
    return {"versions": dict(entry["versions"]), "answers": answers}


def as_text(entries: _Entries) -> str:
    """JSON with one line for each answer, so that a diff shows which answers changed."""
    blocks = []
    for name, entry in entries.items():
        answers = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entry["answers"].items())
        head = f'{json.dumps(name)}: {{"versions": {json.dumps(entry["versions"])}, "answers": {{\n'
        blocks.append(head + ",\n".join(answers) + "\n}}")
    head = f'{{"format": "{_FORMAT}", "version": {_VERSION}, "entries": {{\n'
    return head + ",\n".join(blocks) + "\n}}\n"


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
    results = _results(test, where, options)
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


def _results(test: GofTest, where: str | None, options: Mapping[str, Any]) -> dict[Design, Result]:
    """The test's result on each chosen design to which it applies."""
    designs = _chosen_designs(where)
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
