"""What was released keeps working, and nothing becomes public by accident."""

import inspect
import typing

import pytest

import gofkit
from tests import interface


@pytest.fixture(scope="module")
def offered():
    return interface.offered()


def test_nothing_public_has_disappeared(offered):
    assert sorted(interface.promised() - offered) == []


def test_every_public_name_is_listed(offered):
    unlisted = sorted(offered - interface.promised())
    assert unlisted == [], "Make these private, or promise them: python -m tests.interface"


def test_editors_see_every_argument_of_run():
    expected = list(inspect.signature(gofkit.run).parameters)
    overloads = [list(inspect.signature(f).parameters) for f in typing.get_overloads(gofkit.run)]
    assert overloads == [expected] * len(overloads) != []
