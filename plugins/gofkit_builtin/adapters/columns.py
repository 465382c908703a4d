"""Matching the columns of new rows to those that a model was fitted to."""

from collections.abc import Sequence
from typing import Any

from gofkit import InputError


def own_names(X: Any, fitted: Sequence[Any]) -> tuple[list[Any], list[str]]:
    """X's labels for the fitted columns, in the fit's order; and the names that X lacks."""
    labels = list(X.columns)
    found, absent = [], []
    for name in map(str, fitted):
        matches = [label for label in labels if str(label) == name]
        # LightGBM records a name with _ for each space.
        matches = matches or [label for label in labels if str(label).replace(" ", "_") == name]
        if len(matches) > 1:
            raise InputError(f"X has {len(matches)} columns named {name!r}. Rename all but one.")
        found += matches
        absent += [name] * (not matches)
    return found, absent
