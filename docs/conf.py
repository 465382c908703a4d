"""The settings of the manual's site: sphinx-build -W docs build/site."""

import sys
from pathlib import Path

import gofkit

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "gofkit"
release = gofkit.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "example_output",
    "linked_names",
    "reference_pages",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_heading_anchors = 3
# In a docstring, a name in single backticks links to its entry if it has one.
default_role = "py:obj"
highlight_language = "text"
# Readers copy quoted values into their code.
smartquotes = False
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

html_theme = "furo"
html_title = f"gofkit {release}"
html_static_path = ["_static"]
html_css_files = ["output.css"]
html_show_copyright = False
html_copy_source = False
