"""The three EDGE bases of Ebrahim and El-Kotory (2026), and their Cauchy combination."""

import math
from typing import Any

import numpy as np

import gofkit
from gofkit import Basis, NotApplicable, Result, Sample
from gofkit.toolkit import LINKS, Array, Binning
from gofkit_builtin.family import Family

TESTS = Family("edge", needs=["design"], supports=["counts", "subgroups", "sums", "sampling"])


def polynomials(degree: int, mean_p: Array) -> Array:
    """Centred powers, which EDGE's Gram-Schmidt turns into the orthonormal polynomials."""
    # With as many powers as bins, centring would leave only rounding.
    powers = np.vander(mean_p - mean_p.mean(), degree + 1, increasing=True)[:, 1 : len(mean_p)]
    return np.asarray(powers - powers.mean(axis=0))


def poly2(mean_p: Array) -> Array:
    """Test for a tilt or one bend in the calibration curve.

    The shapes are the linear and quadratic polynomials of a bin's mean prediction,
    each centred over the bins. One bend is what an asymmetric link, such as the
    complementary log-log, leaves in a logistic fit.

    Notes
    -----
    Limits. The test misses an S-shaped curve, rough errors, and errors that cancel
    among rows with similar predictions.
    """
    return polynomials(2, mean_p)


def poly3(mean_p: Array) -> Array:
    """Test for a tilt, a bend or an S-shape in the calibration curve.

    The shapes are the linear, quadratic and cubic polynomials of a bin's mean
    prediction, each centred over the bins. This is the basis that the authors of
    EDGE recommend.

    Notes
    -----
    Limits. The test misses rough errors, which `hosmer_lemeshow` can find. It also
    misses errors that cancel among rows with similar predictions, as those from an
    omitted interaction may.
    """
    return polynomials(3, mean_p)


def stukel_shapes(mean_p: Array) -> Array:
    """Test for tails of the link that are too heavy or too light.

    With t the log-odds of a bin's mean prediction, the three shapes are::

        t,    t^2 where t > 0,    -t^2 where t < 0

    Notes
    -----
    Limits. The test misses rough errors, and errors that cancel among rows with
    similar predictions. If all bins lie on one side of 1/2, only that tail is
    tested.

    References
    ----------
    Stukel (1988). Journal of the American Statistical Association 83, 426-431.
    """
    eta = LINKS["logit"].forward(mean_p)
    eta[abs(eta) < 1e-12] = 0  # A bin mean of 1/2 belongs to neither tail, however it rounds.
    return np.column_stack([eta, np.maximum(eta, 0) ** 2, -(np.minimum(eta, 0) ** 2)])


BASES = [
    Basis("poly2", poly2, purpose="A tilt or a bend in the calibration curve"),
    Basis(
        "poly3",
        poly3,
        purpose="A tilt, a bend or an S-shape in the calibration curve",
        default=True,
    ),
    Basis("stukel", stukel_shapes, purpose="Tails of the link that are too heavy or too light"),
]

# The tangent of a p-value of 1 is minus infinity, and would cancel any evidence. At this cap a
# member can offset no other that is below 0.01.
_LARGEST_P = 0.99


def cauchy_combination(pvalues: list[float]) -> tuple[float, float]:
    """Liu and Xie (2020). The cotangent and atan2 forms keep the digits of small p-values."""
    capped = [min(max(p, 1e-300), _LARGEST_P) for p in pvalues]
    statistic = sum(1 / math.tan(math.pi * p) for p in capped) / len(capped)
    return statistic, math.atan2(1, statistic) / math.pi


@TESTS.add("The three EDGE bases in one p-value", citation="Liu and Xie (2020)")
def edge_ensemble(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    """Combine the three built-in EDGE tests into one p-value.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is any error that `edge_poly2`, `edge_poly3` or `edge_stukel` can
    see.

    Statistic. Each of the three tests gives a p-value P, and `details["members"]`
    lists them. Each is capped at 0.99, so that a large one cannot cancel the
    evidence of the others. The Cauchy rule then combines them::

        T = mean(cot(pi P))

    Null distribution. T is referred to the upper tail of the standard Cauchy
    distribution, on training and on holdout rows. The members' own p-values allow
    for the fit.

    Limits. The members are correlated, so the Cauchy tail is an approximation,
    which is best for small p-values. Like its members, the test misses rough
    errors, and errors that cancel among rows with similar predictions.

    References
    ----------
    Liu and Xie (2020). Journal of the American Statistical Association 115,
    393-402.

    Ebrahim and El-Kotory (2026). EDGE: a closed-form directed test for the
    calibration of probabilistic binary classifiers.
    """
    # Cut points of only 0 and 1 have been checked down to none, which `edge` would refuse.
    cuts = binning if binning != () else (0, 1)
    members = [gofkit.edge(sample, basis=b.name, groups=groups, binning=cuts) for b in BASES]
    usable = {member.name: member.pvalue for member in members if member.status == "ok"}
    for member in members:
        if member.status == "failed":
            return member
    if not usable:
        raise NotApplicable(members[0].note)
    ran = [member for member in members if member.name in usable]
    published = [member.details.get("pvalue_asymptotic", member.pvalue) for member in ran]
    statistic, pvalue = cauchy_combination(published)
    note = sample.table(groups, binning).note
    details: dict[str, Any] = {"members": usable}
    if pvalue <= 0.05 and any("pvalue_finite" in member.details for member in ran):
        details["pvalue_finite"] = cauchy_combination(list(usable.values()))[1]
    return Result(statistic=statistic, pvalue=pvalue, note=note, details=details)
