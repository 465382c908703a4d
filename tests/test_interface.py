"""What was released keeps working, and nothing becomes public by accident."""

import pytest

from tests import interface


@pytest.fixture(scope="module")
def offered():
    return interface.offered()


def test_nothing_public_has_disappeared(offered):
    assert sorted(interface.promised() - offered) == []


def test_every_public_name_is_listed(offered):
    unlisted = sorted(offered - interface.promised())
    assert unlisted == [], "Make these private, or promise them: python -m tests.interface"
