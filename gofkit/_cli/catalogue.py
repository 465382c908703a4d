"""What `gofkit list` prints: a line for each test, or all that is known of one."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from inspect import Parameter
from itertools import groupby
from typing import Any

from gofkit._plugins.options import options_of
from gofkit._plugins.registry import registry
from gofkit._render.text import wrap
from gofkit._render.wording import inert
from gofkit._types.spec import Basis, GofTest

# The words of a declaration, for a reader who has not written a plugin.
_NEEDS = {
    "training": "training rows",
    "holdout": "holdout rows",
    "covariates": "covariates",
    "design": "a binomial regression's design matrix (on training rows)",
    "logit": "the logit link (on training rows)",
}
_SUPPORTS = {
    "subgroups": "subgroups of training rows",
    "sums": "an Accumulator's sums",
    "saturated": "grouped rows under a saturated model",
    "sampling": "clusters, strata, sampling weights and censoring",
}
_COSTS = {
    "quadratic": "quadratic in the number of rows",
    "minutes": "minutes, so it runs only when named",
}
# A numpydoc heading: a line of text, underlined with hyphens.
_HEADING = re.compile(r"^(\S.*)\n-{3,} *$", re.MULTILINE)
# These sections of a basis's docstring describe its function of the bins' means, and not the test.
_OF_THE_FUNCTION = ("Parameters", "Returns", "Raises")


def overview() -> str:
    lines: list[str] = []
    for family, tests in groupby(registry().ordered(), lambda test: test.family):
        lines += [inert(family), *map(_in_one_line, tests), ""]
    return "\n".join([*lines, "`gofkit list NAME` describes one test."])


def _in_one_line(test: GofTest) -> str:
    needs = f"; needs {', '.join(test.needs)}" if test.needs else ""
    return wrap(f"{test.purpose} ({test.cost}{needs})", f"  {test.name:<25} ")


def description(name: str) -> str:
    test = registry().find(name)
    facts = [wrap(value, f"  {label:<10}") for label, value in declarations(test).items() if value]
    text = _for_terminal(documentation(name)) or "This test has no documentation."
    return "\n".join([test.name, *facts, "", text])


def declarations(test: GofTest) -> dict[str, str]:
    options = (k if v is Parameter.empty else f"{k}={v!r}" for k, v in options_of(test).items())
    by_default = "for some samples" if callable(test.default) else "yes" if test.default else "no"
    return {
        "Family": test.family,
        "Needs": "; ".join(_NEEDS.get(word, word) for word in test.needs),
        "Supports": "; ".join(_SUPPORTS[word] for word in test.supports if word in _SUPPORTS),
        "Cost": _COSTS.get(test.cost, test.cost),
        "Limit": "" if test.limit is None else f"{test.limit:,} rows, unless max_rows lifts it",
        "Default": by_default,
        "Options": ", ".join(options) or "none",
        "Source": test.citation,
    }


def _for_terminal(text: str) -> str:
    """The text without its mark for a literal block, and with inert control characters."""
    return "\n".join(map(inert, re.sub(r"::$", ":", text, flags=re.MULTILINE).split("\n")))


def documentation(name: str) -> str:
    """The numpydoc text of a registered test, without indentation.

    It is the docstring of the test's function, or else the test's declared purpose, which may be
    empty. For an EDGE test, the docstring of the basis is joined with the description of EDGE.

    Raises
    ------
    InputError
        If no test has this name. The message suggests the nearest one.
    """
    test = registry().find(name)
    if (basis := _basis_of(test)) is None:
        return _docstring(test.function) or test.purpose
    return _joined(_docstring(basis.function) or test.purpose, _docstring(test.function))


def _basis_of(test: GofTest) -> Basis | None:
    """The basis that made this test. A plugin may have put a test of its own under that name."""
    basis = registry().bases.get(test.name.removeprefix("edge_"))
    bound = test.function.args if isinstance(test.function, partial) else ()
    return basis if basis and bound and bound[0] is basis.function else None


def _docstring(function: Callable[..., Any]) -> str:
    # A partial has the docstring of its class, unless it was given its own.
    while isinstance(function, partial) and "__doc__" not in vars(function):
        function = function.func
    return (inspect.getdoc(function) or "").strip()


def _sections(text: str) -> list[tuple[str, str]]:
    """Each heading with the text under it. What comes before the first has the heading ""."""
    parts = ["", *(part.strip("\n") for part in _HEADING.split(text))]
    return list(zip(map(str.strip, parts[::2]), parts[1::2], strict=True))


def _joined(of_basis: str, of_edge: str) -> str:
    """The opening of the basis, and then the sections of both."""
    (_, opening), *own = (pair for pair in _sections(of_basis) if pair[0] not in _OF_THE_FUNCTION)
    bodies = defaultdict(list)
    for heading, body in _sections(of_edge)[1:] + own:
        bodies[f"{heading}\n{'-' * len(heading)}\n"].append(body)
    return "\n\n".join([opening, *(title + "\n\n".join(texts) for title, texts in bodies.items())])
