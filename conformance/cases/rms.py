import gofkit
from conformance.case import NO_FIT, Case
from conformance.designs import holdout

_VALIDATE = "v <- rms::val.prob(p, y, pl = FALSE); "


def _metrics(design):
    metrics = gofkit.run(y=design.data.y, p=design.data.p, tests="spiegelhalter").metrics
    return [metrics.brier, metrics.slope]


def _smooth(design):
    metrics = gofkit.run(y=design.data.y, p=design.data.p, tests="spiegelhalter").metrics
    return [metrics.ici, metrics.e90, metrics.emax]


CASES = [
    Case(
        "metrics",
        "rms",
        _VALIDATE + 'v[c("Eavg", "E90", "Emax")]',
        on=holdout,
        label="ICI, E90 and Emax",
        ours=_smooth,
        tolerance=NO_FIT,
    ),
    Case(
        "unweighted_ss",
        "rms",
        """X <- model.matrix(fit)[, -1]
        f <- rms::lrm(y ~ X, x = TRUE, y = TRUE, eps = 1e-12, maxit = 100)
        g <- residuals(f, "gof"); c(g["Z"], NA, g["P"])""",
    ),
    Case("spiegelhalter", "rms", _VALIDATE + 'c(v["S:z"], NA, v["S:p"])', on=holdout),
    Case(
        "cox_calibration",
        "rms",
        _VALIDATE + 'c(v["U:Chi-sq"], 2, v["U:p"])',
        on=holdout,
    ),
    Case(
        "metrics",
        "rms",
        _VALIDATE + 'v[c("Brier", "Slope")]',
        on=holdout,
        label="Brier score and slope",
        ours=_metrics,
    ),
]
