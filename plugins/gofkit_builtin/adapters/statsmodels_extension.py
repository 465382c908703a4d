"""A fit's formula with the terms of a repair added."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gofkit.toolkit import Covariate
from gofkit_builtin.repairs.factors import indicators, literal, spelt
from gofkit_builtin.repairs.splines import zero_at_the_ends

_VARIABLE = r"""(?:Q\((["'])(?P<quoted>.*?)\1\)|`(?P<ticked>[^`]*)`|(?P<plain>[^\W\d]\w*))"""
_CATEGORY = re.compile(rf"(?:C\()?{_VARIABLE}(?:\s*,.*)?\)?")
_LEVEL = re.compile(r"(?P<code>.*?[\w)`])\[(?:T\.)?(?P<level>.*)\]", re.DOTALL)
_OUR_CATEGORY = re.compile(r"C\((Q\(.*?\)|\w+)\)")
_OUR_SPLINE = re.compile(r"cr\((?P<variable>.*), (?P<places>(df|knots)=.*), constraints='center'\)")
_CONDITION = re.compile(r"I\((?!1 \* ).*[<>=].*\)")
_QUOTED = re.compile(r"""(["'`])(?:\\.|(?!\1).)*\1""")


@dataclass(frozen=True)
class Extension:
    """`columns` are the names of the fit's design, which show how it spells its factors."""

    formula: str
    columns: Sequence[str]

    def __call__(
        self, terms: str, covariates: Sequence[Covariate], coefficients: Mapping[str, float] | None
    ) -> str | None:
        by_name = {c.name: c for c in covariates}
        added, replaced = self._with_full_rank(_split(terms, "+"), by_name)
        left, _, right = self.formula.strip().partition("~")
        categories = [_variable(term) for term in added if _OUR_CATEGORY.fullmatch(term)]
        kept = [
            term
            for term in _split(right, "+")
            if not any(_is_absorbed(_variable(term), name, by_name) for name in categories)
        ]
        written = [*kept, *map(self._in_own_spelling, added)]
        # A line that a spline or a category replaces is struck out where it stands, if it can be.
        for line in map(self._in_own_spelling, replaced):
            if line not in written or any(line in _split(t, "*") for t in written if t != line):
                written[-1] += f" - {line}"
            written = [term for term in written if term != line]
        return f"{left.strip()} ~ {' + '.join(dict.fromkeys(written))}"

    def _in_own_spelling(self, term: str) -> str:
        """patsy takes two spellings of one category for two, and then loses its rank."""
        factors = [factor for column in self.columns for factor in _split(column, ":")]
        levels = filter(None, map(_LEVEL.fullmatch, factors))
        own = {_variable(level["code"]): level["code"] for level in levels}
        term = _OUR_CATEGORY.sub(lambda match: own.get(_variable(match[0]), match[0]), term)
        for factor in factors:
            if factor.startswith("Q(") and factor.endswith(")") and (name := _variable(factor)):
                term = term.replace(spelt(name), factor)
        return term

    def _with_full_rank(
        self, terms: list[str], covariates: Mapping[str, Covariate]
    ) -> tuple[list[str], list[str]]:
        """The terms, respelt where they would repeat a column; and the lines that they replace."""
        products = [_split(term, ":*") for term in (*self.columns, *terms)]
        present = set(map(_identity, products))
        spelt_terms, replaced = [], list[str]()
        for term in terms:
            factors = _split(term, ":")
            for j, factor in enumerate(factors):
                others, spline = factors[:j] + factors[j + 1 :], _OUR_SPLINE.fullmatch(factor)
                name = _variable(factor) if _OUR_CATEGORY.fullmatch(factor) else ""
                line = spline["variable"] if spline else spelt(name)
                has_line = _identity([line]) in present
                # Without the line, patsy would give its products with a category one more column.
                is_free = line not in replaced and not any(
                    _identity([line]) < own and any(is_category for _, is_category in own)
                    for own in present
                )
                if (spline or name in covariates) and not others and has_line and is_free:
                    replaced.append(line)
                elif spline:
                    factors[j] = _without_its_line(spline)
                elif name in covariates:
                    own = covariates[name]
                    labels = own.labels or np.unique(own.values).tolist()
                    if others and _identity(others) not in present:
                        # Without that lower order, patsy would give the first level a column too.
                        factors[j] = indicators(name, labels[1:])
                    elif not others and has_line:  # The line tells the two lowest levels apart.
                        factors[j] = f"C(np.maximum({line}, {literal(labels[1])}))"
            spelt_terms.append(":".join(factors))
        return spelt_terms, replaced


def _is_absorbed(name: str, category: str, covariates: Mapping[str, Covariate]) -> bool:
    """Whether another variable has one value in each level, as a school's size has in a school."""
    if name == category or not {name, category} <= covariates.keys():
        return False
    _, firsts, codes = np.unique(
        covariates[category].values, return_index=True, return_inverse=True
    )
    values = covariates[name].values
    return np.array_equal(values, values[firsts][codes])


def _without_its_line(spline: re.Match[str]) -> str:
    """patsy counts df after the constraints, of which there are now two in place of one."""
    places = spline["places"]
    by_df = re.fullmatch(r"df=(\d+)", places)
    knots = int(by_df[1]) + 1 if by_df else places.count(",") + 1
    places = f"df={knots - 2}" if by_df else places
    return f"cr({spline['variable']}, {places}, {zero_at_the_ends(knots)})"


def _identity(factors: Sequence[str]) -> frozenset[tuple[str, bool]]:
    """A term or a column by its factors, each as its name and whether it is a category."""
    found = set()
    for factor in factors:
        level = _LEVEL.fullmatch(factor)
        code = level["code"] if level else factor
        is_category = bool(level or _CONDITION.fullmatch(code)) or code.startswith("C(")
        found.add((_variable(code) or code, is_category))
    return frozenset(found)


def _split(terms: str, signs: str) -> list[str]:
    """Split at the signs that no bracket or quote holds."""
    ends, depth = [-1], 0
    for place, character in enumerate(_QUOTED.sub(lambda match: "_" * len(match[0]), terms)):
        depth += (character in "([") - (character in ")]")
        if character in signs and not depth:
            ends.append(place)
    return [terms[start + 1 : end].strip() for start, end in pairwise([*ends, len(terms)])]


def _variable(code: str) -> str:
    """The name of the variable that a factor is, bare or within C(); else ""."""
    match = _CATEGORY.fullmatch(code)
    return (match["quoted"] or match["ticked"] or match["plain"]) if match else ""
