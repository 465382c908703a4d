"""Matching the columns of new rows to those that a model was fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gofkit import InputError
from gofkit.toolkit import Data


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


def with_table(data: Data) -> Data:
    """A dictionary of columns as X becomes a data frame."""
    if not isinstance(data.X, dict):
        return data
    import pandas as pd

    try:
        table = pd.DataFrame(data.X)
    except ValueError as error:
        raise InputError(f"X is no table ({error}). Pass columns of one length.") from error
    unlabelled = not any(hasattr(column, "iloc") for column in data.X.values())
    if unlabelled and hasattr(data.y, "iloc") and len(data.y) == len(table):
        table.index = data.y.index
    return replace(data, X=table)
