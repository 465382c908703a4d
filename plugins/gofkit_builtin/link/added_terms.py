"""Tests of the link that add terms to the model: Stukel's, Pregibon's and White's."""

from typing import Literal

import numpy as np

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import Array, Fit, Scores, chi2_result, fit_binomial, normal_result
from gofkit_builtin.family import Family

TESTS = Family(
    "link", citation="Stukel (1988)", needs=["design"], supports=["counts", "subgroups", "sampling"]
)


def _tails(sample: Sample) -> Array:
    eta = np.where(abs(sample.eta) < 1e-12, 0, sample.eta)
    return np.asarray(np.column_stack([np.maximum(eta, 0) ** 2, -(np.minimum(eta, 0) ** 2)]) / 2)


def _refit(sample: Sample, columns: Array, added: str, rows: Array | slice = slice(None)) -> Fit:
    y, trials, start = sample.y[rows], sample.trials[rows], sample.linear_predictor[rows]
    fit = fit_binomial(columns, y, trials, start, sample.link)
    if not fit.converged:
        problem = "meets separation" if fit.separated else "does not converge"
        raise NotApplicable(f"The refit with {added} {problem}. Use the score test, stukel.")
    return fit


@TESTS.add("A link whose tails are too heavy or too light; no refit")
def stukel(sample: Sample, *, form: Literal["joint", "marginal"] = "joint") -> Result:
    """Test the two tails of the link, by a score test that needs no refit.

    Parameters
    ----------
    form : {"joint", "marginal"}, default "joint"
        The joint form tests both columns together. The marginal form adds up a
        separate test of each, and is there to reproduce published results.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the chances approach 0 or 1 faster or more slowly than the
    link says.

    Statistic. With t the log-odds of p, this is the score test for adding two
    columns to the model::

        t^2 / 2 where t > 0,    -t^2 / 2 where t < 0

    The score u of the added columns has the covariance I, and the statistic is u'
    inv(I) u.

    Null distribution. The statistic is chi-square with 2 degrees of freedom, or
    with 1 if all predictions lie on one side of 1/2. On training rows I allows for
    the fit, and on holdout rows nothing was fitted.

    Limits. The test misses rough errors, and errors that cancel among rows with
    similar predictions. The marginal form ignores the correlation of its two
    scores, so its p-value is withheld, and is in `details["pvalue_asymptotic"]`.

    References
    ----------
    Stukel (1988). Journal of the American Statistical Association 83, 426-431.
    """
    scores = Scores(sample, _tails(sample))
    if form == "joint":
        return scores.allow_for_sparse_data(chi2_result(*scores.test()))
    (upper, upper_df), (lower, lower_df) = scores.test([0]), scores.test([1])
    note = "The marginal form ignores the correlation of its two terms."
    return chi2_result(upper + lower, upper_df + lower_df, note, invalid=True)


@TESTS.add("A link whose tails are too heavy or too light; by a refit", supports=["counts"])
def stukel_lr(sample: Sample) -> Result:
    """Test the two tails of the link, by refitting the model.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the chances approach 0 or 1 faster or more slowly than the
    link says.

    Statistic. With t the log-odds of p, two columns are added to the model::

        t^2 / 2 where t > 0,    -t^2 / 2 where t < 0

    The statistic is the fall in the deviance, which is the likelihood ratio
    statistic. On training rows all coefficients are fitted again. On holdout rows
    only the two new ones are fitted, with t as an offset.

    Null distribution. On training and on holdout rows, the statistic is chi-square
    with 2 degrees of freedom. It has 1 if all predictions lie on one side of 1/2.

    Limits. With rare events the refit often meets separation, which means that a
    coefficient grows without bound. The test is then skipped, and `stukel` still
    works. Both miss rough errors.

    References
    ----------
    Stukel (1988). Journal of the American Statistical Association 83, 426-431.
    """
    tails = _tails(sample)
    tails[(sample.residual == 0) & ((sample.p == 0) | (sample.p == 1))] = 0  # These have no logit.
    columns = np.column_stack([sample.X, tails]) if sample.training else tails
    fit = _refit(sample, columns, "Stukel's terms")
    own = fit_binomial(tails[:, :0], sample.y, sample.trials, sample.linear_predictor, sample.link)
    gain = fit.log_likelihood - own.log_likelihood
    scores = Scores(sample, tails)
    return scores.allow_for_sparse_data(chi2_result(max(2 * float(gain), 0), scores.test()[1]))


@TESTS.add(
    "A bend along the linear predictor, as in Stata; by a refit",
    citation="Pregibon (1980)",
    supports=["counts"],
)
def linktest(sample: Sample) -> Result:
    """Test for a bend in the calibration curve, as Stata's linktest does.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the link of the true chances bends along the linear
    predictor t.

    Statistic. y is regressed on an intercept, t and t^2, with the model's link,
    or with the logit on holdout rows. The statistic is the Wald z of the square,
    which Stata calls _hatsq. `details` has its `coefficient` and
    `standard_error`. That error is from the expected information, as in R's glm.
    Stata takes the observed one, which is the same for the logit and close to it
    for other links.

    Null distribution. z is standard normal, and the p-value is two-sided. On
    holdout rows that holds in large samples. On training rows the refit holds the
    ratios of the model's coefficients fixed, so the test errs towards passing.

    Limits. The test loses power where the model's other columns can mimic t^2, as
    with a spline or a skewed covariate. `stukel` allows for the whole fit. Both
    miss rough errors. The test is skipped if the refit meets separation.

    References
    ----------
    Pregibon (1980). Journal of the Royal Statistical Society C 29, 15-24.
    """
    # A certainty that came true has no linear predictor, and says nothing.
    used = (sample.residual != 0) | ((sample.p > 0) & (sample.p < 1))
    t, trials = sample.linear_predictor[used], sample.trials[used]
    if len(np.unique(t.round(9))) < 3:
        raise NotApplicable("A bend needs at least three distinct predictions.")
    columns = np.vander(t - t.mean(), 3, increasing=True)
    fit = _refit(sample, columns, "the square", used)
    variance = np.maximum(fit.p * (1 - fit.p), np.finfo(float).eps)
    root_weight = sample.link.derivative(fit.linear_predictor) * np.sqrt(trials / variance)
    error = 1 / abs(np.linalg.qr(columns * root_weight[:, None]).R[2, 2])
    square = np.linalg.lstsq(columns, fit.linear_predictor)[0][2]
    result = normal_result(square / error, coefficient=float(square), standard_error=float(error))
    return Scores(sample, (used * sample.linear_predictor) ** 2).allow_for_sparse_data(result)


@TESTS.add(
    "Coefficients that vary between rows, and misfit in general",
    citation="White (1982); Orme (1988)",
    needs=["design", "covariates", "logit"],
)
def information_matrix(sample: Sample) -> Result:
    """Test whether the coefficients vary between rows.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The two usual estimates of the information matrix,
    from the Hessian and from the squared scores, then agree. The test compares
    their diagonals, which differ if a coefficient varies between rows.

    Statistic. For each column x of the design matrix, the constant included, this
    is the score test for adding the column::

        (1 - 2 p) x^2

    The score u of the added columns has the covariance I, and the statistic is u'
    inv(I) u. On holdout rows, the design matrix is a constant and the encoded
    covariates.

    Null distribution. The statistic is chi-square, with a degree of freedom for
    each added column that does not depend on the others or on the fit. On training
    rows I allows for the fit, and on holdout rows nothing was fitted.

    Limits. The covariates are not centred, so the result depends on where each has
    its zero. A rejection does not say what is wrong.

    References
    ----------
    White (1982). Econometrica 50, 1-25.

    Orme (1988). The Manchester School 56, 370-376.
    """

    def columns(rows: slice) -> Array:
        return np.asarray((1 - 2 * sample.p[rows, None]) * sample.X[rows] ** 2)

    scores = Scores(sample, columns)
    return scores.allow_for_sparse_data(chi2_result(*scores.test()))
