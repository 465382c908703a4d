"""Stukel's (1988) test of the link's tails, by scores and by a refit."""

from functools import partial
from typing import Literal

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Scores, chi2_result, fit_binomial


def _tails(sample: Sample) -> Array:
    eta = np.where(abs(sample.eta) < 1e-12, 0, sample.eta)
    return np.asarray(np.column_stack([np.maximum(eta, 0) ** 2, -(np.minimum(eta, 0) ** 2)]) / 2)


def stukel(sample: Sample, *, form: Literal["joint", "marginal"] = "joint") -> Result:
    scores = Scores(sample, _tails(sample))
    if form == "joint":
        return chi2_result(*scores.test())
    (upper, upper_df), (lower, lower_df) = scores.test([0]), scores.test([1])
    note = "The marginal form ignores the correlation of its two terms, and is liberal."
    return chi2_result(upper + lower, upper_df + lower_df, note)


def stukel_lr(sample: Sample) -> Result:
    tails = _tails(sample)
    tails[(sample.residual == 0) & ((sample.p == 0) | (sample.p == 1))] = 0  # These have no logit.
    columns = np.column_stack([sample.X, tails]) if sample.training else tails
    fit, own = (
        fit_binomial(Z, sample.y, sample.trials, sample.linear_predictor, sample.link)
        for Z in (columns, columns[:, :0])
    )
    if not fit.converged:
        problem = "meets separation" if fit.separated else "does not converge"
        raise NotApplicable(f"The refit with Stukel's terms {problem}. Use the score test, stukel.")
    gain = fit.log_likelihood - own.log_likelihood
    return chi2_result(max(2 * float(gain), 0), Scores(sample, tails).test()[1])


_test = partial(
    GofTest, family="link", needs=["design"], supports=["counts", "subgroups", "sampling"]
)
TESTS = [
    _test(
        "stukel",
        stukel,
        purpose="A link whose tails are too heavy or too light; no refit",
        citation="Stukel (1988)",
    ),
    _test(
        "stukel_lr",
        stukel_lr,
        purpose="The same, by refitting and comparing deviances",
        citation="Stukel (1988)",
        supports=["counts"],
    ),
]
