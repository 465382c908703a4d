"""Packages that are optional, or too slow to import before they are needed."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any

__all__ = ["Axes", "Figure", "import_extra", "pd"]


class _Pandas:
    """Stands for pandas, and imports it on first use. A test on arrays never does."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    pd, Axes, Figure = _Pandas(), Any, Any


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra of gofkit brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}: install gofkit's extra, gofkit[{extra}]."
        ) from error
