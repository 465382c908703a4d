"""Checks on a sample as a whole: what rules the tests out, and what the reader must be told."""

import warnings

import numpy as np

from gofkit._errors import GofkitWarning
from gofkit._numerics.arrays import extremes, row_blocks
from gofkit._numerics.linalg import whitener_from_gram
from gofkit._numerics.links import logit
from gofkit._sample import outcome, training
from gofkit._sample.sample import Sample

NO_CLOSED_FORM = (
    "These are training rows and no regression design is known. The tests that ran assume a "
    "logistic fit, and can be far off for another classifier: prefer holdout rows."
)
WRONG_SAMPLE = (
    "The score equations of a fit hold on these rows, so they look like the model's training rows. "
    "Holdout p-values are too large there: pass sample='training', or other rows."
)


def review(sample: Sample, infer_link: bool, looks_fitted: bool) -> Sample:
    if sample.events in (0, sample.n):
        reason = one_class(sample.events, sample.n, float(sample.trials @ sample.p))
        return sample._with(_obstacle=reason)
    notes = []
    if sample._design is not None:
        if infer_link:
            outcome.refuse_hard_labels(sample._p)
            sample = training.identify(sample, sample._design)
        return training.settle(sample)
    outcome.refuse_hard_labels(sample._p)
    if sample.training:
        notes.append(NO_CLOSED_FORM)
    elif looks_fitted or _score_equations_hold(sample):
        warnings.warn(WRONG_SAMPLE, GofkitWarning, stacklevel=6)
        notes.append(WRONG_SAMPLE)
    if count := count_impossible(sample):
        notes.append(impossible_outcomes(count))
    return sample._with(notes=(*sample.notes, *notes)) if notes else sample


def one_class(events: int, n: int, expected: float) -> str:
    what = "only events" if events else "no events"
    return (
        f"y has {what} ({events:,} of {n:,}, where {expected:,.1f} were expected). The tests need "
        "both outcomes: check the coding of y, or gather more rows."
    )


def impossible_outcomes(count: int) -> str:
    return (
        f"Impossible outcomes: {count:,}. An event where p is 0, or a non-event where p is 1, "
        "refutes that prediction whatever the p-values say."
    )


def count_impossible(sample: Sample) -> int:
    p = sample._p
    lowest, highest = extremes(p)
    if lowest > 0 and highest < 1:
        return 0
    return int(sample.y[p == 0].sum() + (sample.trials - sample.y)[p == 1].sum())


def _score_equations_hold(sample: Sample) -> bool:
    """Whether intercept and slope are so exact that 1 in 10,000 holdout samples would match."""
    expected = sample._p.sum() if sample._counts is None else sample._counts @ sample._p
    if (sample.events - expected) ** 2 > 2e-4 * sample.n / 4:
        return False
    score, information = np.zeros(2), np.zeros((2, 2))
    for rows in row_blocks(len(sample)):
        p = sample._p[rows]
        line = np.array([np.ones(len(p)), logit(p)])
        mean = p if sample._counts is None else p * sample._counts[rows]
        score += line @ (sample._events[rows] - mean)
        information += (line * (mean * (1 - p))) @ line.T
    whitener = whitener_from_gram(information)
    return whitener is not None and bool(((score @ whitener) ** 2).sum() < 2e-4)
