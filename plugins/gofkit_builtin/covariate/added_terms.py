"""Score tests (Rao 1948) for omitted functions of the covariates, term by term."""

from collections.abc import Mapping, Sequence

import numpy as np

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import Array, Scores, Term, chi2_result, weighted_quantiles
from gofkit_builtin.covariate.terms import quadratic_terms
from gofkit_builtin.family import Family

# The five knots of Harrell (2015).
_KNOT_LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])

TESTS = Family(
    "covariate",
    citation="Rao (1948)",
    needs=["design", "covariates"],
    supports=["counts", "subgroups", "sampling"],
)


def _most_columns(sample: Sample, max_terms: int | None) -> int:
    """With fewer than five of the rarer outcome per column, the chi-square null fails."""
    return max_terms or min(max(min(sample.events, sample.n - sample.events) // 5, 4), 100)


def _joint_and_each(scores: Scores, terms: Mapping[str, Sequence[int]], note: str) -> Result:
    each = {name: scores.test(columns) for name, columns in terms.items()}
    pvalues = {name: chi2_result(*each[name]).pvalue for name in each if each[name][1]}
    if not pvalues:
        raise NotApplicable("The model already contains every term that this test would add.")
    return scores.allow_for_sparse_data(chi2_result(*scores.test(), note, terms=pvalues))


@TESTS.add("An omitted square or product of covariates")
def covariate_poly(sample: Sample, *, max_terms: int | None = None) -> Result:
    """Test for an omitted square or product of the covariates.

    Parameters
    ----------
    max_terms : int, optional
        The most columns to add. By default there is one for every five of the
        rarer outcome, but at least 4 and at most 100.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is that the model lacks a square or a
    product of two covariates.

    Statistic. The covariates are standardised, with each category as a set of
    indicators. This is the score test for adding all their squares and products to
    the model. The score u of the added columns has the covariance I, and the
    statistic is u' inv(I) u. If there are too many terms, those of the covariates
    most correlated with the predictions are kept. `details["terms"]` has a p-value
    for each term alone, which is not adjusted for the number of terms.

    Null distribution. The statistic is chi-square, with a degree of freedom for
    each term that does not depend on the others or on the fit. On training rows I
    allows for the fit, and on holdout rows nothing was fitted.

    Limits. The test misses terms of a higher order, and one wrong term is diluted
    by many right ones. `scan` looks for both.

    References
    ----------
    Rao (1948). Mathematical Proceedings of the Cambridge Philosophical Society 44,
    50-57.
    """
    terms = quadratic_terms(sample, _most_columns(sample, max_terms), sample.trials.__getitem__)
    if not terms.names:
        raise NotApplicable("One categorical covariate has no square and no product.")
    each = {name: [position] for position, name in enumerate(terms.names)}
    return _joint_and_each(Scores(sample, terms.columns), each, terms.note)


@TESTS.add("A covariate whose effect is not linear")
def covariate_spline(sample: Sample, *, max_terms: int | None = None) -> Result:
    """Test for a continuous covariate whose effect is not linear.

    Parameters
    ----------
    max_terms : int, optional
        The most columns to add. By default there is one for every five of the
        rarer outcome, but at least 4 and at most 100.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is that the effect of some continuous
    covariate has another shape than the model gives it.

    Statistic. Each covariate with more than six numeric values gets a natural
    cubic spline, with knots at its 5%, 27.5%, 50%, 72.5% and 95% quantiles. This
    is the score test for adding all the splines to the model. The score u of the
    added columns has the covariance I, and the statistic is u' inv(I) u. If they
    have too many columns, only the first covariates are used, and a note says so.
    `details["terms"]` has a p-value for each covariate alone, which is not
    adjusted for the number of covariates.

    Null distribution. The statistic is chi-square. On holdout rows a spline with
    five knots has 4 degrees of freedom. On training rows I allows for the fit,
    which leaves 3 if the model has the covariate's linear term.

    Limits. The test misses interactions, and wiggles that are finer than the
    knots.

    References
    ----------
    Rao (1948). Mathematical Proceedings of the Cambridge Philosophical Society 44,
    50-57.

    Harrell (2015). Regression Modeling Strategies, for the knots.
    """
    candidates = []
    for covariate in sample.covariates:
        if not covariate.categorical:
            knots = np.unique(weighted_quantiles(covariate.values, sample.trials, _KNOT_LEVELS))
            if len(knots) < 3:  # Most rows share one value.
                knots = np.quantile(np.unique(covariate.values), _KNOT_LEVELS)
            candidates.append((covariate, knots))
    if not candidates:
        raise NotApplicable("There is no continuous covariate, one with more than six values.")
    # On training rows the linear column of each spline is usually in the model already.
    used = candidates[: max(_most_columns(sample, max_terms) // (4 - sample.training), 1)]
    note = ""
    if len(used) < len(candidates):
        note = (
            f"Only the first {len(used)} of {len(candidates)} continuous covariates were examined; "
            "the option max_terms admits more."
        )
    ends = np.cumsum([len(knots) - 1 for _, knots in used])
    each = {c.name: range(end - len(k) + 1, end) for (c, k), end in zip(used, ends, strict=True)}

    terms = [(c, Term.of(c).plus(-knots[0]), Term.of(c).spline(knots)) for c, knots in used]

    def columns(rows: slice) -> Array:
        p = sample.p[rows]
        return np.hstack([term(p, {c.name: c.values[rows]}) for c, *own in terms for term in own])

    return _joint_and_each(Scores(sample, columns), each, note)
