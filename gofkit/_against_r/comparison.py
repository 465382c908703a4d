"""One comparison with R: the question, R's answers, and the test of agreement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gofkit._against_r import r_session
from gofkit._against_r.designs import Design
from gofkit._numerics.arrays import Array
from gofkit._types.result import Result, published_pvalue

FIELDS = ("statistic", "df", "pvalue")


@dataclass(frozen=True)
class RTolerance:
    """A difference of `relative` times R's value is allowed, and so is one of `absolute`."""

    relative: float
    reason: str
    absolute: float = 1e-9

    def differences(self, ours: Array, theirs: Array) -> Array:
        """Relative differences, to be held to `relative`. They are 0 where R gave NA."""
        floor = self.absolute / self.relative
        with np.errstate(invalid="ignore"):
            found = abs(ours - theirs) / np.maximum(abs(theirs), floor)
        found = np.where(np.isnan(found), np.inf, found)
        return np.where(np.isnan(theirs) | (ours == theirs), 0.0, found)

    def same(self, one: Array, other: Array) -> bool:
        """Whether two answers of R have their NAs in the same places, and agree in the rest."""
        if not np.array_equal(np.isnan(one), np.isnan(other)):
            return False
        return bool((self.differences(one, other) <= self.relative).all())


@dataclass(frozen=True)
class Answers:
    """R's numbers by the name of the design, and the versions of R and its packages."""

    values: Mapping[str, Array]
    versions: Mapping[str, str]
    live: bool

    @property
    def source(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        return versions if self.live else f"the record of {versions}"


@dataclass(frozen=True)
class RComparison:
    """R code for each design, and the numbers that it should reproduce.

    `our_values` takes a design and the versions of R and its packages. It gives a test's `FIELDS`,
    or any other numbers if `is_test` is False.
    """

    name: str
    r_code: Mapping[Design, str]
    our_values: Callable[[Design, Mapping[str, str]], Array]
    tolerance: RTolerance
    is_test: bool = True

    def __post_init__(self) -> None:
        if not self.r_code:
            raise AssertionError(f"{self.name} has no design to be compared on.")

    def ask_r(self) -> Answers:
        values = {d.name: r_session.evaluate(code, d) for d, code in self.r_code.items()}
        return Answers(values, r_session.versions_behind("\n".join(self.r_code.values())), True)

    def require_agreement(self, answers: Answers) -> dict[str, float]:
        """The largest relative difference on each design, if none is beyond the tolerance."""
        largest, problems = {}, []
        for design in self.r_code:
            ours, theirs = self.our_values(design, answers.versions), answers.values[design.name]
            self._require_comparable(design, ours, theirs)
            differences = self.tolerance.differences(ours, theirs)
            largest[design.name] = float(differences.max())
            labels = FIELDS if self.is_test else [f"value {i + 1}" for i in range(len(ours))]
            if len(wrong := np.flatnonzero(differences > self.tolerance.relative)):
                pairs = (f"{labels[i]} {ours[i]:.12g}, but R has {theirs[i]:.12g}" for i in wrong)
                problems.append(f"  {design.name}: {'; '.join(pairs)}")
        if problems:
            share = f"{len(problems)} of {len(self.r_code)} designs"
            heading = f"{self.name} disagrees with {answers.source} on {share}:"
            closing = (
                f"The tolerance is {self.tolerance.relative:g} relative or "
                f"{self.tolerance.absolute:g} absolute. {self.tolerance.reason}"
            )
            raise AssertionError("\n".join([heading, *problems, closing.strip()]))
        return largest

    def _require_comparable(self, design: Design, ours: Array, theirs: Array) -> None:
        if theirs.shape != ours.shape:
            wanted = "c(statistic, df, p-value), with NA for any that R lacks"
            raise AssertionError(
                f"{self.name}: on {design.name} the value of the R code has length {len(theirs)}. "
                f"It must be {wanted if self.is_test else f'{len(ours)} numbers'}."
            )
        # Equal degrees of freedom alone would show next to nothing.
        if np.isnan(theirs[[0, 2]] if self.is_test else theirs).all():
            absent = "both the statistic and the p-value" if self.is_test else "every value"
            raise AssertionError(
                f"{self.name}: on {design.name} R gave NA for {absent}, so nothing can be "
                "compared. Mend the R code, or leave this design out."
            )


def values_of(result: Result) -> Array:
    return np.array([result.statistic, result.df, published_pvalue(result)])
