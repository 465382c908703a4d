"""Tests on the covariate patterns: Pearson's statistic, its standardisations, and the deviance."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import Array, Scores, chi2_result, join_notes, normal_result
from gofkit_builtin.family import Family

# With fewer degrees of freedom, the skewness of a sum of squares matters. By judgement.
_MANY_PATTERNS = 50

TESTS = Family("pattern", needs=["design"], supports=["counts"])


def _repeats(rows: Sample) -> Array:
    return rows.trials if rows.repeats is None else rows.repeats


class _Patterns:
    """The pooled rows, or those given; without any that are rightly predicted as exactly 0 or 1."""

    def __init__(self, sample: Sample, pool: bool = True) -> None:
        rows = sample.pooled if pool else sample
        used = ((rows.p > 0) & (rows.p < 1)) | (rows.residual != 0)
        # A row with a frequency weight stands for that many rows.
        self.repeats = np.ones(len(rows))[used] if pool else _repeats(rows)[used]
        self.size, self.observed = rows.trials[used] / self.repeats, rows.y[used] / self.repeats
        self.p, self.eta = rows.p[used], rows.eta[used]
        self.gap, self.variance = rows.residual[used], rows.variance[used]
        self.span = rows.fitted_span()[used]
        self.count, self.rank, self.n = int(self.repeats.sum()), rows.rank, rows.trials[used].sum()
        self.df = self.count - self.rank
        self.pearson = float((self.gap**2 / self.variance).sum())
        self.skewness = (1 - 2 * self.p) / np.sqrt(self.variance)
        self.pair_variance = 2 * float(self.repeats @ (1 - 1 / self.size))
        certain = sample.n - int(self.n)
        self.note = (
            f"{certain} rows rightly predicted as 0 or 1 carry no weight." if certain else ""
        )

    @cached_property
    def fitted_skewness(self) -> Array:
        return np.asarray(self.span @ (self.skewness @ self.span))

    @cached_property
    def leverage(self) -> Array:
        return np.asarray((self.span**2).sum(axis=1))

    @property
    def skewness_variance(self) -> float:
        return float(((self.skewness - self.fitted_skewness) ** 2).sum())

    @property
    def mean_correction(self) -> float:
        """What conditioning on the fitted coefficients adds to the mean of Pearson's statistic."""
        kurtosis = (1 - 6 * self.variance / self.size) / self.variance
        return float(self.leverage @ (self.fitted_skewness * self.skewness - kurtosis) / 2)

    def chi2(self, statistic: float) -> Result:
        rarer = self.size * np.minimum(self.p, 1 - self.p)
        warning = ""
        small = int(self.repeats[rarer < 5].sum())
        if rarer.min() < 1 or small > 0.4 * self.count:
            warning = (
                f"{small:,} of {self.count:,} covariate patterns are too "
                "small for the chi-square. Use mccullagh or a binned test."
            )
        note = join_notes(warning, self.note)
        return chi2_result(statistic, self.df, note, patterns=self.count, invalid=bool(warning))

    def normal(self, excess: float, variance: float, *, two_sided: bool, bias: float = 0) -> Result:
        """`bias` is a part of the statistic's mean that the published test ignores."""
        if variance <= 1e-12 * self.count or self.df <= 0:
            raise NotApplicable("The statistic does not vary under this model.")
        z, centred = np.array([excess, excess - bias]) / np.sqrt(variance)
        result = normal_result(z, self.note, two_sided=two_sided, patterns=self.count)
        if result.pvalue > 0.05 or (self.df >= _MANY_PATTERNS and abs(z - centred) < 0.01):
            return result
        # A sum of few squares is skewed like a chi-square.
        upper = scipy.special.chdtrc(self.df, max(self.df + centred * np.sqrt(2 * self.df), 0))
        finite = min(2 * upper, 2 - 2 * upper) if two_sided else upper
        return replace(result, details={**result.details, "pvalue_finite": finite})


def _allowing_for_rare_outcomes(result: Result, sample: Sample) -> Result:
    """In small patterns, Pearson's statistic is the score of a column that rare outcomes rule."""
    if result.pvalue > 0.05 or sample.n >= 2 * len(sample.pooled):
        return result
    derivative = np.maximum(sample.link.derivative(sample.linear_predictor), 1e-16)
    return Scores(sample, (1 - 2 * sample.p) / derivative).allow_for_sparse_data(result)


def only_spread_is_left(sample: Sample) -> bool:
    """Whether these are grouped training rows, and pooling them leaves no degree of freedom."""
    if sample.repeats is None or not sample.training:
        return False
    try:
        return len(sample.pooled) <= sample.rank
    except NotApplicable:
        return False


def _pooled_or_as_given(test: Callable[[_Patterns], Result], sample: Sample, pool: bool) -> Result:
    """Grouped rows may share their covariates. Pooling them hides any spread between them."""
    pooled, given = len(sample.pooled), int(_repeats(sample).sum())
    if only_spread_is_left(sample) or not pool:
        result = test(_Patterns(sample, pool=False))
        note = f"This uses the {given:,} rows as given, not their {pooled:,} covariate patterns."
    else:
        result = test(_Patterns(sample))
        note = (
            f"The {given:,} rows were pooled into {pooled:,} covariate patterns. The option "
            "pool=False keeps them apart, and so also sees overdispersion."
        )
    differs = pooled < given and (sample.repeats is not None or not pool)
    return replace(result, note=join_notes(note, result.note)) if differs else result


@TESTS.add(
    "Any misfit, where every covariate pattern has many rows",
    citation="Pearson (1900)",
    supports=["counts", "saturated"],
    default=only_spread_is_left,
)
def pearson(sample: Sample, *, pool: bool = True) -> Result:
    """Compare observed and expected events in every covariate pattern.

    Parameters
    ----------
    pool : bool, default True
        Whether rows with the same covariates are pooled into one pattern. With
        False, each row is a pattern of its own.

    Notes
    -----
    Hypothesis. The events of each covariate pattern are binomial, with the
    predicted chance p. The alternative is any misfit, or more variation than a
    binomial has.

    Statistic. Rows with the same covariates are pooled into J patterns. A pattern
    has m rows and O events, with the variance V = m p (1 - p)::

        X2 = sum((O - m p)^2 / V)

    Null distribution. X2 is referred to a chi-square with J - k degrees of
    freedom. Here k is the number of fitted coefficients on training rows, and 0 on
    holdout rows.

    Limits. The chi-square holds only if the patterns are large. The p-value is
    marked "invalid" and withheld if a pattern expects less than 1 of its rarer
    outcome, or if more than 40% of the patterns expect less than 5. With a
    continuous covariate that is the rule, so use `mccullagh` or a binned test.

    References
    ----------
    Pearson (1900). Philosophical Magazine, Series 5, 50, 157-175.
    """
    result = _pooled_or_as_given(lambda patterns: patterns.chi2(patterns.pearson), sample, pool)
    if result.pvalue > 0.05 or result.details["invalid"] or not only_spread_is_left(sample):
        return result
    advice = (
        f"Rows of one pattern vary {result.statistic / result.df:.1f} times as much as binomials "
        "do: widen the standard errors for that overdispersion, or add a random effect."
    )
    return replace(result, note=join_notes(result.note, advice))


@TESTS.add(
    "The likelihood ratio against the saturated model; needs large patterns",
    citation="Nelder and Wedderburn (1972)",
    supports=["counts", "saturated"],
)
def deviance(sample: Sample, *, pool: bool = True) -> Result:
    """Compare the model with one that fits every covariate pattern exactly.

    Parameters
    ----------
    pool : bool, default True
        Whether rows with the same covariates are pooled into one pattern. With
        False, each row is a pattern of its own.

    Notes
    -----
    Hypothesis. The events of each covariate pattern are binomial, with the
    predicted chance p. The alternative is the saturated model, which gives each
    pattern a chance of its own.

    Statistic. Rows with the same covariates are pooled into J patterns. A pattern
    has m rows and O events, of which E = m p were expected. The likelihood ratio
    statistic is::

        D = 2 sum(O log(O / E) + (m - O) log((m - O) / (m - E)))

    Null distribution. D is referred to a chi-square with J - k degrees of freedom.
    Here k is the number of fitted coefficients on training rows, and 0 on holdout
    rows.

    Limits. The chi-square holds only if the patterns are large. The p-value is
    marked "invalid" and withheld if a pattern expects less than 1 of its rarer
    outcome, or if more than 40% of the patterns expect less than 5.

    References
    ----------
    Nelder and Wedderburn (1972). Journal of the Royal Statistical Society, Series
    A 135, 370-384.
    """
    return _pooled_or_as_given(_deviance, sample, pool)


def _deviance(patterns: _Patterns) -> Result:
    size, events, eta = patterns.size, patterns.observed, patterns.eta
    others = size - events
    saturated = sum(scipy.special.xlogy(count, count / size) for count in (events, others))
    fitted = -events * np.logaddexp(0, -eta) - others * np.logaddexp(0, eta)
    return patterns.chi2(max(2 * float(patterns.repeats @ (saturated - fitted)), 0))


@TESTS.add(
    "Pearson's statistic, standardised for many small patterns", citation="Osius and Rojek (1992)"
)
def osius_rojek(sample: Sample) -> Result:
    """Refer Pearson's statistic to a normal distribution, for small patterns.

    Notes
    -----
    Hypothesis. The events of each covariate pattern are binomial, with the
    predicted chance p. The alternative is that Pearson's statistic is too large or
    too small.

    Statistic. Rows with the same covariates are pooled into J patterns. A pattern
    has m rows and O events, with the variance V = m p (1 - p)::

        X2 = sum((O - m p)^2 / V)
        z  = (X2 - (J - k)) / sqrt(2 sum(1 - 1 / m) + R)

    Here k is the number of fitted coefficients on training rows, and 0 on holdout
    rows. R is the sum of squares of (1 - 2 p) / sqrt(V). On training rows, the
    part that the weighted design matrix explains is first removed.

    Null distribution. On training and on holdout rows, z is referred to both tails
    of the standard normal.

    Limits. On training rows the test ignores the part of its mean that `mccullagh`
    allows for, so a rejection is corrected for it. If that part is more than a
    standard deviation, the p-value is withheld, with `details["invalid"]`.

    References
    ----------
    Osius and Rojek (1992). Journal of the American Statistical Association 87,
    1145-1152.
    """
    patterns = _Patterns(sample)
    variance = patterns.pair_variance + patterns.skewness_variance
    bias = patterns.mean_correction
    result = patterns.normal(patterns.pearson - patterns.df, variance, two_sided=True, bias=bias)
    if bias**2 <= variance:
        return _allowing_for_rare_outcomes(result, sample)
    note = "Its null mean is off by over a standard deviation. Use mccullagh."
    return replace(result, note=note, details={**result.details, "invalid": True})


@TESTS.add(
    "Pearson's statistic, standardised given the fitted coefficients",
    citation="McCullagh (1985); Kuss (2002)",
    needs=["design", "logit"],
)
def mccullagh(sample: Sample) -> Result:
    """Standardise Pearson's statistic, given the fitted coefficients.

    Notes
    -----
    Hypothesis. The events of each covariate pattern are binomial, with the
    predicted chance p. The alternative is that Pearson's statistic is too large.

    Statistic. The n rows are pooled into J patterns with the same covariates. A
    pattern has m rows and O events, with the variance V = m p (1 - p) and the
    skewness s = (1 - 2 p) / sqrt(V). The fit has k coefficients and gives the
    pattern the leverage h. The regression of s on the weighted design matrix has
    the fitted values f::

        X2       = sum((O - m p)^2 / V)
        mean     = J - k + sum(h (f s - (1 - 6 p (1 - p)) / V)) / 2
        variance = (1 - k / n) sum((s - f)^2) + 2 sum(1 - 1 / m)
        z        = (X2 - mean) / sqrt(variance)

    Null distribution. On training and on holdout rows, z is referred to the upper
    tail of the standard normal. On holdout rows k, h and f are 0.

    Limits. The test is one-sided. It sees a link whose true tails are heavier than
    the model's, but not one whose tails are lighter.

    References
    ----------
    McCullagh (1985). International Statistical Review 53, 61-67.

    Kuss (2002). Statistics in Medicine 21, 3789-3801.
    """
    patterns = _Patterns(sample)
    mean = patterns.df + patterns.mean_correction
    left_by_fit = 1 - patterns.rank / patterns.n
    variance = left_by_fit * patterns.skewness_variance + patterns.pair_variance
    result = patterns.normal(patterns.pearson - mean, variance, two_sided=False)
    return _allowing_for_rare_outcomes(result, sample)


@TESTS.add(
    "Extra variation between repeated covariate patterns",
    citation="Farrington (1996)",
    supports=["counts", "saturated"],
    needs=["design", "logit"],
)
def farrington(sample: Sample, *, pool: bool = True) -> Result:
    """Test for extra variation between repeated covariate patterns.

    Parameters
    ----------
    pool : bool, default True
        Whether rows with the same covariates are pooled into one pattern. With
        False, each row is a pattern of its own.

    Notes
    -----
    Hypothesis. The events of each covariate pattern are binomial, with the
    predicted chance p. The alternative is overdispersion: the counts vary more
    than binomials do.

    Statistic. Rows with the same covariates are pooled into J patterns. A pattern
    has m rows and O events, with the variance V = m p (1 - p). The fit has k
    coefficients and gives the pattern the leverage h. A linear term is subtracted
    from Pearson's statistic::

        T = sum(((O - m p)^2 - (1 - 2 p) (O - m p)) / V)
        z = (T - (J - k + sum(h / m))) / sqrt((1 - k / J) 2 sum(1 - 1 / m))

    Null distribution. On training and on holdout rows, z is referred to the upper
    tail of the standard normal. On holdout rows k and h are 0.

    Limits. If no pattern repeats, T is a constant and the test is skipped.

    References
    ----------
    Farrington (1996). Journal of the Royal Statistical Society, Series B 58,
    349-360.
    """
    return _pooled_or_as_given(_farrington, sample, pool)


def _farrington(patterns: _Patterns) -> Result:
    if not patterns.pair_variance:
        raise NotApplicable("No covariate pattern repeats, so the statistic is a constant.")
    residuals = patterns.gap / np.sqrt(patterns.variance)
    statistic = patterns.pearson - (patterns.repeats * patterns.skewness) @ residuals
    mean = patterns.df + (patterns.leverage / patterns.size).sum()
    variance = (1 - patterns.rank / patterns.count) * patterns.pair_variance
    return patterns.normal(statistic - mean, variance, two_sided=False)


@TESTS.add(
    "A sum of squared residuals that is too large or too small",
    citation="Copas (1989); Hosmer and others (1997)",
)
def unweighted_ss(sample: Sample) -> Result:
    """Test whether the sum of squared residuals is too large or too small.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The sum
    of (y - p)^2 then has the mean sum(p (1 - p)).

    Statistic. For outcomes of 0 or 1, the difference of those two sums is the
    numerator of::

        z = sum((1 - 2 p) (y - p)) / sqrt(R)

    R is the sum of squares of (1 - 2 p) sqrt(p (1 - p)). On training rows, the
    part that the weighted design matrix explains is first removed. On holdout rows
    the test is the same as `spiegelhalter`.

    Null distribution. On training and on holdout rows, z is referred to both tails
    of the standard normal.

    Limits. The test looks in one direction only, and misses any error that cancels
    in that sum.

    References
    ----------
    Copas (1989). Journal of the Royal Statistical Society, Series C 38, 71-80.

    Hosmer and others (1997). Statistics in Medicine 16, 965-980.
    """
    # For 0/1 outcomes, sum(e^2) - sum(v) is sum((1 - 2p) e).
    slope, span = 1 - 2 * sample.p, sample.fitted_span()
    loading = slope * np.sqrt(sample.variance)
    variance = ((loading - span @ (loading @ span)) ** 2).sum()
    if variance <= 1e-20 * sample.variance.sum():
        raise NotApplicable("The sum of squares does not vary under this model.")
    return normal_result(slope @ sample.residual / np.sqrt(variance))
