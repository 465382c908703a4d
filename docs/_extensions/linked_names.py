"""Links the names in a Markdown page's inline code to the reference.

The pages then need no markup of Sphinx's, and stay readable as plain Markdown.
"""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref

import gofkit
import gofkit.sklearn
from gofkit import hookspecs, toolkit

# The manual's usual names for these objects.
_INSTANCES = {"report": "Report", "repair": "Repair", "monitor": "Monitor", "sample": "Sample"}
# These are also the names of a family, an option or an argument. They link only after "gofkit.".
_AMBIGUOUS = {"edge", "pool", "power", "encode"}


def setup(app):
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}


def link_names(app, doctree):
    if not doctree["source"].endswith(".md"):
        return
    tests, objects = set(gofkit.list_tests().name), _public_objects()
    for literal in list(doctree.findall(nodes.literal)):
        if isinstance(literal.parent, nodes.reference | nodes.title | pending_xref):
            continue
        name = re.sub(r"\(.*\)$", "", literal.astext())
        first, dot, rest = name.partition(".")
        first = _INSTANCES.get(first, first) if dot else first
        if name in tests:
            _link(literal, app, "std", "ref", f"test-{name}")
        elif first == "gofkit" or first in objects:
            _link(literal, app, "py", "obj", objects.get(first, first) + dot + rest)


def _public_objects():
    """The full name of each, under its short one."""
    found = {name: f"gofkit.hookspecs.{name}" for name in vars(hookspecs) if "gofkit_" in name}
    for module in (toolkit, gofkit.testing, gofkit.sklearn, gofkit):
        found |= {name: f"{module.__name__}.{name}" for name in set(module.__all__) - _AMBIGUOUS}
    return found


def _link(literal, app, domain, kind, target):
    """A name without an entry stays as it is."""
    link = pending_xref(
        refdomain=domain, reftype=kind, reftarget=target, refdoc=app.env.docname, refexplicit=True
    )
    literal.replace_self(link)
    link += nodes.inline("", "", literal)
