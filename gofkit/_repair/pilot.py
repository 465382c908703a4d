"""In a long sample, a gross misfit shows in a part of the rows, where candidates are cheap."""

import math
from collections.abc import Sequence

from gofkit._candidate import Candidate
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.training import Training
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import ascending_order, scattered_rows
from gofkit._refit import refit_to_maximum
from gofkit._repair.bench import Bench, Trial
from gofkit._repair.holdout_bench import HoldoutBench
from gofkit._repair.long_bench import LongBench
from gofkit._sample.data_set import DataSet

PILOT_ROWS = 40_000
# The root of a gain has a standard error of 1, and rivals share most of it.
_ROOT_MARGIN, _MOST_FINALISTS = 1.5, 5


def pilot_of(bench: Bench) -> Bench | None:
    """A bench of rows spread evenly along p; None if they are too few, or cannot be fitted."""
    rows, regression = bench.rows, bench.null.whole_fit
    if len(rows) < 4 * PILOT_ROWS or rows.counts is not None or not bench.null.independent:
        return None
    chosen = ascending_order(rows.p)[scattered_rows(len(rows), len(rows) // PILOT_ROWS)]
    part = rows.take(chosen)
    pilot: Bench
    if regression is None:
        pilot = HoldoutBench(Holdout(part))
    else:
        refitted = refit_to_maximum(DataSet(UnknownFit(part)), regression.on(part, chosen))
        if not isinstance(refitted.null, Training) or len(refitted.rows) < len(part):
            return None
        pilot = LongBench(refitted.null)
    # The candidates know each level by its code in the whole sample.
    pilot.values = {c.name: c.values[chosen] for c in rows.parsed.covariates}
    return pilot


def finalists(trials: Sequence[Trial]) -> list[Candidate]:
    """Those that may be the best on all rows, and the best recalibration to compare them with."""
    ranked = sorted(trials, key=lambda trial: -trial.net)
    least = (math.sqrt(max(ranked[0].net, 0)) - _ROOT_MARGIN) ** 2
    near = [trial for trial in ranked if trial.net >= least]
    # Of two sets of knots for one term, the pilot's choice will do.
    forms = [(t.candidate.term or id(t), t.df) for t in near]
    near = [trial for place, trial in enumerate(near) if forms[place] not in forms[:place]]
    # Readability decides among near equals, so the most readable must not be cut off.
    near = near[:1] + sorted(near[1:], key=lambda t: t.candidate.opacity)[: _MOST_FINALISTS - 1]
    maps = [trial for trial in ranked if trial.candidate.kind in ("level", "slope", "curve")]
    near += sorted(maps, key=lambda trial: -trial.gain)[:1]
    near += [t for t in ranked if t.candidate.reads][:1]
    return [trial.candidate for trial in ranked if trial in near]
