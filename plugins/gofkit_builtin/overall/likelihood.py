"""The likelihood ratio statistic along the direction of a score.

A score is skewed where events are rare, so its square is slow to see that they are too few. The
likelihood ratio sees both sides alike.
"""

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, Scores

# Under separation the coefficient has no bound. It stops at so many times its first estimate.
_FARTHEST = 64


def ratios_to_scores(sample: Sample, scores: Scores, directions: Array) -> Array:
    """For each column, its likelihood ratio statistic over its squared score.

    Each column has loadings on the scores, with a variance of 1 and a positive score.
    """
    law = sample.sampled_trials(slice(None))
    jumps = np.hstack([block for _, block, _ in scores.directions(directions)])
    jumps *= np.sqrt(law.inflation / law.variance) * np.where(law.chance > 0.5, -1, 1)
    rarer = np.minimum(law.chance, 1 - law.chance).clip(1e-300)
    pairs = zip(scores.score @ directions, jumps, strict=True)
    return np.array([_statistic(score, own, law.number, rarer) / score**2 for score, own in pairs])


def _statistic(score: float, jumps: Array, trials: Array, chance: Array) -> float:
    """For a score to which each outcome of this `chance` adds its row's jump."""
    log_odds, steps = scipy.special.logit(chance), trials * jumps
    # In a subgroup of training rows, some variance comes from the other rows. It counts as normal.
    elsewhere = max(1 - float(steps @ (jumps * chance * (1 - chance))), 0)

    def slope(b: float) -> float:
        moved = scipy.special.expit(log_odds + b * jumps)
        return score - float(steps @ (moved - chance)) - elsewhere * b

    b = _FARTHEST * score
    if slope(b) < 0:
        b = scipy.optimize.brentq(slope, 0, b, rtol=1e-6)
    growth = np.logaddexp(0, log_odds + b * jumps) + np.log1p(-chance) - b * jumps * chance
    return 2 * (b * score - float(trials @ growth)) - elsewhere * b**2
