"""A test's documentation, and `gofkit list NAME`."""

from functools import partial, update_wrapper

import pytest

import gofkit
from gofkit._cli.catalogue import documentation
from gofkit._cli.main import main


def documented(sample, *, rng, power=2, scale):
    """Sum the residuals.

    Notes
    -----
    The statistic is::

        sum(y - p)
    """


def listed(name, capsys):
    assert main(["list", name]) == 0
    return capsys.readouterr().out


def test_list_shows_the_docstring_and_the_declarations(capsys):
    declared = {"needs": ["holdout"], "cost": "resampling", "limit": 5000, "citation": "Our own"}
    gofkit.register_test("mine", **declared)(documented)
    assert listed("mine", capsys) == (
        "mine\n"
        "  Family    custom\n"
        "  Needs     holdout rows\n"
        "  Cost      resampling\n"
        "  Limit     5,000 rows, unless max_rows lifts it\n"
        "  Default   no\n"
        "  Options   power=2, scale, max_rows=5000\n"
        "  Source    Our own\n"
        "\n"
        "Sum the residuals.\n\nNotes\n-----\nThe statistic is:\n\n    sum(y - p)\n"
    )


def test_a_partial_has_the_docstring_of_its_function_unless_it_has_its_own(capsys):
    gofkit.register_test("bound")(partial(documented, power=3))
    own = update_wrapper(partial(documented, power=4), documented)
    own.__doc__ = "The fourth power."
    gofkit.register_test("own")(own)
    assert documentation("bound").startswith("Sum the residuals.\n\nNotes\n")
    assert "power=3" in listed("bound", capsys)
    assert documentation("own") == "The fourth power."


def test_a_test_without_a_docstring_shows_its_purpose_or_says_so(capsys):
    gofkit.register_test("terse", purpose="Too many events")(partial(lambda sample: None))
    gofkit.register_test("bare")(lambda sample: None)
    assert documentation("terse") == "Too many events"
    assert listed("bare", capsys).endswith("\nThis test has no documentation.\n")


def test_an_outside_basis_is_described_with_edge():
    @gofkit.register_basis("tails")
    def tails(mean_p):
        """A cubic.

        Parameters
        ----------
        mean_p : ndarray

        Notes
        -----
        It misses bends.
        """

    text = documentation("edge_tails")
    assert text.startswith("A cubic.\n\nParameters\n----------\ngroups : ")
    assert "mean_p" not in text
    assert text.count("Notes\n") == 1
    assert text.index("Null distribution.") < text.index("It misses") < text.index("References")


def test_a_test_that_replaces_an_edge_test_is_not_described_as_edge():
    gofkit.register_test("edge_poly3", replace=True)(partial(documented, power=3))
    assert "EDGE" not in documentation("edge_poly3")


def test_an_unknown_name_gets_a_suggestion(capsys):
    assert main(["list", "hosmer_lemshow"]) == 2
    assert "Did you mean 'hosmer_lemeshow'?" in capsys.readouterr().err


@pytest.mark.parametrize("control", ["\x1b[2J", "\r", "\x9b", "\u202e"])
def test_a_plugins_text_cannot_steer_the_terminal(control, capsys):
    class Loud:
        def __repr__(self):
            return f"a{control}b"

    def function(sample, *, option=Loud()):  # noqa: B008
        pass

    function.__doc__ = text = f"a{control}b"
    gofkit.register_test("loud", family=text, citation=text)(function)
    printed = listed("loud", capsys)
    assert control not in printed
    assert printed.count(repr(text)[1:-1]) == 4
