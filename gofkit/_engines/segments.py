"""Counts the rows of a segment, and measures its gap."""

import math

from gofkit._numerics.intervals import clopper_pearson
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.findings import Segment
from gofkit._types.terms import Term


def measure_segment(
    sample: Sample, term: Term, pvalue_adjusted: float, critical_z: float
) -> Segment:
    """Make an entry of ``details["segments"]``, for a test that provides those.

    Parameters
    ----------
    sample : Sample
        The rows.
    term : Term
        A product of conditions on the sample's covariates.
    pvalue_adjusted : float
        The segment's p-value, which must allow for the search that found it.
    critical_z : float
        The standard errors from the gap to each end of its interval. That must allow for the
        search too. For a segment that was named beforehand it is 1.96.

    Returns
    -------
    mapping
        A row of `gofkit.Report.segments`, by the names of its columns.

    Examples
    --------
    >>> from gofkit.toolkit import Data, Term, measure_segment
    >>> sample = Data(X=[[1], [2], [3], [4]], y=[0, 1, 1, 1], p=[0.5] * 4).build()
    >>> segment = measure_segment(sample, Term.of(sample.covariates[0]).within(1, 3), 1.0, 1.96)
    >>> segment["segment"], segment["n"], segment["events"]
    ('1 < x0 <= 3', 2, 2)
    """
    null, values = data_set_of(sample).null, {c.name: c.values for c in sample.covariates}
    rows, is_inside = null.rows, term(null.rows.p, values).ravel() > 0
    table = rows.tabulate(1 - is_inside, 2, keep_certain=True)
    weighted, events, expected = table.size.item(0), table.observed.item(0), table.expected.item(0)
    # The gap is the noise of the outcomes away from the true one, even if a fit has seen them.
    size = float(null.sums.effective_sizes(table)[0])
    rates = clopper_pearson(min(events / weighted, 1), size, critical_z)
    lower, upper = (rate - expected / weighted for rate in rates)
    # Each row with a known outcome also stands for some that were censored.
    design = rows.sampling
    counts = rows.trials if design is None else design.trials * design.censoring_weights
    n = round(float(counts @ is_inside))
    if math.isclose(n, weighted):
        return Segment(term, n, round(events), expected, pvalue_adjusted, lower, upper)
    # The weights give the rates, and are then scaled to the number of rows.
    events, expected = events * n / weighted, expected * n / weighted
    return Segment(term, n, events, expected, pvalue_adjusted, lower, upper)
