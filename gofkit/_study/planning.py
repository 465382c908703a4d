"""EDGE's power without simulation, from the non-central weighted chi-square."""

import bisect
import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy

from gofkit._engines.edge import ABSORBED, bin_reference, directions
from gofkit._engines.refit import refit_to_maximum
from gofkit._input.data import SampleKind
from gofkit._nulls.base import Holdout, Null
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit, logit
from gofkit._numerics.tails import quadratic_form_sf
from gofkit._plugins.options import check_choice, check_count, check_groups, check_level
from gofkit._plugins.registry import registry
from gofkit._rows.rows import Rows
from gofkit._rows.table import event_loadings
from gofkit._sample.data_set import DataSet
from gofkit._study import populations
from gofkit._utils.errors import InputError

_LARGEST_N = 10**12


def power(
    n: int,
    p: Any = None,
    *,
    intercept: float = 0.0,
    slope: float = 1.0,
    truth: Any = None,
    X: Any = None,
    sample: SampleKind = None,
    basis: str | Callable[..., Any] = "poly3",
    groups: int = 10,
    alpha: float = 0.05,
) -> float:
    """Compute the chance that EDGE rejects a miscalibrated model, without simulation.

    Describe the population with `p` or `X`, and the miscalibration with `intercept` and `slope` or
    with `truth`.

    Parameters
    ----------
    n : int
        The number of rows in the planned sample.
    p : array-like or fitted model, optional
        Predictions like those that you expect, a thousand or more if you can. A fitted statsmodels
        result stands for its own predictions.
    intercept : float, default 0.0
        The true calibration intercept. The true probability is
        ``expit(intercept + slope * logit(p))``.
    slope : float, default 1.0
        The true calibration slope.
    truth : array-like or callable, optional
        In place of `intercept` and `slope`: the true probability of each row, or a function of p
        that gives it.
    X : array-like or DataFrame, optional
        In place of `p`: the covariates of a logit that will be fitted and then tested on its
        training rows. This needs `truth`.
    sample : {"holdout", "training"}, optional
        The kind of rows that will be tested. It is "holdout" for predictions and "training" for
        `X`. A fitted model can be either, and is "holdout" by default. On training rows a logit
        absorbs any change of intercept or slope, so give `truth` there.
    basis : str or callable, default "poly3"
        The basis of the EDGE test, as in `edge`.
    groups : int, default 10
        The number of bins.
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    float
        The power.

    Raises
    ------
    InputError
        If the population or the miscalibration is described in two ways, or the population in none.

    See Also
    --------
    sample_size : The number of rows for a given power.
    simulate : The power of any test, by simulation.

    Notes
    -----
    The power is the tail of a non-central weighted chi-square. The method follows the local-power
    proposition of Ebrahim and El-Kotory (2026). It uses the covariance under the true probabilities
    where the proposition uses that of the null, so it also serves for large departures. With only a
    few rows in each bin it is somewhat optimistic.

    References
    ----------
    Ebrahim and El-Kotory (2026). EDGE: a closed-form directed test for the calibration of
    probabilistic binary classifiers.

    Examples
    --------
    The power to detect a calibration slope of 0.8 in 500 new patients:

    >>> import gofkit
    >>> import numpy as np
    >>> risks = np.linspace(0.02, 0.8, 1000)
    >>> round(gofkit.power(500, risks, slope=0.8), 2)
    0.4
    """
    expected, truth = _expected_rows(p, X, sample, truth, intercept, slope)
    return _power_curve(expected, truth, basis, groups, alpha)(check_count("n", n))


def sample_size(
    p: Any = None,
    *,
    power: float = 0.8,
    intercept: float = 0.0,
    slope: float = 1.0,
    truth: Any = None,
    X: Any = None,
    sample: SampleKind = None,
    basis: str | Callable[..., Any] = "poly3",
    groups: int = 10,
    alpha: float = 0.05,
) -> int:
    """Find the fewest rows with which EDGE has a given power, without simulation.

    Parameters
    ----------
    p : array-like or fitted model, optional
        Predictions like those that you expect, or a fitted statsmodels result.
    power : float, default 0.8
        The wanted chance of rejection. It must be above `alpha`.
    intercept : float, default 0.0
        The true calibration intercept. The true probability is
        ``expit(intercept + slope * logit(p))``.
    slope : float, default 1.0
        The true calibration slope.
    truth : array-like or callable, optional
        In place of `intercept` and `slope`: the true probability of each row, or a function of p
        that gives it.
    X : array-like or DataFrame, optional
        In place of `p`: the covariates of a logit that will be fitted and then tested on its
        training rows. This needs `truth`.
    sample : {"holdout", "training"}, optional
        The kind of rows that will be tested, as in `gofkit.power`.
    basis : str or callable, default "poly3"
        The basis of the EDGE test, as in `edge`.
    groups : int, default 10
        The number of bins.
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    int
        The number of rows.

    Raises
    ------
    InputError
        If no number of rows reaches the power, because EDGE cannot see this departure. Also for
        the reasons that `gofkit.power` gives.

    See Also
    --------
    power : The power at a given number of rows, and the method.

    Examples
    --------
    The number of new patients that gives an 80% chance of detecting a calibration slope of 0.8:

    >>> import gofkit
    >>> import numpy as np
    >>> gofkit.sample_size(np.linspace(0.02, 0.8, 1000), slope=0.8)
    1387
    """
    if check_level("power", power) <= check_level("alpha", alpha):
        raise InputError(f"power={power} is no more than alpha={alpha}. Ask for more, such as 0.8.")
    expected, truth = _expected_rows(p, X, sample, truth, intercept, slope)
    curve = _power_curve(expected, truth, basis, groups, alpha)
    if curve(_LARGEST_N) < power:
        raise InputError(
            "No sample size reaches this power: EDGE sees nothing of this departure. Give an "
            "intercept, slope or truth that differs from the model. On training rows the fit "
            "absorbs any change of intercept or slope."
        )
    return bisect.bisect_left(range(_LARGEST_N), power, lo=1, key=curve)


def _expected_rows(
    p: Any, X: Any, sample: SampleKind, truth: Any, intercept: float, slope: float
) -> tuple[Null, Array]:
    """The rows with their expected events as outcomes, under their null; and the true risks."""
    rows, regression = _population(p, X, sample, truth)
    if truth is None:
        if not all(isinstance(v, Real) and math.isfinite(v) for v in (intercept, slope)):
            raise InputError(f"intercept={intercept!r}, slope={slope!r}. Pass two finite numbers.")
        uncertain = (rows.p > 0) & (rows.p < 1)
        truth = np.where(uncertain, expit(intercept + slope * logit(rows.p)), rows.p)
    elif (intercept, slope) != (0, 1):
        raise InputError("Both truth and an intercept or slope were given. Pass one or the other.")
    truth = populations.true_probabilities(truth, rows.p, X if p is None else p)

    # With expected counts for outcomes, the bin residuals are the mean of the real ones.
    rows = rows.replace(outcomes=rows.trials * truth)
    data_set = DataSet(Holdout(rows))
    if regression:
        data_set = refit_to_maximum(data_set, replace(regression, rows=rows))
    if data_set.obstacle:
        raise InputError(f"EDGE cannot be planned for this design. {data_set.obstacle}")
    return data_set.null, truth


def _power_curve(
    null: Null, truth: Array, basis: str | Callable[..., Any], groups: int, alpha: float
) -> Callable[[int], float]:
    """The power as a function of the number of rows."""
    shapes, level = registry().basis(basis).function, check_level("alpha", alpha)
    rows, table = null.rows, null.rows.table(check_groups(groups))
    Z = directions(shapes, table.mean_p, null.whole_fit is None)
    weights = bin_reference(null, table, Z).weights if Z.shape[1] else [0.0]
    if max(weights) < ABSORBED:
        raise InputError("The fit absorbs every shape of the basis. Pass rows that vary more.")
    critical = scipy.optimize.brentq(lambda q: quadratic_form_sf(q, weights) - level, 0, 5000)

    # The proposition keeps the null covariance. Taking the true one instead also serves
    # departures that are not small.
    loadings, span = event_loadings(table, Z)[table.bin_of_row], null.span(slice(None))
    deviation = np.sqrt(rows.variance)[:, None]
    loadings -= span @ (span.T @ (loadings * deviation)) / deviation
    spread, axes = np.linalg.eigh((loadings.T * (rows.trials * truth * (1 - truth))) @ loadings)
    spread = np.maximum(spread, ABSORBED)
    shifts = (table.residual @ Z @ axes) ** 2 / spread / rows.n
    return lambda n: quadratic_form_sf(critical, spread.tolist(), (n * shifts).tolist())


def _population(p: Any, X: Any, sample: SampleKind, truth: Any) -> tuple[Rows, Regression | None]:
    check_choice("sample", sample, (None, "training", "holdout"))
    if hasattr(p, "predict") and X is None:
        rows, regression = populations.fitted_rows(p)
        return rows, regression if sample == "training" else None
    if X is None and p is not None and sample != "training":
        return populations.holdout_rows(p), None
    if X is not None and p is None and truth is not None and sample != "holdout":
        regression = populations.logit_on(X)
        return regression.rows, regression
    raise InputError(
        "Describe the rows in one way: predictions p for a holdout sample, covariates X with truth "
        "for a training sample, or a fitted model for either."
    )
