"""Every built-in test is documented in the same layout, and its options as they are."""

import re

import pytest

import gofkit
from gofkit._cli.catalogue import documentation
from gofkit._plugins.registry import registry
from gofkit._types.spec import parameters_of

NAMES = list(gofkit.list_tests().name)
PARTS = ["Hypothesis", "Statistic", "Null distribution", "Limits"]


def section(text, heading):
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", NAMES)
def test_the_text_has_every_part(name):
    text = documentation(name)
    assert re.match(r"[A-Z].*\.\n\n", text)
    notes = section(text, "Notes")
    assert re.findall(rf"(?:\A|\n\n)({'|'.join(PARTS)})\. ", notes) == PARTS
    null = " ".join(notes[notes.index("Null distribution.") : notes.index("Limits.")].split())
    assert "training" in null
    assert "holdout" in null
    references = section(text, "References")
    assert re.search(r"\(\d{4}\)\. ", references)
    assert set(re.findall(r"\d{4}", registry().find(name).citation)) <= set(
        re.findall(r"\((\d{4})\)", references)
    )
    assert text.isascii()
    assert max(map(len, text.splitlines())) < 80


@pytest.mark.parametrize("name", NAMES)
def test_the_parameters_are_the_options_with_their_defaults(name):
    test = registry().find(name)
    options = {key: parameter.default for key, parameter in parameters_of(test).items()}
    options |= {"max_rows": test.limit} if test.limit else {}
    expected = {
        key: "optional" if default is None else f"default {default!r}".replace("'", '"')
        for key, default in options.items()
        if key not in ("rng", "resampler")
    }
    listed = section(documentation(name), "Parameters")
    assert dict(re.findall(r"^(\w+) : .*, (optional|default .*)$", listed, re.M)) == expected
