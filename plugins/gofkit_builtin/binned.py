"""Omnibus tests on bins of the predictions: Hosmer and Lemeshow's, and its relatives."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from gofkit import GofTest, InputError, NotApplicable, Result, Sample
from gofkit.toolkit import (
    Array,
    Binning,
    Scores,
    Table,
    allow_for_thin_bins,
    chi2_result,
    join_notes,
)

# Above so many trials, the default tests include the large-sample form. By judgement.
_LARGE_SAMPLE = 25_000


def hosmer_lemeshow_sum(table: Table) -> float:
    return float((table.gap**2 / table.binomial_variance).sum())


def weighted_squares(table: Table, residuals: Array) -> Array:
    return np.asarray(residuals**2 @ (table.variance / table.binomial_variance))


def _design_based(sample: Sample, table: Table) -> Result:
    """The score test of the bins, whose sum of squares is these tests' for independent rows."""
    indicators, bin_of_row = np.eye(len(table) + 1)[:, :-1], table.bin_of_row
    scores = Scores(sample, lambda rows: indicators[bin_of_row[rows]])
    result = chi2_result(*scores.test(), "This is the design-based form.", bins=len(table))
    return scores.allow_for_sparse_data(result)


def _chi2_on_bins(
    sample: Sample, table: Table, statistic: Callable[[Array], Array], lost: int, note: str = ""
) -> Result:
    if not sample.independent:
        return _design_based(sample, table)
    observed, note = float(statistic(table.residual)), join_notes(note, table.note)
    result = chi2_result(observed, len(table) - lost, note, bins=len(table))
    return allow_for_thin_bins(result, sample, table, statistic)


def hosmer_lemeshow(sample: Sample, *, groups: int = 10, binning: Binning = "quantile") -> Result:
    table = sample.table(groups, binning)
    return _chi2_on_bins(sample, table, partial(weighted_squares, table), 2 * sample.training)


def hosmer_lemeshow_width(sample: Sample, *, groups: int = 10) -> Result:
    return hosmer_lemeshow(sample, groups=groups, binning="width")


def hosmer_lemeshow_large(
    sample: Sample,
    *,
    groups: int = 10,
    binning: Binning = "quantile",
    tolerance: float | None = None,
) -> Result:
    """The null is that the misfit per row, epsilon, is at most `tolerance`."""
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
    # Ten standard deviations below the mean the tail is 1, and SciPy's series can overflow.
    if np.sqrt(x) < np.sqrt(noncentrality) - 10:
        return 1.0
    return float(scipy.stats.ncx2.sf(x, df, noncentrality))


def ebrahim_farrington(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    table = sample.table(groups, binning)
    skew = (1 - 2 * table.mean_p) * np.sqrt(table.variance) / table.binomial_variance
    return _chi2_on_bins(
        sample, table, lambda r: weighted_squares(table, r) - r @ skew, 2 * sample.training
    )


def pigeon_heyse(sample: Sample, *, groups: int = 10, binning: Binning = "quantile") -> Result:
    table = sample.table(groups, binning)
    note = "Known to be conservative on training rows." if sample.training else ""
    return _chi2_on_bins(sample, table, lambda r: (r**2).sum(axis=-1), sample.training, note)


def hosmer_lemeshow_f(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    table = sample.table(groups, binning)
    between_df, within_df = len(table) - 1, table.size.sum() - len(table)
    if between_df < 1 or within_df < 1:
        raise NotApplicable("The analysis of variance needs two bins, and more rows than bins.")
    eta = sample.eta
    # The squared deviance residuals of an event and of a non-event.
    hit, miss, others = (
        2 * np.logaddexp(0, -eta),
        2 * np.logaddexp(0, eta),
        sample.trials - sample.y,
    )
    sums = table.sum(sample.y * np.sqrt(hit) - others * np.sqrt(miss))
    total = table.sum(sample.y * hit + others * miss).sum()
    explained = (sums**2 / table.size).sum()
    if total - explained <= 1e-12 * total:
        raise NotApplicable("The deviance residuals do not vary within the bins.")
    between = max(explained - sums.sum() ** 2 / table.size.sum(), 0)
    statistic = (between / between_df) / ((total - explained) / within_df)
    pvalue = scipy.special.fdtrc(between_df, within_df, statistic)
    note = "Known to be liberal: it rejects true models far too often, the more so as n grows."
    details = {"denominator_df": within_df, "invalid": True}
    return Result("", statistic, between_df, pvalue, "ok", join_notes(note, table.note), details)


def _is_large(sample: Sample) -> bool:
    return sample.n > _LARGE_SAMPLE and sample.independent


_test = partial(GofTest, family="binned", supports=["counts", "sums", "sampling"])
TESTS = [
    _test(
        "hosmer_lemeshow",
        hosmer_lemeshow,
        purpose="Any gap between observed and expected events, in deciles of risk",
        citation="Hosmer and Lemeshow (1980)",
        default=True,
    ),
    _test(
        "hosmer_lemeshow_width",
        hosmer_lemeshow_width,
        purpose="Any gap between observed and expected events, in bins of equal width",
        citation="Hosmer and Lemeshow (1980)",
    ),
    _test(
        "hosmer_lemeshow_large",
        hosmer_lemeshow_large,
        purpose="A misfit that is large enough to matter, in a very large sample",
        citation="Nattino, Pennell and Lemeshow (2020)",
        supports=["counts", "sums"],
        default=_is_large,
    ),
    _test(
        "hosmer_lemeshow_f",
        hosmer_lemeshow_f,
        purpose="Deviance residuals that differ between bins; liberal",
        citation="As in the R package ebrahim.gof",
        supports=["counts"],
    ),
    _test(
        "ebrahim_farrington",
        ebrahim_farrington,
        purpose="Hosmer-Lemeshow with Farrington's correction for skewness",
        citation="Ebrahim and El-Kotory (2026)",
    ),
    _test(
        "pigeon_heyse",
        pigeon_heyse,
        purpose="Hosmer-Lemeshow with each bin's exact variance; conservative",
        citation="Pigeon and Heyse (1999)",
    ),
]
