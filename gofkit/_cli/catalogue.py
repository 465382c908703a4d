"""What `gofkit list` prints: a line for each test, or all that is known of one."""

import re
from itertools import groupby

from gofkit._plugins.describe import documentation
from gofkit._plugins.options import FILLED_BY_RUNNER
from gofkit._plugins.registry import registry
from gofkit._render.text import wrap
from gofkit._render.wording import inert
from gofkit._types.spec import GofTest, parameters_of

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
    by_default = "for some samples" if callable(test.default) else "yes" if test.default else "no"
    return {
        "Family": test.family,
        "Needs": "; ".join(_NEEDS.get(word, word) for word in test.needs),
        "Supports": "; ".join(_SUPPORTS[word] for word in test.supports if word in _SUPPORTS),
        "Cost": _COSTS.get(test.cost, test.cost),
        "Limit": "" if test.limit is None else f"{test.limit:,} rows, unless max_rows lifts it",
        "Default": by_default,
        "Options": ", ".join(_options(test)) or "none",
        "Source": test.citation,
    }


def _options(test: GofTest) -> list[str]:
    shown = {
        name: name if parameter.default is parameter.empty else f"{name}={parameter.default!r}"
        for name, parameter in parameters_of(test).items()
        if name not in FILLED_BY_RUNNER
    }
    if test.limit is not None:
        shown["max_rows"] = f"max_rows={test.limit}"
    return list(shown.values())


def _for_terminal(text: str) -> str:
    """The text without its mark for a literal block, and with inert control characters."""
    return "\n".join(map(inert, re.sub(r"::$", ":", text, flags=re.MULTILINE).split("\n")))
