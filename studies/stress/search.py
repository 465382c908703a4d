"""The search for each claim's worst design."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import gofkit
from studies.stress.designs import Design

# A claim that is made in fewer of a design's samples cannot be wrong in more than that share.
_LEAST_SHARE = 0.05
# A rate gets more samples until its promise would give so extreme a count with only this chance.
_SETTLED = 0.025


def outcomes(experiment, design, stage, count):
    """A row for each sample. It says only "refused" if gofkit does that, as with one outcome."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for replicate in range(count):
            try:
                rng = np.random.default_rng([design.seed, stage, replicate])
                rows.append(experiment.run(design, rng))
            except gofkit.InputError:
                rows.append({"refused": True})
    return pd.DataFrame(rows, index=range(count), dtype=float)


def _at_stage(experiment, stage, samples, design):
    """Samples that take longer are fewer."""
    count = round(samples / experiment.cost / design.reports**0.75 / max(design.n / 10_000, 1))
    return outcomes(experiment, design, stage, max(count, 1))


def worst_designs(experiment, seed, designs, samples, kept=4, run_all=map, rounds=1):
    """A row for each claim, with its rate in the design that looked worst.

    Every design gets the first number of `samples`. For each claim the `kept` worst get the second
    as well, and the worst of those the third. Only that last stage gives the rate, since the
    earlier ones chose the design for its bad luck too. It has up to so many `rounds`, for as long
    as it is unclear on which side of its promise a rate lies.
    """
    drawn = [experiment.adapt(Design.draw(seed, number)) for number in range(designs)]
    stages = [{}, {}, {}]

    def run(stage, chosen):
        new = [design for design in dict.fromkeys(chosen) if design not in stages[stage]]
        task = partial(_at_stage, experiment, stage, samples[stage])
        stages[stage].update(zip(new, run_all(task, new), strict=True))
        return stages[stage]

    def worst(claim, found, count):
        return sorted(found, key=lambda design: _badness(claim, found[design]))[::-1][:count]

    def chosen(claim, candidates):
        """More samples may show that a design seldom gets the claim. Then the next one serves."""
        for design in candidates:
            found = run(2, [design])[design]
            if claim.rate(found)[1] >= _LEAST_SHARE * len(found):
                break
        return design

    first, claims = run(0, drawn), experiment.claims
    second = run(1, [design for claim in claims for design in worst(claim, first, kept)])
    both = {d: pd.concat([first[d], second[d]], ignore_index=True) for d in second}
    ranked = {claim: worst(claim, both, kept) for claim in claims}
    run(2, [own[0] for own in ranked.values()])
    final, found = {claim: chosen(claim, own) for claim, own in ranked.items()}, stages[2]
    for stage in range(3, 2 + rounds):
        unsettled = [d for claim, d in final.items() if _is_unsettled(claim, found[d])]
        unsettled = list(dict.fromkeys(unsettled))
        task = partial(_at_stage, experiment, stage, samples[2])
        for design, more in zip(unsettled, run_all(task, unsettled), strict=True):
            found[design] = pd.concat([found[design], more], ignore_index=True)
    return [_row(claim, first, design, found[design]) for claim, design in final.items()]


def _is_unsettled(claim, found):
    rate, count = claim.rate(found)
    law, hits = stats.binom(count, claim.most or claim.least), np.round(rate * count)
    return min(law.cdf(hits), law.sf(hits - 1)) > _SETTLED


def _badness(claim, found):
    """Among designs that keep the promise, having few samples is no reason to look worse."""
    rate, count = claim.rate(found)
    return (max(claim.excess(found), 0), rate if claim.most else -rate, count) if count else (-1,)


def _row(claim, first, design, found):
    """`withheld` is over all designs in which the claim is asked for."""
    asked = [f for f in first.values() if claim.column in f or list(f) == ["refused"]]
    rate, count = claim.rate(found)
    return {
        "claim": claim.name,
        "promise": f"at most {claim.most}" if claim.most else f"at least {claim.least}",
        "worst": rate,
        "samples": count,
        "withheld": claim.numbers(pd.concat([found[:0], *asked], ignore_index=True)).isna().mean(),
        "design": design,
        "excess": claim.excess(found),
    }
