"""Checks on a sample as a whole: what rules the tests out, and what the reader must be told."""

import warnings
from dataclasses import replace

import numpy as np

from gofkit._errors import GofkitWarning
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import extremes, row_blocks
from gofkit._numerics.linalg import whitener_from_gram
from gofkit._numerics.links import logit
from gofkit._rows import outcome
from gofkit._rows.rows import Rows
from gofkit._sample.identify import identify
from gofkit._sample.settling import settle
from gofkit._sample.subject import Subject

NO_CLOSED_FORM = (
    "These are training rows and no regression design is known. The tests that ran assume a "
    "logistic fit, and can be far off for another classifier: prefer holdout rows."
)
WRONG_SAMPLE = (
    "The score equations of a fit hold on these rows, so they look like the model's training rows. "
    "Holdout p-values are too large there: pass sample='training', or other rows."
)


def review(
    subject: Subject, regression: Regression | None, infer_link: bool, looks_fitted: bool
) -> Subject:
    """`regression` is the supposed fit to these rows, if there is one."""
    rows = subject.rows
    if rows.events in (0, rows.n):
        reason = one_class(rows.events, rows.n, float(rows.trials @ rows.p))
        return replace(subject, obstacle=reason)
    if regression is None or infer_link:
        outcome.refuse_hard_labels(rows.p)
    if regression is not None:
        if infer_link:
            regression = identify(regression)
            subject = replace(subject, model_link=regression.link.name)
        return settle(subject, regression)
    notes = []
    if subject.null.training:
        notes.append(NO_CLOSED_FORM)
    elif looks_fitted or _score_equations_hold(rows):
        warnings.warn(WRONG_SAMPLE, GofkitWarning, stacklevel=6)
        notes.append(WRONG_SAMPLE)
    if count := count_impossible(rows):
        notes.append(impossible_outcomes(count))
    return subject.noting(*notes) if notes else subject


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


def count_impossible(rows: Rows) -> int:
    p = rows.p
    lowest, highest = extremes(p)
    if lowest > 0 and highest < 1:
        return 0
    return int(rows.y[p == 0].sum() + (rows.trials - rows.y)[p == 1].sum())


def _score_equations_hold(rows: Rows) -> bool:
    """Whether intercept and slope are so exact that 1 in 10,000 holdout samples would match."""
    expected = rows.p.sum() if rows.counts is None else rows.counts @ rows.p
    if (rows.events - expected) ** 2 > 2e-4 * rows.n / 4:
        return False
    score, information = np.zeros(2), np.zeros((2, 2))
    for block in row_blocks(len(rows)):
        p = rows.p[block]
        line = np.array([np.ones(len(p)), logit(p)])
        mean = rows.times_counts(p, block)
        score += line @ (rows.outcomes[block] - mean)
        information += (line * (mean * (1 - p))) @ line.T
    whitener = whitener_from_gram(information)
    return whitener is not None and bool(((score @ whitener) ** 2).sum() < 2e-4)
