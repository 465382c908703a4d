"""How a plugin declares a test or an EDGE basis."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from inspect import Parameter, signature

from numpy.typing import ArrayLike

from gofkit._errors import PluginError, suggestion
from gofkit._numerics.arrays import Array
from gofkit._result import Result
from gofkit._sample.sample import Sample

NEEDS = ("training", "holdout", "design", "covariates", "logit")
SUPPORTS = ("counts", "subgroups", "sums", "cells", "saturated", "sampling")
COSTS = ("fast", "quadratic", "resampling", "minutes")
SELECTIONS = ("default", "fast", "all")
# What a verdict may list in `provides`, if it has that detail.
WITHOUT_COVARIATES = "pvalue_without_covariates"


@dataclass(frozen=True)
class GofTest:
    """A test: a function from a `Sample` to a `Result`, and what the runner must know of it.

    The function's keyword parameters are its options. Those named `groups`, `binning`, `rng` and
    `resampler` are filled in by the runner.

    needs: "training" or "holdout" rows; on training rows, the "design" or the "logit" link;
        "covariates".
    supports: rows with "counts" of trials; "subgroups" of a training sample; "sums" without rows;
        narrow "cells" of p in the place of rows; grouped rows under a "saturated" model; a
        "sampling" design of clusters, strata or weights.
    cost: "fast", "quadratic", "resampling", or "minutes" for a test that runs only when named.
    limit: the most rows it takes unless the option `max_rows` says otherwise.
    default: whether `tests="default"` includes it; may be a function of the sample.
    provides: boolean options that add an entry of the same name to `details`. The report asks for
        "diagnosis", "shape", "belt" and "segments". Beside "diagnosis", "repairs" lets the report
        read the diagnosis off the repairs, without running the test again.
        "pvalue_without_covariates" says that a rejection comes with that detail, so that the report
        need not run the test for it.
    """

    name: str
    function: Callable[..., Result]
    _: KW_ONLY
    family: str = "custom"
    purpose: str = ""
    citation: str = ""
    needs: Sequence[str] = ()
    supports: Sequence[str] = ()
    cost: str = "fast"
    limit: int | None = None
    default: bool | Callable[[Sample], bool] = False
    provides: Sequence[str] = ()

    def __post_init__(self) -> None:
        _check_name_and_function(self.name, self.function)
        if self.name in SELECTIONS:
            raise PluginError(f"{self.name!r} selects a set of tests. Choose another name.")
        for field, known in (("needs", NEEDS), ("supports", SUPPORTS)):
            words = getattr(self, field)
            words = (words,) if isinstance(words, str) else tuple(words)
            object.__setattr__(self, field, words)
            for word in words:
                self._check_word(field, word, known)
        self._check_word("cost", self.cost, COSTS)

    def _check_word(self, field: str, word: str, known: Collection[str]) -> None:
        if word not in known:
            raise PluginError(f"Test {self.name!r}: {field}={word!r}. {suggestion(word, known)}")

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        try:
            found = signature(self.function, eval_str=True)
        except NameError:  # An annotation names a type that is imported only for type checkers.
            found = signature(self.function)
        named = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
        return {p.name: p for p in list(found.parameters.values())[1:] if p.kind in named}


def parameters_of(test: GofTest) -> dict[str, Parameter]:
    """The test's options, and what the runner fills in."""
    return test._parameters  # noqa: SLF001 - GofTest is public, and this is not


@dataclass(frozen=True)
class Basis:
    """Shapes for EDGE to look for, which add the test "edge_<name>".

    `function` maps the bins' mean probabilities to a matrix with one row per bin and one column
    per shape. Leave the constant out: EDGE adds it where no intercept absorbs it.
    """

    name: str
    function: Callable[[Array], ArrayLike]
    _: KW_ONLY
    purpose: str = ""
    default: bool = False

    def __post_init__(self) -> None:
        _check_name_and_function(self.name, self.function)


def _check_name_and_function(name: object, function: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][\w.-]*", name):
        raise PluginError(
            f"{name!r} is no name for a test or basis. Pass a string of letters, digits and _."
        )
    if not callable(function):
        raise PluginError(f"{name!r} needs a function, not a {type(function).__name__}.")
