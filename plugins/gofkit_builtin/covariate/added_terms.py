"""Score tests (Rao 1948) for omitted functions of the covariates, term by term."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Scores, chi2_result, weighted_quantiles
from gofkit_builtin.covariate.terms import quadratic_terms
from gofkit_builtin.repairs.splines import natural_spline

# Harrell's five knots.
_KNOT_LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])


def _width(sample: Sample, max_terms: int | None) -> int:
    """With fewer than five of the rarer outcome per column, the chi-square null fails."""
    return max_terms or min(max(min(sample.events, sample.n - sample.events) // 5, 4), 100)


def _joint_and_each(scores: Scores, terms: Mapping[str, Sequence[int]], note: str) -> Result:
    each = {name: scores.test(columns) for name, columns in terms.items()}
    pvalues = {name: chi2_result(*each[name]).pvalue for name in each if each[name][1]}
    if not pvalues:
        raise NotApplicable("The model already contains every term that this test would add.")
    return scores.allow_for_sparse_data(chi2_result(*scores.test(), note, terms=pvalues))


def covariate_poly(sample: Sample, *, max_terms: int | None = None) -> Result:
    terms = quadratic_terms(sample, _width(sample, max_terms), sample.trials.__getitem__)
    if not terms.names:
        raise NotApplicable("One categorical covariate has no square and no product.")
    each = {name: [position] for position, name in enumerate(terms.names)}
    return _joint_and_each(Scores(sample, terms.columns), each, terms.note)


def covariate_spline(sample: Sample, *, max_terms: int | None = None) -> Result:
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
    used = candidates[: max(_width(sample, max_terms) // (4 - sample.training), 1)]
    note = ""
    if len(used) < len(candidates):
        note = (
            f"Only the first {len(used)} of {len(candidates)} continuous covariates were examined; "
            "the option max_terms admits more."
        )
    ends = np.cumsum([len(knots) - 1 for _, knots in used])
    each = {c.name: range(end - len(k) + 1, end) for (c, k), end in zip(used, ends, strict=True)}

    def columns(rows: slice) -> Array:
        return np.hstack([natural_spline(item.values[rows], knots) for item, knots in used])

    return _joint_and_each(Scores(sample, columns), each, note)


_test = partial(
    GofTest,
    family="covariate",
    citation="Rao (1948)",
    needs=["design", "covariates"],
    supports=["counts", "subgroups", "sampling"],
)
TESTS = [
    _test("covariate_poly", covariate_poly, purpose="An omitted square or product of covariates"),
    _test("covariate_spline", covariate_spline, purpose="A covariate whose effect is not linear"),
]
