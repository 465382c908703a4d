from conformance.case import NO_FIT, Case
from conformance.designs import holdout, training

_TEST = "h <- ResourceSelection::hoslem.test(y, p, g = G); "

CASES = [
    Case(
        "hosmer_lemeshow",
        "ResourceSelection",
        _TEST + "c(h$statistic, h$parameter, h$p.value)",
        on=training,
    ),
    Case(
        "hosmer_lemeshow",
        "ResourceSelection",
        _TEST + "df <- h$parameter + 2; c(h$statistic, df, pchisq(h$statistic, df, lower = FALSE))",
        on=holdout,
        tolerance=NO_FIT,
        label="holdout",
    ),
    Case(
        "hosmer_lemeshow_large",
        "ResourceSelection",
        _TEST
        + """df <- h$parameter; shift <- (qchisq(0.95, df) - df) / 1e6 * length(y)
        c(h$statistic, df, pchisq(h$statistic, df, shift, lower = FALSE))""",
        on=training,
    ),
]
