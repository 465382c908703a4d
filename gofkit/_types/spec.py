"""How a plugin declares a test or an EDGE basis."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from inspect import Parameter, signature

from numpy.typing import ArrayLike

from gofkit._numerics.arrays import Array
from gofkit._sample.sample import Sample
from gofkit._types.result import Result
from gofkit._utils.errors import PluginError, suggestion

NEEDS = ("training", "holdout", "design", "covariates", "logit")
SUPPORTS = ("counts", "subgroups", "sums", "cells", "saturated", "sampling")
COSTS = ("fast", "quadratic", "resampling", "minutes")
SELECTIONS = ("default", "fast", "all")
# What a verdict may list in `provides`, if it has that detail.
WITHOUT_COVARIATES = "pvalue_without_covariates"


@dataclass(frozen=True)
class GofTest:
    """A goodness-of-fit test: its function, and what gofkit must know to run it.

    `register_test` builds one and registers it. You can also return one from the hook
    `gofkit_tests`, or pass one as `tests` to `run` or `simulate` without registering it.

    Parameters
    ----------
    name : str
        The test's name. It starts with a letter or digit, and may also hold "_", "." and "-".
    function : callable
        It takes a `Sample` and returns a `Result`. It may raise `NotApplicable` to be skipped.
        Its keyword parameters are the test's options, and its docstring is what
        ``gofkit list NAME`` shows. gofkit fills in any parameters named `groups`, `binning`, `rng`
        and `resampler`.
    family : str, default "custom"
        A name that selects this test together with others, as in ``tests="link"``.
    purpose : str, default ""
        One line on what the test detects.
    citation : str, default ""
        The test's source, such as "Stukel (1988)".
    needs : sequence of str, default ()
        What the sample must have. The test is skipped on any other sample.

        - "training" or "holdout": that kind of rows.
        - "design": on training rows, the design matrix of a binomial regression.
        - "logit": on training rows of a regression, the logit link.
        - "covariates": the covariates X.
    supports : sequence of str, default ()
        The special kinds of sample on which the test is valid.

        - "counts": a row may hold several trials. Without this the test gets one row for each
          trial, up to 20 million.
        - "subgroups": the null distribution holds within a part of the training rows.
        - "sampling": the test takes its null from `Scores.test`, `Scores.statistic` or
          `Scores.covariance`, and so holds under clusters, strata and sampling weights.
        - "sums": the test reads only `n`, `events`, `totals` and `table` of the sample, and so can
          run on an `Accumulator`.
        - "cells": narrow intervals of p, given as rows of counts, may stand in for the rows.
        - "saturated": the test can examine grouped rows under a saturated model.
    cost : {"fast", "quadratic", "resampling", "minutes"}, default "fast"
        How slow the test is. Only "fast" tests are in ``tests="fast"``. A test that takes "minutes"
        runs only when it is named.
    limit : int, optional
        The most rows that the test accepts, unless the caller sets its option `max_rows`.
    default : bool or callable, default False
        Whether ``tests="default"`` includes the test, or a function of the sample that says so.
    provides : sequence of str, default ()
        Parts of the report that the test can supply. Most tests supply none.

        - "diagnosis", "shape", "belt", "segments" or "total_error": the function has a boolean
          option of that name, which adds an entry of that name to the result's `details`. The
          last is a dictionary of "estimate", "lower", "upper" and "standard_error".
        - "repairs", beside "diagnosis": the report may derive the diagnosis from its repairs,
          without running the test again.
        - "pvalue_without_covariates": a rejection always comes with this entry in `details`.
    other_names : sequence of str, default ()
        What other programs call the test, such as "hoslem.test". A user who types one is told
        `name`. Case and punctuation do not matter.

    Raises
    ------
    PluginError
        If the name or a declaration is invalid.

    See Also
    --------
    register_test : Declare and register a test with a decorator.
    gofkit.testing.check_test : Check that a test keeps the contract.

    Examples
    --------
    >>> import gofkit
    >>> from gofkit.toolkit import normal_result
    >>> def level(sample):
    ...     return normal_result(sample.residual.sum() / sample.variance.sum() ** 0.5)
    >>> test = gofkit.GofTest("level", level, needs=["holdout"], supports=["counts"])
    >>> report = gofkit.run(y=[30, 70], trials=[100, 100], p=[0.2, 0.6], tests=test)
    >>> round(report["level"].statistic, 2)
    3.16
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
    other_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        _check_name_and_function(self.name, self.function)
        if self.name in SELECTIONS:
            raise PluginError(f"{self.name!r} selects a set of tests. Choose another name.")
        for field in ("needs", "supports", "other_names"):
            words = getattr(self, field)
            object.__setattr__(self, field, (words,) if isinstance(words, str) else tuple(words))
        for field, known in (("needs", NEEDS), ("supports", SUPPORTS), ("cost", COSTS)):
            for word in [self.cost] if field == "cost" else getattr(self, field):
                if word not in known:
                    hint = suggestion(word, known)
                    raise PluginError(f"Test {self.name!r}: {field}={word!r}. {hint}")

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
    """The shapes of miscalibration that an EDGE test looks for.

    A registered basis adds the test ``edge_<name>``. gofkit derives that test's null distribution.

    Parameters
    ----------
    name : str
        The name of the basis. It starts with a letter or digit, and may also hold "_", "." and "-".
    function : callable
        It takes the mean prediction of each bin. It returns an array with one row for each bin and
        one column for each shape. A single shape may be one-dimensional. Leave the constant out,
        because EDGE adds it where no fitted intercept absorbs it.
    purpose : str, default ""
        One line on what the shapes detect.
    citation : str, default ""
        The source of the shapes, such as "Stukel (1988)". Without it the test cites the EDGE paper.
    default : bool, default False
        Whether ``tests="default"`` includes the test.

    Raises
    ------
    PluginError
        If the name is invalid, or `function` is not callable.

    See Also
    --------
    register_basis : Declare and register a basis with a decorator.
    edge : Run EDGE alone, with a registered basis or any function.

    Examples
    --------
    A plugin offers its bases through a hook.

    >>> import gofkit
    >>> @gofkit.hookimpl
    ... def gofkit_bases():
    ...     return [gofkit.Basis("cubic", lambda mean_p: (mean_p - 0.5) ** 3)]
    >>> gofkit_bases()[0].name
    'cubic'
    """

    name: str
    function: Callable[[Array], ArrayLike]
    _: KW_ONLY
    purpose: str = ""
    citation: str = ""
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
