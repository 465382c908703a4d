"""The claims that follow a search or a choice, and the power to find a covariate in clusters."""

import re
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import expit

import gofkit
from studies.stress import samples
from studies.stress.claims import Claim, Experiment, holdout, independent, share_of_the_rivals_power
from studies.stress.designs import Design


def equal_models(design, rng):
    rows = design.sample(rng)
    noise = 0.3 * rng.normal(size=(13, len(rows)))
    models = {f"m{j}": expit(rows.eta.to_numpy() + own) for j, own in enumerate(noise)}
    both = gofkit.compare(
        models, y=rows.y, tests="calibration_in_the_large", **samples.sampling_of(rows)
    )
    return {"wins": bool(re.search(r"m\d+ predicts? better than m0", " ".join(str(both).split())))}


def _drifted(design, rng, level, errors):
    """The verdict, if each level of a new covariate has its error. A 1 is 8 standard errors."""
    rows = design.sample(rng)
    X, size = rows.filter(regex=r"^x\d"), 8 / np.sqrt(rows.p @ (1 - rows.p) / len(errors))
    own = rng.integers(len(errors), size=len(rows))
    y = rows.level < expit(rows.eta + design.sign * size * np.array(errors)[own])
    return gofkit.run(X=X.assign(**{level: own.astype(str)}), y=y, p=rows.p, tests="overall")


def one_wrong_covariate(design, rng):
    repair = _drifted(design, rng, "sex", [-0.5, 0.5]).repair
    found = _drifted(design, rng, "channel", [0, 1, 1, 1, 1]).segments
    return {
        "blamed": bool(re.search(r"\bx\d", repair.term or "")) if repair else np.nan,
        "named": found.segment[found.pvalue_adjusted <= 0.05].str.contains("channel").any(),
    }


def _informative(design):
    """Enough rows for an error of 8 standard errors to be at most about 1 in the log-odds."""
    rate, spread = max(design.rate, 0.1), min(design.spread, 2)
    return replace(independent(design), n=max(design.n, 4000), rate=rate, spread=spread)


def missing_covariate(design, rng):
    """The rival is the jackknife t test of that covariate, as one of six."""
    rows = design.sample(rng)
    sex, variance = rng.integers(2, size=len(rows)), rows.p * (1 - rows.p)
    y = rows.level < expit(rows.eta + 0.4 * (sex - 0.5))
    centred = sex - np.average(sex, weights=variance)
    scores, sizes = (
        np.bincount(rows.cluster, centred * v) for v in (y - rows.p, centred * variance)
    )
    estimate, df = scores.sum() / sizes.sum(), design.clusters - 1
    changes = (scores.sum() - scores) / (sizes.sum() - sizes) - estimate
    t = estimate / np.sqrt(changes @ changes * df / design.clusters)
    X = rows.filter(regex=r"^x\d").assign(sex=sex)
    report = gofkit.run(X=X, y=y, p=rows.p, cluster=rows.cluster, tests="overall")
    return {"overall": report.pvalue <= 0.05, "rival": 12 * stats.t.sf(abs(t), df) <= 0.05}


def _in_forty_clusters(design):
    """Only the clusters' sizes and the predictions are drawn."""
    clusters = {"clusters": 40, "balance": "unequal", "outcome_share": 0.1}
    return Design(design.seed, 4000, 0.22, 1.0, ("normal",) * 3, True, **clusters)


EXPERIMENTS = {
    "many_models": Experiment(
        equal_models, [Claim("one of 12 equal challengers wins", "wins", 0.05)], holdout, 10
    ),
    "blame": Experiment(
        one_wrong_covariate,
        [
            Claim("a repair blames an innocent covariate", "blamed", 0.05),
            Claim("a drift in most levels gets a segment", "named", least=0.9),
        ],
        _informative,
        20,
    ),
    "cluster_power": Experiment(
        missing_covariate,
        [
            Claim(
                "in 40 unequal clusters, overall's power over the rival's",
                "overall",
                least=0.8,
                measure=share_of_the_rivals_power,
            )
        ],
        _in_forty_clusters,
        3,
    ),
}
