"""Omnibus tests on bins of the predictions: Hosmer and Lemeshow's, and its relatives."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from gofkit import InputError, NotApplicable, Result, Sample, toolkit
from gofkit.toolkit import Array, Binning, Scores, Table, allow_for_thin_bins, chi2_result
from gofkit_builtin.family import Family

# Above so many trials, the default tests include the large-sample form. By judgement.
_LARGE_SAMPLE = 25_000

TESTS = Family(
    "binned", citation="Hosmer and Lemeshow (1980)", supports=["counts", "sums", "sampling"]
)


def _is_large(sample: Sample) -> bool:
    return sample.n > _LARGE_SAMPLE and sample.independent


def hosmer_lemeshow_sum(table: Table) -> float:
    return float((table.gap**2 / table.binomial_variance).sum())


def weighted_squares(table: Table, residuals: Array) -> Array:
    """Hosmer and Lemeshow's sum, from each row of standardised bin residuals."""
    return np.asarray(residuals**2 @ (table.variance / table.binomial_variance))


def _design_based(sample: Sample, table: Table) -> Result:
    """The score test for the bins' indicators, which allows for the sampling design."""
    indicators, bin_of_row = np.eye(len(table) + 1)[:, :-1], table.bin_of_row
    scores = Scores(sample, lambda rows: indicators[bin_of_row[rows]])
    note = "This form of the test allows for any clusters, weights and censoring."
    result = chi2_result(*scores.test(), note, bins=len(table))
    return scores.allow_for_sparse_data(result)


def _chi2_on_bins(
    sample: Sample, table: Table, statistic: Callable[[Array], Array], lost: int, note: str = ""
) -> Result:
    """`statistic` reads the bins' residuals. The fit has cost `lost` degrees of freedom."""
    if not sample.independent:
        return _design_based(sample, table)
    observed, note = float(statistic(table.residual)), toolkit.join_notes(note, table.note)
    result = chi2_result(observed, len(table) - lost, note, bins=len(table))
    return allow_for_thin_bins(result, sample, table, statistic)


@TESTS.add("Any gap between observed and expected events, in bins of risk", default=True)
def hosmer_lemeshow(sample: Sample, *, groups: int = 10, binning: Binning = "quantile") -> Result:
    """Compare observed and expected events in deciles of risk.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "quantile"
        The rule that forms the bins, or their cut points.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a gap between observed and expected events in any bin.

    Statistic. The rows are put into G bins by p. A bin has m rows, O events, the
    mean prediction q, and E = m q expected events::

        C = sum((O - E)^2 / (m q (1 - q)))

    Under a sampling design, the score test for the bins' indicators takes the
    place of this statistic.

    Null distribution. C is referred to a chi-square with G - 2 degrees of freedom
    on training rows, and with G on holdout rows.

    Limits. The training form is an approximation that was made for logistic
    regression. The result depends on the choice of bins. The test spreads its
    power over all the bins, so it is weaker than `edge_poly3` against a smooth
    error. It misses errors that cancel within a bin.

    References
    ----------
    Hosmer and Lemeshow (1980). Communications in Statistics, Theory and Methods 9,
    1043-1069.
    """
    table = sample.table(groups, binning)
    return _chi2_on_bins(sample, table, partial(weighted_squares, table), 2 * sample.training)


@TESTS.add("Any gap between observed and expected events, in bins of equal width")
def hosmer_lemeshow_width(sample: Sample, *, groups: int = 10) -> Result:
    """Compare observed and expected events in bins of equal width.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of equal intervals into which the range from 0 to 1 is cut.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a gap between observed and expected events in any bin.

    Statistic. This is `hosmer_lemeshow` with fixed cut points, such as 0.1, 0.2
    and so on. Each of the G bins that are not empty has m rows, O events, the mean
    prediction q, and E = m q expected events::

        H = sum((O - E)^2 / (m q (1 - q)))

    Under a sampling design, the score test for the bins' indicators takes the
    place of this statistic.

    Null distribution. H is referred to a chi-square with G - 2 degrees of freedom
    on training rows, and with G on holdout rows.

    Limits. Some bins are often nearly empty, and with rare events almost all rows
    fall into the first. The test misses errors that cancel within a bin.

    References
    ----------
    Hosmer and Lemeshow (1980). Communications in Statistics, Theory and Methods 9,
    1043-1069.
    """
    return hosmer_lemeshow(sample, groups=groups, binning="width")


@TESTS.add(
    "Gaps in bins of risk, beyond a small allowance of its own",
    citation="Nattino, Pennell and Lemeshow (2020)",
    supports=["counts", "sums"],
    default=_is_large,
)
def hosmer_lemeshow_large(
    sample: Sample,
    *,
    groups: int = 10,
    binning: Binning = "quantile",
    tolerance: float | None = None,
) -> Result:
    """Test whether the misfit in a very large sample exceeds a tolerance.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "quantile"
        The rule that forms the bins, or their cut points.
    tolerance : float, optional
        The largest epsilon that is accepted. By default it is the epsilon at which
        the expected statistic of a million rows is just significant at 0.05. It is
        on another scale than the `tolerance` of `gofkit.run`.

    Notes
    -----
    Hypothesis. The misfit per row, epsilon, is at most the tolerance. Epsilon is
    defined so that n epsilon^2 is the non-centrality of Hosmer and Lemeshow's
    statistic in n rows. In a large enough sample the plain test rejects any model,
    and this test does not.

    Statistic. The statistic is C of `hosmer_lemeshow`. With df its degrees of
    freedom, `details["epsilon"]` has the estimate::

        sqrt(max(C - df, 0) / n)

    Null distribution. C is referred to a non-central chi-square with the
    non-centrality n tolerance^2. For G bins, df is G - 2 on training rows and G on
    holdout rows.

    Limits. The test passes small errors by design, and the default tolerance is a
    convention. Like the plain test, it misses errors that cancel within a bin.

    References
    ----------
    Nattino, Pennell and Lemeshow (2020). Biometrics 76, 549-560.
    """
    table = sample.table(groups, binning)
    plain = chi2_result(hosmer_lemeshow_sum(table), len(table) - 2 * sample.training, table.note)
    if tolerance is None:
        # The misfit that is just significant at a million rows.
        tolerance = float(np.sqrt((scipy.special.chdtri(plain.df, 0.05) - plain.df) / 1e6))
    elif tolerance < 0:
        raise InputError(f"hosmer_lemeshow_large: tolerance={tolerance}. Pass 0 or more.")
    pvalue = _noncentral_chi2_sf(plain.statistic, plain.df, tolerance**2 * sample.n)
    epsilon = float(np.sqrt(max(plain.statistic - plain.df, 0) / sample.n))
    details = {"epsilon": epsilon, "tolerance": tolerance}
    result = Result("", plain.statistic, plain.df, pvalue, note=plain.note, details=details)
    # The tolerated misfit stretches the null by this factor, on average.
    stretch = 1 + tolerance**2 * sample.n / plain.df
    return allow_for_thin_bins(
        result, sample, table, lambda r: stretch * weighted_squares(table, r)
    )


def _noncentral_chi2_sf(x: float, df: float, noncentrality: float) -> float:
    """A Poisson mixture of central tails, as scipy.stats takes longer to import than a report."""
    mean = noncentrality / 2
    reach = 40 * np.sqrt(mean) + 300  # Beyond this, the Poisson weights underflow.
    j = np.arange(max(int(mean - reach), 0), int(mean + reach))
    weights = np.exp(scipy.special.xlogy(j, mean) - mean - scipy.special.gammaln(j + 1))
    return float(np.average(scipy.special.chdtrc(df + 2 * j, x), weights=weights))


@TESTS.add(
    "Deviance residuals that differ between bins; liberal",
    citation="As in the R package ebrahim.gof",
    supports=["counts"],
)
def hosmer_lemeshow_f(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    """Compare the mean deviance residuals of the bins. For comparison only.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.

    Notes
    -----
    Hypothesis. The deviance residuals have the same mean in every bin of the
    predictions p.

    Statistic. The n rows are put into G bins by p. The statistic is the F ratio of
    a one-way analysis of variance of the deviance residuals d::

        d = sqrt(-2 log(p))         for an event
        d = -sqrt(-2 log(1 - p))    for a non-event

    Null distribution. The ratio is referred to the F distribution with G - 1 and
    n - G degrees of freedom, on training and on holdout rows.

    Limits. The mean of a deviance residual depends on p even if the model is true.
    So the test would reject most true models, and its p-value is always withheld.
    To reproduce results from R, read `details["pvalue_asymptotic"]`.

    References
    ----------
    Ebrahim (2026). The R package ebrahim.gof, where it is the F-test.
    """
    table = sample.table(groups, binning)
    between_df, within_df = len(table) - 1, table.size.sum() - len(table)
    if between_df < 1 or within_df < 1:
        raise NotApplicable("The analysis of variance needs two bins, and more rows than bins.")
    eta = sample.eta
    # The squared deviance residuals of an event and of a non-event.
    hit, miss = 2 * np.logaddexp(0, -eta), 2 * np.logaddexp(0, eta)
    others = sample.trials - sample.y
    sums = table.sum(sample.y * np.sqrt(hit) - others * np.sqrt(miss))
    total = table.sum(sample.y * hit + others * miss).sum()
    explained = (sums**2 / table.size).sum()
    if total - explained <= 1e-12 * total:
        raise NotApplicable("The deviance residuals do not vary within the bins.")
    between = max(explained - sums.sum() ** 2 / table.size.sum(), 0)
    statistic = (between / between_df) / ((total - explained) / within_df)
    pvalue = scipy.special.fdtrc(between_df, within_df, statistic)
    note = "The mean of a deviance residual depends on p even if the model is true."
    details = {"denominator_df": within_df, "invalid": True}
    note = toolkit.join_notes(note, table.note)
    return Result("", statistic, between_df, pvalue, "ok", note, details)


@TESTS.add(
    "Hosmer-Lemeshow with Farrington's correction for skewness",
    citation="Ebrahim and El-Kotory (2026)",
)
def ebrahim_farrington(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    """Compare events in bins, with Farrington's correction for skewness.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a gap between observed and expected events in any bin.

    Statistic. The rows are put into G bins by p. A bin has m rows, O events, the
    mean prediction q, and E = m q expected events. A linear term is subtracted
    from Hosmer and Lemeshow's sum::

        T = sum(((O - E)^2 - (1 - 2 q) (O - E)) / (m q (1 - q)))

    Under a sampling design, the score test for the bins' indicators takes the
    place of this statistic.

    Null distribution. T is referred to a chi-square with G - 2 degrees of freedom
    on training rows, and with G on holdout rows.

    Limits. In large bins the correction is small, and the test is nearly
    `hosmer_lemeshow`. It spreads its power over all the bins, so it is weaker than
    `edge_poly3` against a smooth error. It misses errors that cancel within a bin.

    References
    ----------
    Ebrahim and El-Kotory (2026). A directional Hosmer-Lemeshow goodness-of-fit
    test for sparse logistic regression. arXiv:2607.15454.

    Farrington (1996). Journal of the Royal Statistical Society, Series B 58,
    349-360.
    """
    table = sample.table(groups, binning)
    skew = (1 - 2 * table.mean_p) * np.sqrt(table.variance) / table.binomial_variance
    lost = 2 * sample.training
    return _chi2_on_bins(sample, table, lambda r: weighted_squares(table, r) - r @ skew, lost)


@TESTS.add(
    "Hosmer-Lemeshow with each bin's exact variance; conservative",
    citation="Pigeon and Heyse (1999)",
)
def pigeon_heyse(sample: Sample, *, groups: int = 10, binning: Binning = "quantile") -> Result:
    """Compare events in bins, with each bin's exact variance.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "quantile"
        The rule that forms the bins, or their cut points.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a gap between observed and expected events in any bin.

    Statistic. The rows are put into G bins by p. A bin has O events, E = sum(p)
    expected events, and the variance V = sum(p (1 - p)). Unlike Hosmer and
    Lemeshow's denominator, V allows for the spread of p within the bin::

        T = sum((O - E)^2 / V)

    Under a sampling design, the score test for the bins' indicators takes the
    place of this statistic.

    Null distribution. T is referred to a chi-square with G - 1 degrees of freedom
    on training rows, and with G on holdout rows.

    Limits. On training rows the test is conservative: it rejects a true model less
    often than its level says. It spreads its power over all the bins, so it is
    weaker than `edge_poly3` against a smooth error. It misses errors that cancel
    within a bin.

    References
    ----------
    Pigeon and Heyse (1999). Biometrical Journal 41, 71-82.
    """
    table = sample.table(groups, binning)
    note = "Known to be conservative on training rows." if sample.training else ""
    return _chi2_on_bins(sample, table, lambda r: (r**2).sum(axis=-1), sample.training, note)
