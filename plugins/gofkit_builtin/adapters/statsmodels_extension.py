"""A fit's formula with the terms of a repair added."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gofkit.toolkit import Covariate
from gofkit_builtin.repairs.factors import equals, indicators, spelt

_VARIABLE = r"""(?:Q\((["'])(?P<quoted>.*?)\1\)|`(?P<ticked>[^`]*)`|(?P<plain>[^\W\d]\w*))"""
_CATEGORY = re.compile(rf"(?:C\()?{_VARIABLE}(?:\s*,.*)?\)?")
_LEVEL = re.compile(r"(?P<code>.*?[\w)`])\[(?:T\.)?(?P<level>.*)\]", re.DOTALL)
_OUR_CATEGORY = re.compile(r"C\((Q\(.*?\)|\w+)\)")
_QUOTED = re.compile(r"""(["'])(?:\\.|(?!\1).)*\1""")


@dataclass(frozen=True)
class Extension:
    """`columns` are the names of the fit's design, which show how it spells its factors."""

    formula: str
    columns: Sequence[str]

    def __call__(
        self, terms: str, covariates: Sequence[Covariate], coefficients: Mapping[str, float] | None
    ) -> str | None:
        terms = self._with_full_rank(terms, {c.name: c for c in covariates})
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

    def _with_full_rank(self, terms: str, covariates: Mapping[str, Covariate]) -> str:
        """The columns of C(name) depend on the other terms, and can repeat one of the model's."""
        own = [_factors(column) for column in self.columns]
        added = [_split(term, ":") for term in _split(terms, "+")]
        present = {_identity(factors) for factors in own + added}
        spelt_terms = []
        for factors in added:
            spelling = list(factors)
            for j, factor in enumerate(factors):
                if not _OUR_CATEGORY.fullmatch(factor) or _variable(factor) not in covariates:
                    continue
                name, others = _variable(factor), factors[:j] + factors[j + 1 :]
                labels = covariates[name].labels or np.unique(covariates[name].values).tolist()
                lines = [column for column in own if (name, False) in _identity(column)]
                if others and _identity(others) not in present:
                    # Without that lower order, patsy would give the first level a column too.
                    spelling[j] = indicators(name, labels[1:])
                elif not others and any(len(column) == 1 for column in lines):
                    # The levels replace the line. If a product needs it, it replaces one of them.
                    is_free = len(lines) == 1
                    spelling[j] = (
                        f"{factor} - {spelt(name)}" if is_free else indicators(name, labels[2:])
                    )
            spelt_terms.append(":".join(spelling))
        return " + ".join(spelt_terms)


def _identity(factors: Sequence[str]) -> frozenset[tuple[str, bool]]:
    """A term or a column by its factors, each as its name and whether it is a category."""
    found = set()
    for factor in factors:
        level = _LEVEL.fullmatch(factor)
        code = level["code"] if level else factor
        found.add((_variable(code) or code, bool(level) or code.startswith("C(")))
    return frozenset(found)


def _split(terms: str, sign: str) -> list[str]:
    """Split at the signs that no bracket or quote holds."""
    unquoted = _QUOTED.sub(lambda match: "_" * len(match[0]), terms)
    ends = np.cumsum([len(part) + 1 for part in _factors(unquoted, sign)]).tolist()
    return [terms[start : end - 1].strip() for start, end in pairwise([0, *ends])]


def _variable(code: str) -> str:
    """The name of the variable that a factor is, bare or within C(); else ""."""
    match = _CATEGORY.fullmatch(code)
    return (match["quoted"] or match["ticked"] or match["plain"]) if match else ""


def _factors(column: str, sign: str = ":") -> list[str]:
    """Split at the signs that no bracket holds."""
    parts, depth = [""], 0
    for character in column:
        depth += (character in "([") - (character in ")]")
        if character == sign and not depth:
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
