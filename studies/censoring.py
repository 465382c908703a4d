"""Censored holdout rows: python -m studies.censoring."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import gofkit
from studies.common import in_parallel, scaled, show

HORIZON = 730


def event_times(level, risk):
    """Exponential times that come by the horizon just where a uniform `level` is below the risk."""
    return HORIZON * np.log1p(-level) / np.log1p(-np.clip(risk, 1e-12, 1 - 1e-12))


def observed(rng, times, hazard, competing=0.0, unit=None, latest=np.inf):
    """The status and the time. A share of the non-events has a competing event first.

    `hazard` is that of censoring over the whole horizon, and times are rounded up to the `unit`.
    No row is followed beyond its `latest` time.
    """
    competes = (times > HORIZON) & (rng.random(len(times)) < competing)
    times = np.where(competes, rng.uniform(0, HORIZON, len(times)), times)
    leaves = np.minimum(HORIZON * rng.exponential(size=len(times)) / hazard, latest)
    if unit:
        times, leaves = (np.ceil(t / unit) * unit for t in (times, leaves))
    return np.where(times <= leaves, 1 + competes, 0), np.minimum(times, leaves)


@dataclass(frozen=True)
class Cohort:
    """The model is a logit in x and z. `follows` is added to the log hazard of censoring."""

    n: int = 1500
    slope: float = 1.0
    follows: str = "0 * x"
    hazard: float = 0.65
    competing: float = 0.0
    unit: float | None = None
    shows: str = ""
    lost_early: float = 0.0

    def draw(self, rng):
        rows = pd.DataFrame(rng.normal(size=(self.n, 2)), columns=["x", "z"])
        rows["site"], rows["eta"] = rng.integers(3, size=self.n), 0.9 * rows.x + 0.45 * rows.z
        times = event_times(rng.random(self.n), expit(self.slope * rows.eta - 0.8))
        hazard = self.hazard * np.exp(rows.eval(self.follows, engine="python"))
        if self.lost_early:
            hazard = hazard.mask((rows.site == 0) & (rng.random(self.n) < self.lost_early), 20)
        y, time = observed(rng, times, hazard, self.competing, self.unit)
        shown = {"X": {"X": rows[["x", "z"]]}, "by": {"by": rows.site}, "": {}}[self.shows]
        if self.lost_early:
            shown = {"X": rows[["x", "z", "site"]].astype({"site": str})}
        return {"y": y, "time": time, "horizon": HORIZON, "p": expit(rows.eta - 0.8), **shown}


COHORTS = {
    "censoring at random": Cohort(),
    "the sicker leave sooner": Cohort(follows="0.6 * eta"),
    "the same, n = 20,000": Cohort(20_000, follows="0.6 * eta"),
    "the same, n = 300": Cohort(300, follows="0.6 * eta"),
    "the same, in whole days": Cohort(follows="0.6 * eta", unit=1),
    "the same, in fifths of the horizon": Cohort(follows="0.6 * eta", unit=HORIZON / 5),
    "the same, with competing events": Cohort(follows="0.6 * eta", competing=0.3),
    "censoring follows z, which is in X": Cohort(follows="0.6 * z", shows="X"),
    "censoring differs by subgroup": Cohort(follows="0.7 * site - 0.9", shows="by"),
    "one site loses 30% early, n = 12,000": Cohort(12_000, hazard=0.3, lost_early=0.3),
    "about 25 of 400 reach the horizon": Cohort(400, hazard=2.4),
    "slope 0.78": Cohort(slope=0.78),
    "slope 0.78, the sicker leave sooner": Cohort(slope=0.78, follows="0.6 * eta"),
}


def rejections(cohort, seed):
    warnings.simplefilter("ignore")
    given = cohort.draw(np.random.default_rng([2026, seed]))
    report = gofkit.run(**given, tests="overall")
    y, time, p = given["y"], given["time"], given["p"].to_numpy()
    known = (y > 0) | (time >= HORIZON)
    dropped = gofkit.run(y=((y == 1) & (time <= HORIZON))[known], p=p[known], tests="overall")
    edge = gofkit.edge(y=y, time=time, horizon=HORIZON, p=p, X=given.get("X"), sample="holdout")
    return {
        "censored": 1 - known.mean(),
        "overall": report.pvalue <= 0.05,
        "overall at 0.01": report.pvalue <= 0.01,
        "edge_poly3": edge.pvalue <= 0.05,
        "overall, censored rows dropped": dropped.pvalue <= 0.05,
    }


if __name__ == "__main__":
    rates = {
        name: pd.DataFrame(
            in_parallel(
                partial(rejections, cohort), range(scaled(400 if cohort.n > 5000 else 1000))
            )
        ).mean()
        for name, cohort in COHORTS.items()
    }
    show("Rejection rates", pd.DataFrame(rates).T.rename_axis("cohort"))
