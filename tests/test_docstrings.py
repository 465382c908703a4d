"""The docstrings are the reference: each is complete, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import re
import tomllib
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc import validate
from numpydoc.docscrape import NumpyDocString, get_doc_object

import gofkit
import gofkit.sklearn
from gofkit import hookspecs, toolkit
from tests.interface import BUILT_BY_GOFKIT, promised

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["numpydoc_validation"]
CHECKS = validate.get_validation_checks(set(SETTINGS["checks"]))
FOR_USERS = (gofkit, gofkit.testing, gofkit.sklearn, gofkit.datasets)


def is_ours(value):
    """Constants and type aliases cannot carry a docstring."""
    is_definition = inspect.isclass(value) or inspect.isfunction(value)
    return is_definition and value.__module__.startswith("gofkit")


def members(kind):
    """The public methods and properties, with those inherited from another class of gofkit."""
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            if isinstance(member, cached_property):
                member = property(member.func)
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if not name.startswith("_") and (isinstance(member, property) or is_ours(member)):
                yield name, member


def public_objects():
    for module in (*FOR_USERS, toolkit, hookspecs):
        yield module.__name__, module
        hooks = [name for name in vars(module) if name.startswith("gofkit_")]
        for name in getattr(module, "__all__", hooks):
            if is_ours(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value
                if inspect.isclass(value):
                    yield from ((f"{module.__name__}.{name}.{k}", v) for k, v in members(value))


PUBLIC = dict(public_objects())


def is_built_by_users(kind):
    return kind.__name__ not in BUILT_BY_GOFKIT and not issubclass(kind, Exception)


def described(value):
    """The description of each argument and attribute, by name."""
    sections = NumpyDocString(inspect.cleandoc(value.__doc__ or ""))
    entries = sections["Parameters"] + sections["Attributes"]
    return {name: (own.type, own.desc) for own in entries for name in own.name.split(", ")}


def undescribed_fields(kind):
    names = list(getattr(kind, "_fields", ()))
    if dataclasses.is_dataclass(kind):
        names += [field.name for field in dataclasses.fields(kind)]
    if is_built_by_users(kind):
        names += inspect.signature(kind).parameters
    return sorted({name for name in names if not name.startswith("_")} - set(described(kind)))


class Validator(validate.Validator):
    """It does not look up the source line, which is slow, and fails for a module of imports."""

    source_file_name = source_file_def_line = None

    def __init__(self, obj_name):
        super().__init__(get_doc_object(obj_name))


def faults(value):
    errors = validate.validate(value, Validator)["errors"]
    if inspect.isclass(value):
        # numpydoc wants all of a constructor's arguments under Parameters. Here a field may stand
        # under Attributes, and private fields and the constructors that no user calls are left out.
        errors = [(code, message) for code, message in errors if code != "PR01"]
        if names := undescribed_fields(value):
            errors.append(("PR01", f"Fields or arguments not documented: {names}"))
    return [f"{code}: {message}" for code, message in errors if code in CHECKS]


def test_every_public_docstring_passes_numpydocs_checks():
    assert {"gofkit.Report.plot", "gofkit.Pooled.pvalue", "gofkit.Monitor.from_json"} < set(PUBLIC)
    found = [f"{name} {fault}" for name, value in PUBLIC.items() for fault in faults(value)]
    assert not found, "\n".join(found)


def test_the_checks_find_what_is_missing():
    def function(x):
        """Return x."""
        return x

    @dataclasses.dataclass
    class Record:
        """A record."""

        size: int

    assert [fault[:4] for fault in faults(function)] == ["PR01", "RT01"]
    assert faults(Record) == ["PR01: Fields or arguments not documented: ['size']"]


def test_what_users_call_has_an_example():
    offered = [getattr(module, name) for module in FOR_USERS for name in module.__all__]
    called = [v for v in filter(is_ours, offered) if inspect.isfunction(v) or is_built_by_users(v)]
    assert gofkit.run in called
    assert [value.__name__ for value in called if ">>>" not in (value.__doc__ or "")] == []


@pytest.mark.parametrize("function", [gofkit.edge, gofkit.compare])
def test_an_argument_that_run_shares_is_described_as_in_run(function):
    """Each docstring repeats them, so that it can be read alone."""
    own, of_run = described(function), described(gofkit.run)
    shared = (own.keys() & of_run.keys()) - {"p"}  # Only run takes three or more classes.
    assert len(shared) > 15
    assert {name: own[name] for name in shared} == {name: of_run[name] for name in shared}


def test_every_promised_column_and_key_of_a_report_is_described():
    pattern = r"(frame|json) (Report|GroupedReport|Comparison|Accumulator|Monitor)\.([\w.]+)"
    matches = [match for line in promised() if (match := re.fullmatch(pattern, line))]
    assert len(matches) > 100
    for form, owner, path in (match.groups() for match in matches):
        if form == "frame":
            method, column = path.split(".")
            # A subgroup's frame refers to the report's for the columns that they share.
            owners = {owner, "Report"} if method == "to_frame" else {owner}
            texts = [PUBLIC[f"gofkit.{own}.{method}"].__doc__ for own in owners]
            assert f"`{column}`" in "".join(texts), (owner, path)
        elif "." not in path:
            assert f'"{path}"' in PUBLIC[f"gofkit.{owner}.to_json"].__doc__, (owner, path)


def examples():
    """They are read from the source, as doctest's own finder misses cached properties."""
    for path in sorted([*ROOT.glob("gofkit/**/*.py"), *ROOT.glob("plugins/**/*.py")]):
        if ">>>" not in (source := path.read_text()):
            continue
        for node in ast.walk(ast.parse(source)):
            can_have_one = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if can_have_one and ">>>" in (text := ast.get_docstring(node, clean=False) or ""):
                name = f"{path.relative_to(ROOT)}:{getattr(node, 'name', 'module')}"
                line = node.body[0].lineno - 1
                # With no globals, an example must import all that it uses.
                yield doctest.DocTestParser().get_doctest(text, {}, name, str(path), line)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_examples_print_what_they_show(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs["__name__"] = "__main__"
    flags, output = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS, []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        example, out=output.append
    )
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(output)
    assert not list(tmp_path.iterdir()), "An example must leave no file in the user's folder."
