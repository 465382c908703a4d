"""The hooks of a gofkit plugin.

A plugin is a module named by an entry point in the group "gofkit". It marks its hooks with
`@gofkit.hookimpl`. Hooks only collect; the runner calls the tests, one at a time.
"""

from collections.abc import Sequence

import pluggy

from gofkit._candidate import Candidate
from gofkit._input.data import Data
from gofkit._sample.sample import Sample
from gofkit._spec import Basis, GofTest

_hookspec = pluggy.HookspecMarker("gofkit")
hookimpl = pluggy.HookimplMarker("gofkit")


@_hookspec
def gofkit_tests() -> Sequence[GofTest] | None:
    """Return the plugin's tests."""


@_hookspec
def gofkit_bases() -> Sequence[Basis] | None:
    """Return the plugin's EDGE bases."""


@_hookspec
def gofkit_repairs(sample: Sample) -> Sequence[Candidate] | None:
    """Return changes that might repair this sample, which the overall test has rejected.

    A subgroup of training rows comes as holdout rows, as no fit to it alone can be repeated.
    """


@_hookspec(firstresult=True)
def gofkit_adapt(model: object, data: Data) -> Sample | None:
    """Turn a fitted model into a Sample, or return None if it is of another kind.

    `data` holds the caller's other arguments. Add the predictions and let it validate them:
    `dataclasses.replace(data, p=...).build()`.
    """
