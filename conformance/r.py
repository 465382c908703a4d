"""R's answers: live through rpy2 where a package is installed, and from the record where not."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np

RECORDS = Path(__file__).parent / "records"

_PREPARE = """
function(text, formula, link, G, code) {
  d <- read.csv(text = text, stringsAsFactors = TRUE)
  y <- d$y
  tight <- glm.control(epsilon = 1e-15, maxit = 500)
  if (nzchar(formula)) {
    fit <- glm(as.formula(formula), binomial(link), d, control = tight)
    # One more round, so that the stored working weights belong to the final coefficients.
    fit <- glm(as.formula(formula), binomial(link), d, start = coef(fit), control = tight)
    # On some processors equal rows get predictions one bit apart, and a cut may fall between them.
    pattern <- do.call(paste, unname(as.data.frame(model.matrix(fit))))
    p <- unname(fitted(fit))[match(pattern, pattern)]
  } else p <- d$p
  as.numeric(suppressWarnings(suppressMessages(eval(parse(text = code)))))
}
"""


@cache
def embedded_r():
    """rpy2's interface to an embedded R, or None."""
    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    try:
        from rpy2 import robjects
    except (ImportError, RuntimeError, OSError, ValueError):
        return None
    finally:
        # rpy2 adds the system's library folders, where a child process may find another libpython.
        os.environ["LD_LIBRARY_PATH"] = libraries
    return robjects


@cache
def live_version(package):
    """The installed version of an R package, or None."""
    if embedded_r() is None:
        return None
    loads = f'suppressMessages(requireNamespace("{package}", quietly = TRUE))'
    version = embedded_r().r(f'if ({loads}) as.character(packageVersion("{package}")) else ""')[0]
    return version or None


def r_version():
    return embedded_r().r("as.character(getRversion())")[0]


def ask(case, design):
    data = design.data.to_csv(index=False, float_format="%.17g")
    arguments = (data, design.formula, design.link, design.groups, case.r_code(design))
    return np.array(list(embedded_r().r(f"suppressWarnings({_PREPARE})")(*arguments)), dtype=float)


@cache
def record(package):
    path = RECORDS / f"{package}.json"
    return json.loads(path.read_text()) if path.exists() else {"version": None, "answers": {}}


def key(case, design):
    return f"{case.name} on {design.name}"


def recorded(case, design):
    answer = record(case.package)["answers"].get(key(case, design))
    assert answer is not None, "There is no record of this case. Run python -m conformance record."
    digest, *values = answer
    assert digest == case.digest(design), "The case has changed. Run python -m conformance record."
    return np.array(values, dtype=float)


def required(packages):
    """The packages whose absence GOFKIT_REQUIRE_R makes a failure."""
    names = {name.strip() for name in os.environ.get("GOFKIT_REQUIRE_R", "").split(",")} - {""}
    unknown = names - {"all", *packages}
    assert not unknown, f"GOFKIT_REQUIRE_R names {sorted(unknown)}; choose from {sorted(packages)}."
    return set(packages) if "all" in names else names
