"""Whether the error behind an alarm has lasted, has passed, or is scatter between batches."""

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._streaming.drift import DriftSums, direction_of

# The monitor keeps the scores of so many of the latest batches.
RECENT = 100
# The level of the tests below, which are made again after every batch.
_LEVEL = 0.01
_FEWEST_BATCHES = 3
# Twice the log likelihood ratio at which an end to the drift is suspected, and shown.
_SUSPECTED, _SHOWN = 4.0, 9.0


def course_of(recent: Array, direction: Array, age: int, looks: int, tolerance: float) -> str:
    """`recent` has each batch's packed `DriftSums`. The last `age` had the drift.

    Along `direction`, each batch estimates an effect, which is 1 for the drift at its clearest.
    """
    batches = DriftSums.unpacked(recent)
    information = batches.information @ direction @ direction + 1e-300
    effect = batches.score @ direction / information
    count, first = len(effect), max(len(effect) - age, 0)
    # For each number of latest batches: how much better an effect of 0 fits them than one of 1.
    for_none = np.cumsum((information * (1 - 2 * effect))[first:][::-1])
    end = count - (1 + int(for_none.argmax())) * bool(for_none.max() > _SHOWN)
    during = np.zeros(count, bool)
    during[first:end] = True
    inside, inside_df = _heterogeneity(effect[during], information[during])
    outside, outside_df = _heterogeneity(effect[~during], information[~during])
    df = inside_df + outside_df
    dispersion = max((inside + outside) / max(df, 1), 1)
    if count - first >= _FEWEST_BATCHES and for_none.max() < _SUSPECTED * dispersion:
        # Scatter multiplies a rare event's rate, so it looks small while that rate is low. It is
        # carried over to the rate that p predicts, or to a higher rate that it has to explain.
        ratio = _variance_ratio(DriftSums.unpacked(recent[during].sum(axis=0)))
        excess = (inside - ratio * inside_df) / ratio**2 + outside - outside_df
        inflation = max(1 + max(ratio, 1) * excess / max(df, 1), dispersion)
        z = (information * effect)[first:].sum() / np.sqrt(inflation * information[first:].sum())
        # Any of the looks could have been taken for the start, and any for the end.
        if 2 * looks**2 * scipy.special.stdtr(df, -z) <= _LEVEL:
            return "lasting"
    scatters = scipy.special.chdtrc(outside_df, outside) <= _LEVEL / looks
    if scatters and outside_df >= _FEWEST_BATCHES:
        return "scatter"
    afterwards = for_none[: count - end]
    has_passed = len(afterwards) >= _FEWEST_BATCHES and afterwards.min() > -_SUSPECTED
    return "passed" if has_passed and is_gone(recent[end:], tolerance) else "unclear"


def is_gone(batches: Array, tolerance: float) -> bool:
    """Whether these batches show no error, or one within the tolerance."""
    statistic, error = _size(batches.sum(axis=0))
    return bool(scipy.special.chdtrc(3, statistic) > _LEVEL or error <= tolerance)


def lasting_age(recent: Array, looks: int, tolerance: float) -> int:
    """The number of latest batches that show a lasting drift most clearly; 0 if none do."""
    sums = np.cumsum(recent[::-1], axis=0)
    best = int(np.argmax([_size(row)[0] for row in sums]))
    course = course_of(recent, direction_of(sums[best]), best + 1, looks, tolerance)
    return (best + 1) * (course == "lasting" and _size(sums[best])[1] > tolerance)


def _size(packed: Array) -> tuple[float, float]:
    """The chi-square of the three scores, and roughly the rms error that it stands for."""
    sums = DriftSums.unpacked(packed)
    statistic = max(float(sums.score @ direction_of(packed)), 0)
    return statistic, float(np.sqrt(statistic * sums.information[0, 0]) / sums.trials)


def _variance_ratio(sums: DriftSums) -> float:
    """That of an outcome at the observed rate of events, over that at the predicted rate."""
    observed, predicted = (np.array([sums.events, sums.expected]) + 0.5) / (sums.trials + 1)
    return float(observed * (1 - observed) / (predicted * (1 - predicted)))


def _heterogeneity(effect: Array, information: Array) -> tuple[float, int]:
    """Cochran's Q, and its degrees of freedom."""
    if not len(effect):
        return 0.0, 0
    mean = np.average(effect, weights=information)
    return float(information @ (effect - mean) ** 2), len(effect) - 1
