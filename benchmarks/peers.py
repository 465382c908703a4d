"""The peers, each as a call without arguments, or None where it is not installed."""

import importlib
from functools import partial

from gofkit._against_r.r_session import embedded_r, live_version


def r_call(package, code, **data):
    """The R expression as a call. It sees y and p, and `fit` and `lrm` if there is an X."""
    if not live_version(package):
        return None
    robjects = embedded_r()
    scope = robjects.r("new.env()")
    for name, values in data.items():
        scope[name] = robjects.FloatVector(values.ravel(order="F"))
    setup, frame = "NULL", "data.frame(y, matrix(X, length(y))[, -1])"
    if "lrm" in code:
        setup = f"lrm <- rms::lrm(y ~ ., {frame}, x = TRUE, y = TRUE)"
    elif "fit" in code:
        setup = f"fit <- glm(y ~ ., binomial, {frame})"
    make = robjects.r("function(text, scope) eval(parse(text = text), scope)")
    return make(f"{setup}; function() {{ suppressMessages({code}); NULL }}", scope)


def python_call(module, function, *arguments, **keywords):
    try:
        return partial(getattr(importlib.import_module(module), function), *arguments, **keywords)
    except ImportError:
        return None


def statsmodels_binning(y, p):
    import numpy as np
    from statsmodels.stats.diagnostic_gen import test_chisquare_binning

    counts, expected = np.column_stack([y, 1 - y]), np.column_stack([p, 1 - p])
    return partial(test_chisquare_binning, counts, expected, sort_var=p, bins=10, df=10)
