"""Candidates on a fit's training rows."""

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.base import Null
from gofkit._nulls.regression import Regression
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.linalg import independent_columns, least_squares
from gofkit._repair.bench import Bench, Trial
from gofkit._repair.maps import inside


class TrainingBench(Bench):
    """The regression is refitted, with more columns or another link."""

    per_search = 1.0

    def __init__(self, null: Null, regression: Regression) -> None:
        super().__init__(null)
        self.base = regression

    def _fit_regression(self, candidate: Candidate) -> Trial | None:
        base, rows = self.base, self.rows
        design, link, start = base.design, candidate.link or base.link, self.index
        if candidate.link is None:
            design = np.column_stack([design, self.columns(candidate)])
            kept = independent_columns(design)[1]
            if kept[-1] != design.shape[1] - 1 and len(kept) == base.design.shape[1]:
                return None
            design = design[:, kept]
        else:  # As near to the same predictions as the design allows; any offset stays.
            root = np.sqrt(rows.variance)
            wanted = np.clip(link.forward(rows.p) - start, -30, 30)
            start = start + design @ least_squares(design * root[:, None], wanted * root)
        fit = fit_binomial(design, rows.y, rows.trials, start, link)
        if not (fit.converged or fit.separated):
            return None
        df = design.shape[1] - base.design.shape[1]
        # A model without a maximum is a poor thing to hand over, and pays for it.
        price = self.price(candidate, df + bool(fit.separated))
        regression = Regression(rows, design, link).at(fit.p, fit.linear_predictor)
        gain = 2 * (float(fit.log_likelihood) - self.likelihood)
        return Trial(candidate, inside(fit.p), gain, df, price, regression=regression)


def design_coefficients(regression: Regression) -> dict[str, float] | None:
    """The coefficients by name; None if the linear predictor has an offset, or has no names."""
    eta = regression.linear_predictor
    weights = least_squares(regression.design, eta)
    if regression.names is None or abs(regression.design @ weights - eta).max() > 1e-6:
        return None
    return dict(zip(map(str, regression.names), weights.tolist(), strict=True))
