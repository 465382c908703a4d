"""The exceptions and the warning that gofkit raises."""

import difflib
import inspect
import warnings
from collections.abc import Iterable

_OUR_PACKAGES = ("gofkit", "gofkit_builtin", "pluggy")


class InputError(ValueError):
    """The input cannot be tested. The message names the argument, the cause and the remedy."""


class NotApplicable(Exception):
    """Raised inside a test that cannot run on this sample. The message becomes its note."""


class PluginError(ValueError):
    """A plugin breaks the contract, for example by taking a name that is in use."""


class GofkitWarning(UserWarning):
    """The results may not mean what the caller thinks they do."""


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
