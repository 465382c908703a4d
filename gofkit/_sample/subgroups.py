"""Splitting a sample by its `by` labels."""

from collections.abc import Hashable

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array
from gofkit._rows.labels import members
from gofkit._rows.outcome import is_zero_one
from gofkit._sample.review import OF_THE_OUTCOMES, remarks_on_outcomes
from gofkit._sample.subject import Subject

NOTHING_VARIES = "Every prediction in this subgroup is exactly 0 or 1, so nothing can vary."


def split(subject: Subject) -> dict[Hashable, Subject]:
    """One subject per label. Parts of a training sample keep the information of the whole fit."""
    if subject.parts is not None:
        return subject.parts
    if subject.rows.labels is None:
        raise InputError("by= is not supported by this model's adapter. Pass y= and p= instead.")
    count = len(subject.subgroups)
    tested = own = members(subject.rows.labels, count)
    if subject.own_rows is not None and subject.own_rows.labels is not None:
        own = members(subject.own_rows.labels, count)
    present = [code for code in range(count) if len(own[code])]
    if len(present) == 1:
        return {subject.subgroups[present[0]]: subject}
    return {subject.subgroups[c]: _part(subject, tested[c], own[c]) for c in present}


def _part(subject: Subject, tested: Array, own: Array) -> Subject:
    subject = subject.but(is_subgroup=True)
    own_rows = subject.own_rows and subject.own_rows.take(own)
    if own_rows and not len(tested):
        reason = "The fit is separated, and predicts every row of this subgroup perfectly."
        return subject.but(
            null=subject.null.of_predictions(own_rows), obstacle=reason, own_rows=None
        )
    null, reason = subject.null.part(tested), subject.obstacle
    if not reason and is_zero_one(null.rows.p):
        reason = NOTHING_VARIES
    shared = [note for note in subject.notes if not note.startswith(OF_THE_OUTCOMES)]
    notes = (*shared, *remarks_on_outcomes(null.rows, least_surprise=3))
    return subject.but(null=null, notes=notes, obstacle=reason, own_rows=own_rows, estimator=None)
