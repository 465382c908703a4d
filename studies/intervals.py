"""The coverage of the report's 95% intervals: python -m studies.intervals."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import gofkit
from studies.common import in_parallel, scaled, show

# The mean and spread of logit p, the true log-odds as a function of it, and the rows.
DESIGNS = {
    "calibrated, n = 200": (-1, 1, lambda eta: eta, 200),
    "calibrated, n = 2,000": (-1, 1, lambda eta: eta, 2000),
    "slope 0.9, n = 2,000": (-1, 1, lambda eta: 0.9 * eta, 2000),
    "slope 0.6, n = 300": (-1, 1.5, lambda eta: 0.6 * eta, 300),
    "shift 0.3, n = 1,000": (-1, 1, lambda eta: eta + 0.3, 1000),
    "bend, n = 20,000": (0, 1, lambda eta: eta + 0.1 * eta**2, 20_000),
    "rare, calibrated, n = 3,000": (-5, 1.2, lambda eta: eta, 3000),
    "rare, shift 0.7, n = 3,000": (-5, 1.2, lambda eta: eta + 0.7, 3000),
}


def draw(name, rng, n=None):
    centre, spread, distort, rows = DESIGNS[name]
    eta = rng.normal(centre, spread, n or rows)
    return expit(eta), expit(distort(eta))


def population(name):
    """From two million true probabilities, with no outcome drawn."""
    p, truth = draw(name, np.random.default_rng(0), 2_000_000)
    truth, p = truth[np.argsort(p)], np.sort(p)
    auc = truth @ (np.cumsum(1 - truth) - (1 - truth) / 2) / (truth.sum() * (1 - truth).sum())
    brier = np.mean(truth * (1 - p) ** 2 + (1 - truth) * p**2)
    # The rival predicts the square root of the odds.
    rival = 1 / (1 + np.sqrt(1 / p - 1))
    losses = [-np.mean(truth * np.log(q) + (1 - truth) * np.log1p(-q)) for q in (p, rival)]
    return {
        "auc": auc,
        "brier": brier,
        "observed_over_expected": truth.sum() / p.sum(),
        "difference": losses[1] - losses[0],
    }


def covered(name, truths, seed):
    warnings.simplefilter("ignore", gofkit.GofkitWarning)
    rng = np.random.default_rng([2026, seed])
    p, truth = draw(name, rng)
    y, order = rng.random(len(p)) < truth, np.argsort(p)
    both = gofkit.compare({"p": p, "rival": 1 / (1 + np.sqrt(1 / p - 1))}, y=y, tests="binomial")
    report, rival = both["p"], both.summary().iloc[1]
    intervals = {key: report.metrics[f"{key}_interval"] for key in ("rms_error", *list(truths)[:3])}
    intervals["auc"] = report.metrics.auc_robust_interval
    intervals["difference"] = rival.log_loss_difference_lower, rival.log_loss_difference_upper
    truths = truths | {"rms_error": np.sqrt(np.mean((truth - p) ** 2))}
    found = {key: low <= truths[key] <= high for key, (low, high) in intervals.items()}
    at, curve = np.quantile(p, [0.1, 0.3, 0.5, 0.7, 0.9]), report.curve
    lower, upper = (np.interp(at, curve.p, curve[end]) for end in ("lower", "upper"))
    true_rate = np.interp(at, p[order], truth[order])
    return found | {"curve": np.mean((lower <= true_rate) & (true_rate <= upper))}


if __name__ == "__main__":
    rows = {
        name: pd.DataFrame(
            in_parallel(partial(covered, name, population(name)), range(scaled(500)))
        ).mean()
        for name in DESIGNS
    }
    show("Coverage", pd.DataFrame(rows).T.rename_axis("design"))
