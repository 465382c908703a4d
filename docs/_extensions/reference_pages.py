"""Fills the reference: the catalogue of tests, the command's flags, and the entries of classes."""

import inspect
import re
import subprocess
import sys
from itertools import groupby
from operator import attrgetter
from textwrap import indent

from numpydoc.docscrape_sphinx import SphinxDocString

from gofkit._cli.catalogue import declarations, documentation
from gofkit._plugins.registry import registry

# The heading and the docstring give the other declarations.
_FACTS = ("Needs", "Supports", "Cost", "Limit", "Default")
_LEAD_WORDS = re.compile(r"^(Hypothesis|Statistic|Null distribution|Limits)\.", re.MULTILINE)


def setup(app):
    app.connect("source-read", fill_page)
    app.connect("autodoc-skip-member", skip_foreign_member)
    app.connect("autodoc-process-signature", hide_private_constructor, priority=900)
    return {"parallel_read_safe": True}


def fill_page(app, docname, source):
    if write := {"catalogue": _catalogue, "flags": _flags}.get(docname):
        source[0] = "\n\n".join([source[0], *write()])


def _catalogue():
    for family, tests in groupby(registry().ordered(), attrgetter("family")):
        yield _heading(f"The {family} family", "-")
        for test in tests:
            yield f".. _test-{test.name}:"
            yield _heading(test.name, "~")
            facts = declarations(test)
            yield "\n".join(f"- {key}: {facts[key]}" for key in _FACTS if facts[key])
            text = str(SphinxDocString(documentation(test.name), config={"use_plots": False}))
            yield _LEAD_WORDS.sub(r"**\g<0>**", text)


def _flags():
    for command in ("check", "monitor", "list"):
        call = [sys.executable, "-m", "gofkit", command, "--help"]
        yield _heading(f"gofkit {command}", "-")
        yield "::\n\n" + indent(subprocess.check_output(call, text=True), "    ")


def _heading(title, rule):
    return f"{title}\n{rule * len(title)}"


def skip_foreign_member(app, what, name, member, skip, options):
    """Leave out what a class inherits from Python or scikit-learn, and fields that it lists."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    is_ours = callable(function) and str(getattr(function, "__module__", "")).startswith("gofkit")
    return None if is_ours else True


def hide_private_constructor(app, what, name, value, options, signature, returned):
    """Only gofkit builds a class whose docstring has no parameters."""
    if signature and inspect.isclass(value) and "Parameters\n" not in value.__doc__:
        return "", None
    return None
