"""The figures of a validation report, and the tests of a credit back-test."""

import numpy as np

import gofkit
from conformance.case import NO_FIT, Case
from conformance.designs import holdout


def _report(design):
    return gofkit.run(y=design.data.y, p=design.data.p, tests="spiegelhalter")


def _curve(design):
    report = _report(design)
    at = np.quantile(design.data.p, np.linspace(0, 1, 9))
    return [*np.interp(at, report.curve.p, report.curve.rate)[1:-1], report.metrics.e50]


def _losses(design):
    metrics = _report(design).metrics
    return [metrics.log_loss, metrics.scaled_brier]


def _on_holdout(test, package, code, **keywords):
    return Case(test, package, code, on=holdout, tolerance=NO_FIT, **keywords)


CASES = [
    _on_holdout(
        "metrics",
        "stats",
        """s <- lowess(p, y, iter = 0)
        at <- function(x) approx(s, xout = x, ties = mean)$y
        c(at(quantile(p, 1:7 / 8)), median(abs(p - at(p))))""",
        label="the curve and E50, by lowess",
        ours=_curve,
    ),
    _on_holdout(
        "metrics",
        "stats",
        "c(-mean(dbinom(y, 1, p, log = TRUE)), 1 - mean((y - p)^2) / mean((y - mean(y))^2))",
        label="log loss and scaled Brier score",
        ours=_losses,
    ),
    _on_holdout(
        "metrics",
        "pROC",
        'pROC::ci.auc(y, p, direction = "<", levels = 0:1)[c(1, 3)]',
        label="DeLong's interval",
        ours=lambda design: _report(design).metrics.auc_interval,
    ),
    *(
        _on_holdout(
            "binomial",
            "stats",
            f'c(sum(y), NA, binom.test(sum(y), length(y), mean(p), "{side}")$p.value)',
            options={"alternative": side},
            label=side,
        )
        for side in ("greater", "less")
    ),
    _on_holdout(
        "jeffreys",
        "stats",
        "c(sum(y), NA, pbeta(mean(p), sum(y) + 0.5, sum(1 - y) + 0.5))",
        label="formula",
    ),
]
