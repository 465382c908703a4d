"""A fit's formula with the terms of a repair added."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gofkit.toolkit import Covariate
from gofkit_builtin.repairs.factors import equals, spelt

_VARIABLE = r"""(?:Q\((["'])(?P<quoted>.*?)\1\)|`(?P<ticked>[^`]*)`|(?P<plain>[^\W\d]\w*))"""
_CATEGORY = re.compile(rf"(?:C\()?{_VARIABLE}(?:\s*,.*)?\)?")
_LEVEL = re.compile(r"(?P<code>.*?[\w)`])\[(?:T\.)?(?P<level>.*)\]", re.DOTALL)
_OUR_CATEGORY = re.compile(r"C\((Q\(.*?\)|\w+)\)")


@dataclass(frozen=True)
class Extension:
    """`columns` are the names of the fit's design, which show how it spells its factors."""

    formula: str
    columns: Sequence[str]

    def __call__(
        self, terms: str, covariates: Sequence[Covariate], coefficients: Mapping[str, float] | None
    ) -> str | None:
        # patsy takes two spellings of one category for two, and then loses its rank.
        own = {}
        for factor in (factor for column in self.columns for factor in _factors(column)):
            if (level := _LEVEL.fullmatch(factor)) and (name := _variable(level["code"])):
                own[name] = level["code"]
        terms = _OUR_CATEGORY.sub(lambda match: own.get(_variable(match[0]), match[0]), terms)
        for factor in (factor for column in self.columns for factor in _factors(column)):
            if factor.startswith("Q(") and factor.endswith(")") and (name := _variable(factor)):
                terms = terms.replace(spelt(name), factor)
        if "LINEAR_PREDICTOR" in terms:
            index = coefficients and _written_out(coefficients, {c.name: c for c in covariates})
            if not index:
                return None
            terms = terms.replace("LINEAR_PREDICTOR", index)
        return f"{self.formula.strip()} + {terms}"


def _variable(code: str) -> str:
    """The name of the variable that a factor is, bare or within C(); else ""."""
    match = _CATEGORY.fullmatch(code)
    return (match["quoted"] or match["ticked"] or match["plain"]) if match else ""


def _factors(column: str) -> list[str]:
    """Split at the colons that no bracket holds."""
    parts, depth = [""], 0
    for character in column:
        depth += (character in "([") - (character in ")]")
        if character == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _written_out(coefficients: Mapping[str, float], covariates: Mapping[str, Covariate]) -> str:
    """The linear predictor as an expression, or "" if some column cannot be spelt."""
    summands = []
    for column, coefficient in coefficients.items():
        factors = [] if column == "Intercept" else _factors(column)
        codes = [_as_number(factor, covariates, coefficients) for factor in factors]
        if not all(codes):
            return ""
        summands.append(" * ".join([f"{coefficient:.10g}", *codes]))
    return " + ".join(summands).replace("+ -", "- ")


def _as_number(factor: str, covariates: Mapping[str, Covariate], columns: Iterable[str]) -> str:
    match = _LEVEL.fullmatch(factor)
    if match is None:
        return "" if factor.startswith("C(") else factor
    code, level = match["code"], match["level"]
    covariate = covariates.get(name := _variable(code))
    if covariate is not None and covariate.levels is not None and level in covariate.levels:
        return f"({equals(name, covariate.labels[covariate.levels.index(level)])})"
    if code.startswith("C("):
        return ""
    if level == "True":
        return f"({code})"
    # patsy counts a basis's columns from 0, and formulaic may count from 1.
    first = int(not any(f"{code}[0]" in column for column in columns))
    return f"np.asarray({code})[:, {int(level) - first}]" if level.isdecimal() else ""
