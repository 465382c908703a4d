"""Checks on a sample as a whole: what rules the tests out, and what the reader must be told."""

import warnings

import numpy as np

from gofkit._errors import GofkitWarning
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array, extremes, row_blocks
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


# How the notes start that count outcomes, and so hold for no other rows than these.
OF_THE_OUTCOMES = ("y has ", "Impossible outcomes")


def review(
    subject: Subject, regression: Regression | None, infer_link: bool, looks_fitted: bool
) -> Subject:
    """`regression` is the supposed fit to these rows, if there is one."""
    rows = subject.rows
    one_class = rows.events in (0, rows.n)
    if one_class and subject.null.training:
        reason = f"{_one_class(rows)} No fit to one class can be tested."
        return subject.but(obstacle=reason)
    if regression is None or infer_link:
        outcome.refuse_hard_labels(rows.p)
    if regression is not None:
        if infer_link:
            regression = identify(regression)
            subject = subject.but(model_link=regression.link.name)
        return settle(subject, regression)
    notes = remarks_on_outcomes(rows)
    if subject.null.training:
        notes.insert(0, NO_CLOSED_FORM)
    elif not one_class:
        sums = _first_moments(rows)
        if looks_fitted or _score_equations_hold(rows, sums[0]):
            warnings.warn(WRONG_SAMPLE, GofkitWarning, stacklevel=6)
            notes.insert(0, WRONG_SAMPLE)
        if subject.null.independent and subject.classes is None:
            notes += remark_if_reversed(rows, sums, subject.event)
    return subject.noting(*notes) if notes else subject


def remarks_on_outcomes(
    rows: Rows, impossible: int | None = None, least_surprise: float = 0
) -> list[str]:
    """One class is remarked on if at least `least_surprise` of the other were expected."""
    is_odd = rows.events in (0, rows.n) and abs(rows.totals.e) >= least_surprise
    notes = [_one_class(rows)] if is_odd else []
    if count := count_impossible(rows) if impossible is None else impossible:
        notes.append(
            f"Impossible outcomes: {count:,}. An event where p is 0, or a non-event where p is 1, "
            "refutes that prediction whatever the p-values say."
        )
    return notes


def _one_class(rows: Rows) -> str:
    what, expected = "only events" if rows.events else "no events", rows.events - rows.totals.e
    return (
        f"y has {what} ({rows.events:,} of {rows.n:,}, where {expected:,.1f} were expected). If "
        "that surprises you, check the coding of y."
    )


def _first_moments(rows: Rows) -> Array:
    """The sums of p, p^2 and y p over the trials."""
    sums = np.zeros(3)
    for block in row_blocks(len(rows)):
        p = rows.p[block]
        expected = rows.times_counts(p, block)
        sums += expected.sum(), expected.dot(p), p.dot(rows.outcomes[block])
    return sums


def remark_if_reversed(rows: Rows, moments: Array, event: str | None) -> list[str]:
    """A note if p and y are correlated the wrong way, by three standard errors."""
    n, (total, squares, products) = rows.n, moments.tolist()
    rate, spread = rows.events / n, squares - total * total / n
    if (
        spread <= 1e-9 * squares
        or products - rate * total > -3 * (spread * rate * (1 - rate)) ** 0.5
    ):
        return []
    return [
        f"p looks reversed: it is lower where the event, y = {event or '1 (True, Yes)'}, occurs. "
        "If it is the probability of the other class, pass 1 - p, or name that class as "
        "pos_label."
    ]


def count_impossible(rows: Rows) -> int:
    p = rows.p
    lowest, highest = extremes(p)
    if lowest > 0 and highest < 1:
        return 0
    return int(rows.y[p == 0].sum() + (rows.trials - rows.y)[p == 1].sum())


def _score_equations_hold(rows: Rows, expected: float) -> bool:
    """Whether intercept and slope are so exact that 1 in 10,000 holdout samples would match."""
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
