"""The scan's size and power, its segments and its repairs: python -m studies.scan."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, rel_entr

import gofkit
from gofkit._api.prepare import check_request
from gofkit._api.run import report_on
from studies.common import in_parallel, scaled, show
from studies.planted import MISFITS, Population, made_up_covariates, real_covariates

LEVELS = (0.05, 0.01, 0.001)
SAMPLES = {"holdout": False, "training": True}


def _rng(*seed):
    warnings.simplefilter("ignore", gofkit.GofkitWarning)
    return np.random.default_rng([2027, *seed])


def _covariates(rng, n):
    return (real_covariates if rng.random() < 0.5 else made_up_covariates)(rng, n)


def _few_covariates(rng, n):
    X = _covariates(rng, n)
    return X.iloc[:, : rng.integers(1, 9)].copy()


def _independent(rng, training, n=1000, level=None, covariates=_few_covariates, **given):
    drawn = Population.draw(rng, covariates(rng, n), None, training, level=level)
    return drawn.sample((rng.random(n) < drawn.truth) * 1, training, **given)


def _crowded(rng, training):
    """Always training rows: 100 to 400 of them, with about 3 to 10 for each coefficient."""
    n = rng.integers(100, 401)
    covariates = partial(made_up_covariates, count=round(n / rng.uniform(3, 10) / 1.3))
    return _independent(rng, True, n, rng.uniform(-1, 0), covariates)


def _subgroups(rng, training):
    return _independent(rng, training, by=rng.choice(2, 1000, p=[0.8, 0.2]))


def _clusters(rng, training):
    """30 to 300 of unequal size. Half of the covariates are the same throughout a cluster."""
    count = int(30 * 10 ** rng.random())
    cluster = np.sort(rng.choice(count, 1000, p=rng.dirichlet(np.full(count, 3))))
    X = _few_covariates(rng, 1000)
    for name in X.columns[::2]:
        X[name] = X[name].to_numpy()[cluster]
    drawn = Population.draw(rng, X, None, training, level=rng.uniform(-2.5, 0))
    shared = rng.uniform(0, 0.8)
    latent = shared**0.5 * rng.normal(size=count)[cluster] + (1 - shared) ** 0.5 * rng.normal(
        size=1000
    )
    return drawn.sample((ndtr(latent) < drawn.truth) * 1, training, cluster=cluster)


def _weights(rng, training):
    """They depend on the model's log-odds, and on chance."""
    drawn = Population.draw(
        rng, _few_covariates(rng, 1000), None, training, level=rng.uniform(-2.5, 0)
    )
    weights = np.exp(rng.uniform(-0.6, 0.6) * drawn.eta + rng.uniform(0, 1) * rng.normal(size=1000))
    return drawn.sample((rng.random(1000) < drawn.truth) * 1, training, sampling_weights=weights)


def _case_control(rng, training):
    """All events are kept, and a fifth of the others; or of those, the likelier the more."""
    drawn = Population.draw(rng, _few_covariates(rng, 4000), None, training, level=-3)
    y = (rng.random(4000) < drawn.truth) * 1
    chance = np.where(y, 1, rng.choice([0.2 + 0 * y, np.clip(3 * expit(drawn.eta), 0.05, 1)]))
    kept = rng.random(4000) < chance
    return drawn.take(kept).sample(y[kept], training, sampling_weights=1 / chance[kept])


NULLS = {
    "n = 1,000": _independent,
    "n = 200": partial(_independent, n=200),
    "n = 2,000, up to 30 covariates": partial(_independent, n=2000, covariates=_covariates),
    "n = 2,000, 1% events": partial(_independent, n=2000, level=-5),
    "3 to 10 training rows to a coefficient": _crowded,
    "two subgroups": _subgroups,
    "clusters": _clusters,
    "weights": _weights,
    "weights by outcome": _case_control,
}


def null_pvalues(null, training, seed):
    """Of each test; with subgroups, the least adjusted one."""
    sample = NULLS[null](_rng(seed), training)
    request = check_request({"tests": ["overall", "scan"]})
    frame = report_on(sample, *request, null == "two subgroups").to_frame()
    if (frame.status == "failed").any():
        raise SystemExit(f"{null}, seed {seed}: {frame.note.tolist()}")
    return frame.get("pvalue_adjusted", frame.pvalue).groupby(frame.test).min().to_dict()


def size():
    """Half of the samples are training rows. No two share their design."""
    rows = {}
    for null in NULLS:
        tasks = [(null, seed % 2 == 1, seed) for seed in range(scaled(4000))]
        found = pd.DataFrame(in_parallel(lambda task: null_pvalues(*task), tasks)).dropna()
        rates = {f"{t} at {a}": (found[t] <= a).mean() for t in ("scan", "overall") for a in LEVELS}
        rows[null] = {"samples": f"{len(found):,}", **rates}
    show("Size", pd.DataFrame(rows).T.rename_axis("design"), digits=4)


def _planted(misfit, training, seed, noncentrality=45):
    """The population and its report; or None if the misfit or the fit could not be made."""
    rng = _rng(seed)
    drawn = Population.draw(rng, _covariates(rng, 2000), misfit, training, noncentrality)
    sample = drawn.sample((rng.random(2000) < drawn.truth) * 1, training)
    report = gofkit.run(sample, tests=["overall", "covariate_poly", "covariate_spline"])
    is_usable = report["overall"].status == "ok" and not np.allclose(drawn.truth, expit(drawn.eta))
    return (drawn, report) if is_usable else None


def _rejections(misfit, training, seed):
    if (made := _planted(misfit, training, seed)) is None:
        return {}
    rivals = min(made[1][name].pvalue for name in ("covariate_poly", "covariate_spline"))
    return {"overall": made[1].pvalue <= 0.05, "rivals": 2 * rivals <= 0.05}


def _by_misfit(function, misfits, samples):
    return {
        (misfit, name): pd.DataFrame(
            in_parallel(partial(function, misfit, training), range(scaled(samples)))
        ).astype(float)
        for misfit in misfits
        for name, training in SAMPLES.items()
    }


def _show_by_misfit(title, found, summary="mean"):
    table = pd.DataFrame({key: rows.agg(summary) for key, rows in found.items()}).T.unstack(
        sort=False
    )
    table.columns = [", ".join(column) for column in table.columns]
    table.loc["mean"] = table.mean()
    show(title, table.rename_axis("misfit"), digits=2)


def power():
    _show_by_misfit("Power at a non-centrality of 45", _by_misfit(_rejections, MISFITS, 200))


def _overlap(misfit, training, seed):
    """The rows that the first segment and the planted box share, of those that either has."""
    if (made := _planted(misfit, training, seed)) is None:
        return {}
    drawn, segments = made[0], made[1].segments
    found, box = drawn.X.eval(segments.segment[0]), drawn.direction > 0
    return {
        "overlap": (found & box).sum() / (found | box).sum(),
        "segments": (segments.pvalue_adjusted <= 0.05).sum(),
    }


def segments():
    found = _by_misfit(_overlap, ["a band", "a box of two", "a box of three"], 100)
    _show_by_misfit(
        "Medians: overlap with the planted box, and significant segments", found, "median"
    )


def _mended(misfit, training, seed):
    if (made := _planted(misfit, training, seed, 150)) is None or made[1].pvalue > 0.05:
        return {}
    drawn, repair = made[0], made[1].repair
    if repair is None:
        return {"passes": False, "error removed": 0}
    y = drawn.truth
    before, after = (
        np.nansum(rel_entr(y, p) + rel_entr(1 - y, 1 - p)) for p in (expit(drawn.eta), repair.p)
    )
    fit = drawn.design.shape[1] / 2 * training  # What estimating the model's coefficients costs.
    return {"passes": repair.pvalue_after > 0.05, "error removed": 1 - (after - fit) / before}


def repairs():
    found = _by_misfit(_mended, MISFITS, 40)
    _show_by_misfit("After the repair, at a non-centrality of 150", found)


if __name__ == "__main__":
    power()
    segments()
    repairs()
    size()
