"""The formula of `gofkit check`: which columns it reads, and its fit."""

import ast
import math
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from patsy import parse_formula as patsy_syntax

from gofkit._numerics.arrays import Array
from gofkit._rows.covariates import MOST_COLUMNS
from gofkit._rows.labels import STRAY_PUNCTUATION, with_stray_punctuation
from gofkit._rows.readings import as_numbers
from gofkit._rows.rows import Rows
from gofkit._utils.errors import InputError, listing, warn_caller

# All that a formula can name besides columns and patsy's own functions.
_ENVIRONMENT = patsy.EvalEnvironment([{"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}])
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
_FUNCTIONS = ["C", "I", "Q", "bs", "cr", "cc", "te", "center", "scale", "standardize"]
_FUNCTIONS += ["log", "exp", "sqrt", "abs", *sorted(_CONTRASTS)]
# The classes of statsmodels whose names are not just those of our links, capitalised.
_LINK_CLASSES = {"cloglog": "CLogLog", "loglog": "LogLog", "cauchit": "Cauchy"}
_HOW_TO_WRITE = 'Write it as "y ~ age + C(site)", with odd names in `backticks`.'
_NO_POWER = "--formula has a ^ or **, which is not a power here. Write I(x**2)."
# A whole name in backticks, or in patsy's Q("...").
_QUOTED_NAME = re.compile(r"""^(?:`(.*)`|Q\(["'](.*)["']\))$""")
# R's cbind(events, others), or SAS's events / trials.
_TWO_COLUMNS = re.compile(r"cbind\(|\w\s*/\s*\w")
# A Python string in single or double quotes, which may hold escaped characters.
_STRING = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")


class Formula(NamedTuple):
    # The outcome as it was written, and its column.
    left: str
    outcome: str
    terms: str
    # Each column on the right, with whether C() makes it a category.
    columns: dict[str, bool]


def parse_formula(text: str) -> Formula:
    left, tilde, right = text.partition("~")
    outcome = _QUOTED_NAME.sub(r"\1\2", left.strip())
    if not tilde or not outcome:
        raise InputError(f"--formula needs an outcome and a ~. {_HOW_TO_WRITE}")
    if "`" not in left and "Q(" not in left and _TWO_COLUMNS.search(left):
        raise InputError(
            "--formula takes one column as its outcome. Name the column that counts the events, "
            "and pass the number of trials in --trials."
        )
    right = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", right)
    if "^" in _STRING.sub("", right):
        raise InputError(_NO_POWER)
    columns: dict[str, bool] = {}
    try:
        _refuse_power_of_one_term(patsy_syntax.parse_formula(right))
        for term in patsy.ModelDesc.from_formula(right).rhs_termlist:
            for factor in term.factors:
                _find_columns(ast.parse(factor.code, mode="eval").body, columns)
    except (patsy.PatsyError, SyntaxError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", "")
        raise InputError(f"--formula cannot be read ({reason}). {_HOW_TO_WRITE}") from error
    if outcome.casefold() in {name.casefold() for name in columns}:
        raise InputError(f"--formula has the outcome {outcome!r} on both sides. Remove one.")
    return Formula(left.strip(), outcome, right.strip(), columns)


def _refuse_power_of_one_term(node: Any) -> None:
    """To patsy, (a + b)**2 means a + b + a:b. So x**2 is just x, which nobody means by it."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        raise InputError(_NO_POWER)
    for operand in node.args:
        _refuse_power_of_one_term(operand)


def _find_columns(node: ast.AST, columns: dict[str, bool], category: bool = False) -> None:
    """Add each column that the expression reads, with whether it stands in C()."""
    function = getattr(node.func, "id", None) if isinstance(node, ast.Call) else None
    if isinstance(node, ast.Name):
        columns[node.id] = columns.get(node.id, False) or category
    elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "np") != "np":
        raise InputError(f"--formula: write the column as `{ast.unparse(node)}`, in backticks.")
    elif isinstance(node, ast.Call):
        first = node.args[0] if node.args else None
        if function == "Q" and isinstance(first, ast.Constant):
            _find_columns(ast.Name(str(first.value)), columns, category)
            return
        if function is not None and function not in _FUNCTIONS:
            raise InputError(
                f"--formula has the unknown function {function}(). Choose from "
                f"{', '.join(_FUNCTIONS)} and np.NAME. An offset goes in --offset."
            )
        for argument in [*node.args, *(keyword.value for keyword in node.keywords)]:
            if getattr(argument, "id", None) not in _CONTRASTS:
                _find_columns(argument, columns, function == "C" and argument is first)
    elif not isinstance(node, ast.Attribute):
        for child in ast.iter_child_nodes(node):
            _find_columns(child, columns)


def fit_formula(
    formula: Formula, covariates: dict[str, Array], rows: Rows, link: str, **by_row: Any
) -> Any:
    """A binomial GLM, with its offset and weights `by_row`. No cell is ever evaluated as code."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    for name, values in covariates.items():
        days, first = as_numbers(values)
        if days is not None and first is not None:
            warn_caller(f"The formula takes {name!r} as days. For categories, write C({name}).")
            covariates[name] = values = days
        if values.dtype == object or formula.columns[name]:
            _check_levels(name, values, rows.n)
    # This name is longer than that of any covariate, so it cannot clash with one.
    outcome = "_outcome" + "_" * max(map(len, covariates), default=0)
    # Booleans were objects while they could have gaps.
    frame = pd.DataFrame({**covariates, outcome: rows.y / rows.trials}).infer_objects()
    family = families.Binomial(getattr(families.links, _LINK_CLASSES.get(link, link.title()))())
    text = f"{outcome} ~ {formula.terms}"
    options = {"family": family, "var_weights": rows.counts, **by_row}
    try:
        # The report names separation and non-convergence.
        with warnings.catch_warnings(action="ignore"):
            _refuse_too_many_columns(formula, frame)
            model = GLM.from_formula(text, frame, missing="raise", eval_env=_ENVIRONMENT, **options)
            fit = model.fit()
    except InputError:
        raise
    except Exception as error:
        reason = getattr(error, "message", error)
        raise InputError(
            f"--formula cannot be fitted ({reason}). Check that each term is finite in every row."
        ) from error
    if empty := [n for n, x in zip(model.exog_names, model.exog.T, strict=True) if not x.any()]:
        warn_caller(f"These terms are 0 in every row: {listing(empty)}.")
    return fit


def _check_levels(name: str, values: Array, n: float) -> None:
    """A factor with a level for every other trial is an identifier, or numbers read as text."""
    levels = pd.unique(values)
    if lookalikes := with_stray_punctuation(levels):
        warn_caller(f"{STRAY_PUNCTUATION}: {listing(lookalikes)} in {name!r}.")
    if len(levels) >= MOST_COLUMNS or len(levels) > max(n / 2, 10):
        raise InputError(
            f"Column {name!r} would be a factor with {len(levels):,} levels, such as "
            f"{values[0]!r}. Make it numeric, or leave it out."
        )


def _refuse_too_many_columns(formula: Formula, frame: pd.DataFrame) -> None:
    """The columns are counted from the factors alone, as the design might not fit in memory."""
    terms = patsy.ModelDesc.from_formula(formula.terms).rhs_termlist
    alone = [[patsy.Term([factor])] for factor in {f for term in terms for f in term.factors}]
    widths = {
        factor: info.num_columns or len(info.categories) - 1
        for design in patsy.design_matrix_builders(alone, lambda: [frame], _ENVIRONMENT, "raise")
        for factor, info in design.factor_infos.items()
    }
    least = sum(math.prod(widths[factor] for factor in term.factors) for term in terms)
    if least > MOST_COLUMNS:
        raise InputError(
            f"--formula has {least:,} columns or more; the limit is {MOST_COLUMNS:,}. Pool the "
            "levels of its categories, or leave out their interactions."
        )
