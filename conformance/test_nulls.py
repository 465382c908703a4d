"""Null distributions against mpmath, exact series and Monte Carlo."""

from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gofkit import weighted_chi2_sf
from gofkit._numerics.tails import quadratic_form_sf
from gofkit_builtin import binned, edge
from gofkit_builtin.overall.null import SHARES, Dimensions, combined_pvalue
from gofkit_builtin.prediction import cumulative, giviti

TAILS = list(pd.read_csv(Path(__file__).parent / "data" / "tails.csv").itertuples())


def close(value, rel):
    return pytest.approx(float(value), rel=rel, abs=0)


@pytest.mark.parametrize("row", TAILS, ids=lambda row: f"{row.weights} at {row.q}")
def test_recorded_tails(row):
    weights = [float(weight) for weight in row.weights.split()]
    assert weighted_chi2_sf(row.q, weights) == close(row.tail, 1e-8)


@pytest.mark.parametrize("pairs", [1, 2, 3, 4, 7, 40])
@pytest.mark.parametrize("decades", [0.01, 1, 12])
def test_far_tail_against_the_sum_of_exponentials(pairs, decades):
    """With each weight twice the terms are exponential, and partial fractions are exact."""
    weights = 10 ** np.random.default_rng(pairs).uniform(-decades, 0, pairs)
    with mpmath.workdps(250):
        exact = [mpmath.mpf(weight) for weight in weights]
        shares = [mpmath.fprod(w / (w - other) for other in exact if other != w) for w in exact]
        for ratio in (1e-9, 1e-3, 0.3, 1, 1.01, 2, 10, 100, 1360):
            q = 2 * weights.sum() * ratio if ratio < 10 else weights.max() * ratio
            tail = mpmath.fsum(
                s * mpmath.exp(-q / (2 * w)) for s, w in zip(shares, exact, strict=True)
            )
            assert tail > 1e-300
            assert weighted_chi2_sf(q, np.repeat(weights, 2)) == close(tail, 1e-8)


@pytest.mark.parametrize(
    ("small", "count"), [(0.5, 1), (0.9, 2), (0.02, 6), (1e-3, 1000), (0.7, 300)]
)
@pytest.mark.parametrize("excess", [-0.5, 0, 3, 60, 1200])
def test_far_tail_of_one_large_weight_among_small_ones(small, count, excess):
    """Ruben's series: a negative binomial mixture of central chi-squares, all terms positive."""
    q = 1 + small * count + excess
    terms = np.arange(int(3 * q / small + 80 / small))
    log_terms = stats.nbinom.logpmf(terms, 0.5, small) + stats.chi2.logsf(
        q / small, count + 1 + 2 * terms
    )
    assert weighted_chi2_sf(q, [1] + [small] * count) == close(np.exp(log_terms).sum(), 1e-8)


@pytest.mark.parametrize("q", [0.5, 5, 30, 200])
@pytest.mark.parametrize("shift", [0.1, 10, 150])
def test_non_central_tails(q, shift):
    expected = stats.ncx2.sf(q, 3, shift)
    assert quadratic_form_sf(2 * q, [2.0] * 3, [shift / 4, 0, 3 * shift / 4]) == close(
        expected, 1e-8
    )


@pytest.mark.parametrize("q", [1e-9, 0.5, 5, 30, 200, 900])
@pytest.mark.parametrize("shift", [0.1, 10, 150, 400])
def test_the_non_central_chi_square_is_a_poisson_mixture_of_central_ones(q, shift):
    half = mpmath.mpf(shift) / 2
    expected = mpmath.exp(-half) * mpmath.fsum(
        half**j / mpmath.factorial(j) * mpmath.gammainc(1.5 + j, q / 2, regularized=True)
        for j in range(600)
    )
    assert binned._noncentral_chi2_sf(q, 3, shift) == close(float(expected), 1e-8)


@pytest.mark.parametrize("x", [0.2, 0.35, 1, 2.24, 5, 12])
def test_brownian_tails_against_their_theta_series(x):
    with mpmath.workdps(80):
        x, odd = mpmath.mpf(x), [mpmath.pi * (k + mpmath.mpf(0.5)) for k in range(300)]
        decay = [mpmath.exp(-(a**2) / (2 * x**2)) for a in odd]
        maximum = 1 - sum(2 * (-1) ** k * decay[k] / odd[k] for k in range(300))
        spread = 1 - sum((8 / x**2 + 2 / a**2) * d**4 for a, d in zip(odd, decay, strict=True))
    assert cumulative.maximum_sf(float(x)) == close(maximum, 1e-9)
    assert cumulative.range_sf(float(x)) == close(spread, 1e-9)


@pytest.mark.parametrize("t", [5, 9, 40, 400])
def test_giviti_null_against_its_closed_form(t):
    """For chi2(2) plus one conditioned chi2(1) the convolution is elementary."""
    c = stats.chi2.isf(0.05, 1)
    tail = stats.chi2.sf(t, 1) + np.sqrt(2 / np.pi) * np.exp(-t / 2) * (np.sqrt(t) - np.sqrt(c))
    assert giviti.null_sf(np.array(float(t)), 2, 1) == close(tail / 0.05, 1e-8)


@pytest.mark.parametrize(("base_df", "steps"), [(1, 1), (1, 2), (2, 3)])
def test_giviti_null_against_monte_carlo(base_df, steps):
    rng = np.random.default_rng(0)
    conditioned = stats.norm.isf(rng.uniform(0, 0.025, (steps, 200_000))) ** 2
    draws = rng.chisquare(base_df, 200_000) + conditioned.sum(axis=0)
    assert giviti.null_sf(np.quantile(draws, 0.95), base_df, steps) == close(0.05, 0.03)


def test_cauchy_combination_keeps_small_pvalues():
    with mpmath.workdps(200):
        mean = sum(mpmath.tan((0.5 - mpmath.mpf(p)) * mpmath.pi) for p in (1e-80, 0.3, 0.7)) / 3
        expected = 0.5 - mpmath.atan(mean) / mpmath.pi
    assert edge.cauchy_combination([1e-80, 0.3, 0.7])[1] == close(expected, 1e-10)
    assert edge.cauchy_combination([1e-4, 0.5, 1.0])[1] == close(3e-4, 0.02)


@pytest.mark.parametrize(
    "sizes",
    [
        (1, 1, 2, 17, 0),
        (2, 2, 0, 16, 0),
        (1, 0, 0, 0, 0),
        (0, 0, 3, 4, 0),
        (1, 1, 20, 17, 20),
        (2, 2, 20, 17, 20, True),
    ],
)
@pytest.mark.parametrize("level", [0.5, 0.05])
def test_overall_null_against_monte_carlo(sizes, level):
    dimensions, rng, count = Dimensions(*sizes), np.random.default_rng(1), 200_000
    a, b, c, d = (rng.standard_normal((size, count)) ** 2 for size in sizes[:4])
    a, b, d = a.sum(axis=0), b.sum(axis=0), d.sum(axis=0)
    statistics = {"lead": a, "curve": a + b, "rough": a + b + d, "terms": a + c.sum(axis=0)}
    statistics["one_term"] = a * (not dimensions.is_noisy) + c.max(axis=0, initial=0)
    pvalues = {k: stats.chi2.sf(statistics[k], df) for k, df in dimensions.members().items()}
    if dimensions.single_terms:
        pvalues["one_term"] *= dimensions.single_terms
    order = np.argsort(
        np.min([pvalues[name] / dimensions.shares[name] for name in pvalues], axis=0)
    )
    at_level = {name: p[order[int(level * count)]] for name, p in pvalues.items()}
    pvalue = combined_pvalue(at_level, dimensions)[1]
    if dimensions.single_terms:  # A bound, which must be safe and close.
        assert level < pvalue < 1.12 * level
    else:
        assert pvalue == close(level, 0.03)


@pytest.mark.parametrize("smallest", [1e-8, 1e-60, 1e-280])
def test_overall_far_tail_lies_between_its_bounds(smallest):
    pvalues = dict.fromkeys(SHARES, 0.5) | {"curve": smallest}
    pvalue = combined_pvalue(pvalues, Dimensions(1, 1, 20, 17, 20))[1]
    assert smallest < pvalue <= smallest / SHARES["curve"]
