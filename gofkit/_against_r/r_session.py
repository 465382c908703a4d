"""Runs R code on a design, in an R that rpy2 embeds."""

import importlib
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gofkit._against_r.designs import Design
from gofkit._numerics.arrays import Array

# Returns the numbers; or, as text, the kind of problem and its message.
_EVALUATE = """
function(text, formula, link, G, code) {
  evaluate <- function() {
    d <- read.csv(text = text, stringsAsFactors = TRUE)
    y <- d$y
    tight <- glm.control(epsilon = 1e-15, maxit = 500)
    if (nzchar(formula)) {
      fit <- glm(as.formula(formula), binomial(link), d, control = tight)
      # One more round, so that the stored working weights belong to the final coefficients.
      fit <- glm(as.formula(formula), binomial(link), d, start = coef(fit), control = tight)
      fit$call$start <- NULL  # Or update() could not add a term.
      # On some processors equal rows get predictions one bit apart, and a cut may part them.
      pattern <- do.call(paste, unname(as.data.frame(model.matrix(fit))))
      p <- unname(fitted(fit))[match(pattern, pattern)]
    } else p <- d$p
    eval(parse(text = code))
  }
  numbers <- function(value) {
    if (inherits(value, "htest")) {
      one <- function(part) if (length(part) == 1) part else NA
      value <- c(one(value$statistic), one(value$parameter), one(value$p.value))
    }
    flat <- unlist(value)
    if (!is.numeric(flat) && !is.logical(flat))
      stop("its value is of class ", class(value)[1], ", and does not consist of numbers")
    if (any(is.nan(flat))) stop("its value holds NaN: ", toString(flat))
    as.numeric(flat)
  }
  tryCatch(
    numbers(suppressWarnings(suppressMessages(evaluate()))),
    packageNotFoundError = function(e) c("absent", e$package),
    error = function(e) c("error", conditionMessage(e))
  )
}
"""
_VERSION = 'function(name) tryCatch(as.character(packageVersion(name)), error = function(e) "")'
_NAMES_A_PACKAGE = re.compile(r"""([\w.]+)::|\b(?:library|require)\(\s*["']?([\w.]+)""")


class NotInstalled(RuntimeError):
    """rpy2, R or an R package is absent, so that only a record can answer."""


@cache
def _start() -> tuple[Any, str]:
    """rpy2's interface to R; or None, and the reason."""
    # R would end the whole process here, and raise nothing.
    if (home := os.environ.get("R_HOME")) and not Path(home, "library", "base").is_dir():
        return None, f"R_HOME is {home}, where there is no R. Correct it, or unset it."
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        return importlib.import_module("rpy2.robjects"), ""
    except Exception as error:  # Without a usable R, rpy2 raises errors of many kinds.
        if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("rpy2"):
            return None, "rpy2 is not installed. Install R, and then the Python package rpy2."
        return None, (
            f"rpy2 could not start R ({type(error).__name__}: {error}). Install R, put it on the "
            "PATH, and use a version of rpy2 that supports that R."
        )
    finally:
        # rpy2 adds the system's library folders, where a child process may find another libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if libraries is not None:
            os.environ["LD_LIBRARY_PATH"] = libraries


def embedded_r() -> Any:
    """The module `rpy2.robjects`, or None if R cannot be started."""
    return _start()[0]


@cache
def _r_function(source: str) -> Any:
    return embedded_r().r(source)


def live_version(package: str) -> str | None:
    """The installed version of an R package, or None. That of "base" is the version of R."""
    return None if embedded_r() is None else str(_r_function(_VERSION)(package)[0]) or None


def versions_behind(r_code: str) -> dict[str, str]:
    """The versions of R, and of the installed packages that the code names."""
    packages = sorted({"".join(found) for found in _NAMES_A_PACKAGE.findall(r_code)})
    versions = {"R": live_version("base")} | {name: live_version(name) for name in packages}
    return {name: version for name, version in versions.items() if version}


def evaluate(r_code: str, design: Design) -> Array:
    """The numbers that the code gives on this design, with NaN for R's NA."""
    robjects, reason = _start()
    if robjects is None:
        raise NotInstalled(reason)
    arguments = (design.exact_csv, design.formula, design.link, design.groups, r_code)
    value = list(_r_function(_EVALUATE)(*arguments))
    if not value or not isinstance(value[0], str):
        return np.array(value, dtype=np.float64)
    kind, message = value
    if kind == "absent":
        raise NotInstalled(
            f'The R package {message} is not installed. In R, run install.packages("{message}").'
        )
    hint = ""
    if not design.training and re.search(r"\bfit\b", message):
        hint = (
            " A holdout design has predictions p, and no fit. Handle that in the R code, or pass "
            "where='training'."
        )
    raise RuntimeError(f"The R code failed on the design {design.name}: {message}.{hint}")
