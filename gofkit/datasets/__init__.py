"""Three classic data sets. In each the outcome is the 0/1 column `y`."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load_beetle", "load_birthwt", "load_uis"]


def load_beetle() -> "pd.DataFrame":
    """481 flour beetles at eight log doses of carbon disulphide; y is death.

    From Bliss (1935). Deaths come first within each dose.
    """
    return _load("beetle")


def load_birthwt() -> "pd.DataFrame":
    """189 births: the mother's age, weight (lwt), race and smoking; y is a low birth weight.

    From Hosmer and Lemeshow, Applied Logistic Regression, by way of the R package MASS.
    """
    return _load("birthwt")


def load_uis() -> "pd.DataFrame":
    """575 patients of the UMARU IMPACT Study; y is 365 days or more without drug use.

    From Hosmer and Lemeshow, by way of the R package quantreg.
    """
    return _load("uis")


def _load(name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
