"""A gofkit plugin with one test and one EDGE basis."""

from scipy.special import logit

import gofkit
from gofkit.toolkit import Array, Scores, chi2_result


@gofkit.register_test(
    "squared_logit",
    family="link",
    purpose="A bend in the calibration curve",
    citation="Pregibon (1980)",
    needs=["design"],
)
def squared_logit(sample: gofkit.Sample) -> gofkit.Result:
    """Test for a bend in the calibration curve.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y.

    Statistic. This is the score test for adding the square of the log-odds
    of p to the model. On holdout rows the log-odds are an offset.

    Null distribution. The statistic is chi-square with 1 degree of freedom.

    References
    ----------
    Pregibon (1980).
    """
    statistic, df = Scores(sample, sample.eta**2).test()
    return chi2_result(statistic, df)


@gofkit.register_basis("tails", purpose="Both tails too heavy, or both too light")
def tails(mean_p: Array) -> Array:
    """Test for tails of the link that are both too heavy, or both too light.

    With t the log-odds of a bin's mean prediction, the one shape is t |t|.
    """
    eta = logit(mean_p)
    return eta * abs(eta)
