"""Three classic data sets, to try gofkit on.

They come with the package, so nothing is downloaded. In each, the outcome is the column `y`, which
holds 0 and 1.
"""

from pathlib import Path

from gofkit._utils.extras import pd

__all__ = ["load_beetle", "load_birthwt", "load_uis"]


def load_beetle() -> "pd.DataFrame":
    """Load Bliss's data on flour beetles that were exposed to carbon disulphide.

    They are the classic case in which the logit link fits worse than the complementary log-log
    link.

    Returns
    -------
    pandas.DataFrame
        A row for each of 481 beetles. Within each dose, the deaths come first.

        - `dose`: the logarithm of the dose, which takes eight values.
        - `y`: 1 if the beetle died.

    References
    ----------
    Bliss (1935). Annals of Applied Biology 22, 134-167.

    Examples
    --------
    >>> import gofkit
    >>> beetles = gofkit.datasets.load_beetle()
    >>> print(len(beetles), beetles.y.sum())
    481 291
    """
    return _load("beetle")


def load_birthwt() -> "pd.DataFrame":
    """Load Hosmer and Lemeshow's data on risk factors for a low birth weight.

    They were collected at Baystate Medical Center in Springfield, Massachusetts, in 1986. These
    columns come from `birthwt` in the R package MASS.

    Returns
    -------
    pandas.DataFrame
        A row for each of 189 births.

        - `y`: 1 if the child weighed less than 2.5 kg.
        - `age`: the mother's age in years.
        - `lwt`: her weight in pounds at her last menstrual period.
        - `race`: her race, as "white", "black" or "other".
        - `smoke`: 1 if she smoked during the pregnancy.

    References
    ----------
    Hosmer and Lemeshow (1989). Applied Logistic Regression. Wiley.

    Examples
    --------
    >>> import gofkit
    >>> births = gofkit.datasets.load_birthwt()
    >>> print(len(births), births.y.sum())
    189 59
    """
    return _load("birthwt")


def load_uis() -> "pd.DataFrame":
    """Load the data of the UMARU IMPACT Study, a trial of treatments for drug use.

    These columns are derived from `uis` in the R package quantreg, which has the 575 of 628
    patients whose records are complete.

    Returns
    -------
    pandas.DataFrame
        A row for each of 575 patients.

        - `y`: 1 if the patient was known to stay off drugs for 365 days or more after admission.
        - `age`: the age at enrolment, in years.
        - `ndrgtx`: the number of earlier drug treatments.
        - `ndrgfp1`: the transformation ``10 / (ndrgtx + 1)``.
        - `ivhx`: the history of intravenous drug use, as "never", "previous" or "recent".
        - `race`: 0 for white, and 1 for other.
        - `treat`: 0 for the short treatment, and 1 for the long one.
        - `site`: 0 for site A, and 1 for site B.

    References
    ----------
    Hosmer and Lemeshow (1998). Applied Survival Analysis. Wiley.

    Examples
    --------
    >>> import gofkit
    >>> uis = gofkit.datasets.load_uis()
    >>> print(len(uis), uis.y.sum())
    575 147
    """
    return _load("uis")


def _load(name: str) -> "pd.DataFrame":
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
