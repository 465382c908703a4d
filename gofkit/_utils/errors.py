"""The exceptions and the warning that gofkit raises."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_OUR_PACKAGES = ("gofkit", "gofkit_builtin", "pluggy")


class InputError(ValueError):
    """The input cannot be tested.

    The message names the argument, the cause and the remedy. This is a `ValueError`.

    Examples
    --------
    >>> import gofkit
    >>> try:
    ...     gofkit.run(y=[0, 1, 1])
    ... except gofkit.InputError as error:
    ...     print(error)
    p was not given. Pass a fitted model, or both y= and p=.
    """


class NotApplicable(Exception):
    """A test cannot run on these rows.

    Raise it inside a test of your own, with the reason as its message. The test is then skipped:
    its `Result` gets the status "not_applicable", and the message as its note.

    Examples
    --------
    >>> import gofkit
    >>> def needs_many_rows(sample):
    ...     raise gofkit.NotApplicable("This test needs 1,000 rows.")
    >>> test = gofkit.GofTest("needs_many_rows", needs_many_rows)
    >>> result = gofkit.run(y=[0, 1, 1], p=[0.2, 0.5, 0.7], tests=test)["needs_many_rows"]
    >>> result.status, result.note
    ('not_applicable', 'This test needs 1,000 rows.')
    """


class PluginError(ValueError):
    """A plugin breaks one of gofkit's rules.

    For example, it registers a name that is taken, or its adapter returns something that is not a
    `Sample`. This is a `ValueError`.
    """


class GofkitWarning(UserWarning):
    """The results may not mean what you think they do.

    For example, supposed holdout rows look like the model's training rows, a repair meets a
    category that it has not seen, or a plugin failed to load. This is a `UserWarning`. To stop on
    it, call ``warnings.simplefilter("error", gofkit.GofkitWarning)``.
    """


@contextmanager
def restating(kind: type[Exception], before: str = "", after: str = "") -> Iterator[None]:
    """Raise an error of that kind again as an InputError, with some words around its message."""
    try:
        yield
    except kind as error:
        raise InputError(f"{before}{error}{after}") from None


def warn_caller(message: str) -> None:
    """Warn at the line of the user's code that led here, through whichever adapter."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OUR_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, GofkitWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists them."""
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    if not by_lower_case:
        return "There is none to choose from."
    return f"Choose from {listing(by_lower_case.values(), most=12)}."


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values, quoted so that control characters in them stay inert."""
    shown = [repr(value)[:60] for value in values]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
