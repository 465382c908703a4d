"""Whether the user's own software would find a repaired model's fit.

statsmodels and R's glm use Fisher scoring from the outcomes, and take each step in full. Near
separation, or with the cauchit link, that can run away from a maximum that gofkit has found, or
reach another.
"""

import numpy as np

from gofkit._numerics.arrays import EPSILON
from gofkit._numerics.fitting import log_likelihood
from gofkit._numerics.linalg import least_squares
from gofkit._repair.base_model import FittedCandidate

# A formula rounds its constants, and a fit stops early. Each may miss this share of the gain.
ROUNDING = 5e-4
# The limits of statsmodels' GLM: on the steps, and on the last change in the deviance.
_MOST_STEPS, _SETTLED = 100, 1e-8


def is_found_by_usual_fit(step: FittedCandidate) -> bool:
    """Whether plain scoring settles, and at this fit's deviance."""
    fit = step.repaired.regression
    assert fit is not None
    rows, link, design = fit.rows, fit.link, fit.design[:]
    best = float(log_likelihood(rows.y, rows.trials, rows.p))
    p, missed = (rows.y + 0.5) / (rows.trials + 1), np.inf
    eta = link.forward(p)
    for _ in range(_MOST_STEPS):
        slope = link.derivative(link.forward(p))
        root_weight = slope * np.sqrt(rows.trials / (p * (1 - p)))
        # The fit's own linear predictor serves as the offset, as it holds any that the model has.
        target = eta + (rows.y / rows.trials - p) / slope - fit.linear_predictor
        change = least_squares(design * root_weight[:, None], target * root_weight)
        eta = fit.linear_predictor + design @ change
        p = link.inverse(eta).clip(EPSILON, 1 - EPSILON)
        before, missed = missed, 2 * (best - float(log_likelihood(rows.y, rows.trials, p)))
        if abs(missed - before) <= max(_SETTLED, 1e-12 * abs(best)):
            return abs(missed) <= ROUNDING * step.gain
    return False
