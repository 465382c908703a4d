"""gofkit.testing.check_against_r, with R and from a record."""

import doctest
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_1samp

import gofkit
from gofkit import GofTest, InputError, Result
from gofkit._against_r import r_session
from gofkit._against_r.check import Record
from gofkit._against_r.comparison import Answers, RComparison, RTolerance
from gofkit._against_r.designs import DESIGNS
from gofkit.testing import check_against_r
from gofkit.toolkit import normal_result

# R 4.2.2 wrote this record, through check_against_r(LEVEL, LEVEL_IN_R, record=RECORD).
RECORD = Path(__file__).parent / "data" / "r_record_v1.json"
Z = "z <- sum(y - p) / sqrt(sum(p * (1 - p))); "
LEVEL_IN_R = Z + "c(z, NA, 2 * pnorm(-abs(z)))"
ONE = "design == 'overconfident'"


def level(sample, *, scale: float = 1.0):
    return normal_result(scale * sample.residual.sum() / np.sqrt(sample.variance.sum()))


LEVEL = GofTest("level", level, needs=["holdout"])


@pytest.fixture
def _with_r():
    if r_session.embedded_r() is None:
        pytest.skip("This needs R and rpy2.")


@pytest.fixture
def _without_r(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2.robjects", None)
    monkeypatch.setattr(r_session, "_start", cache(r_session._start.__wrapped__))


with_r, without_r = pytest.mark.usefixtures("_with_r"), pytest.mark.usefixtures("_without_r")


@without_r
def test_a_record_answers_without_r():
    table = check_against_r(LEVEL, LEVEL_IN_R, record=str(RECORD))
    assert len(table) == 7
    assert not table.training.any()
    assert set(table.source) == {"the record of R 4.2.2"}
    assert table.pvalue.to_numpy() == pytest.approx(table.r_pvalue, rel=1e-9)


def test_a_record_answers_if_r_home_has_no_r(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setattr(r_session, "_start", cache(r_session._start.__wrapped__))
    table = check_against_r(LEVEL, LEVEL_IN_R, record=RECORD)
    assert set(table.source) == {"the record of R 4.2.2"}
    with pytest.raises(RuntimeError, match="R_HOME"):
        check_against_r(LEVEL, LEVEL_IN_R)


@without_r
def test_a_disagreement_names_its_designs_and_numbers():
    def slightly_wrong(sample):
        result = level(sample)
        return replace(result, statistic=result.statistic * (1.0001 if sample.n == 800 else 1))

    wrong = replace(LEVEL, function=slightly_wrong)
    with pytest.raises(AssertionError, match="on 1 of 7 designs") as caught:
        check_against_r(wrong, LEVEL_IN_R, record=RECORD)
    line = str(caught.value).splitlines()[1]
    ours, theirs = re.fullmatch(r"  overconfident: statistic (\S+), but R has (\S+)", line).groups()
    assert float(ours) / float(theirs) == pytest.approx(1.0001)
    table = check_against_r(wrong, LEVEL_IN_R, record=RECORD, rtol=1e-3)
    assert table.difference.max() == pytest.approx(1e-4)


@without_r
@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"record": None}, "rpy2 is not installed"),
        ({"record": RECORD.with_name("absent.json")}, "does not exist.*rpy2 is not installed"),
        ({"r_code": LEVEL_IN_R + " * 2"}, "out of date.*other R code"),
        ({"options": {"scale": 2}}, "no entry .*scale"),
        ({"test": replace(LEVEL, needs=[])}, "no answer for 'worked_example'"),
        ({"test": replace(LEVEL, limit=300)}, "nothing is compared now: 'overconfident'"),
    ],
)
def test_only_a_current_record_answers(changes, problem):
    with pytest.raises(RuntimeError, match=problem):
        check_against_r(**{"test": LEVEL, "r_code": LEVEL_IN_R, "record": RECORD, **changes})


@pytest.mark.parametrize(
    ("test", "problem"),
    [
        (replace(LEVEL, needs=["training"]), "applies to none"),
        (GofTest("broken", lambda sample: 1 / 0), "overconfident: ZeroDivisionError"),
        (GofTest("empty", lambda sample: Result(pvalue=0.5)), "gave no statistic"),
    ],
)
def test_a_test_without_results_does_not_pass(test, problem):
    with pytest.raises(AssertionError, match=problem):
        check_against_r(test, LEVEL_IN_R, where=ONE)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"test": "spiegelhalte"}, "Did you mean 'spiegelhalter'"),
        ({"r_code": Path("reference.R")}, "read_text"),
        ({"record": True}, "record=True"),
        ({"where": "holdout"}, "cannot be evaluated.*design, training, link, n, tied"),
        ({"where": "n"}, "not true or false"),
        ({"where": "n < 0"}, "selects no design"),
        ({"options": {"scal": 2}}, "Did you mean 'scale'"),
        ({"rtol": np.inf}, "rtol=inf"),
    ],
)
def test_bad_arguments_are_refused(changes, problem):
    with pytest.raises(InputError, match=problem):
        check_against_r(**{"test": LEVEL, "r_code": LEVEL_IN_R, **changes})


@pytest.mark.parametrize("text", ["Notes", '{"name": "mine"}', RECORD.read_text()[:200]])
def test_a_file_that_is_no_record_is_not_overwritten(tmp_path, text):
    path = tmp_path / "other.json"
    path.write_text(text)
    with pytest.raises(InputError, match="not a record"):
        check_against_r(LEVEL, LEVEL_IN_R, record=path, where=ONE)
    assert path.read_text() == text


@with_r
@pytest.mark.parametrize(
    ("r_code", "error", "problem"),
    [
        ("c(NA, NA, NA)", AssertionError, "NA for both"),
        ("c(NA, 1, NA)", AssertionError, "NA for both"),
        ("NULL", RuntimeError, "class NULL"),
        (Z + "c(z, 0.5)", AssertionError, "has length 2"),
        (Z + "c(z, 1, NA)", AssertionError, "df nan, but R has 1"),
        (Z + "c(z, NA, Inf)", AssertionError, "but R has inf"),
        (Z + "c(z, NA, 0 / 0)", RuntimeError, "holds NaN"),
        ("'text'", RuntimeError, "class character"),
        ("stop('Mine')", RuntimeError, "on the design overconfident: Mine"),
        ("c(1,", RuntimeError, "unexpected end"),
        ("deviance(fit)", RuntimeError, "where='training'"),
        ("noSuchPackage::test(y, p)", RuntimeError, "package noSuchPackage is not installed"),
        ("library(noSuchPackage)", RuntimeError, "package noSuchPackage is not installed"),
    ],
)
def test_r_code_that_shows_nothing_does_not_pass(tmp_path, r_code, error, problem):
    with pytest.raises(error, match=problem):
        check_against_r(LEVEL, r_code, record=tmp_path / "r.json", where=ONE)
    assert not list(tmp_path.iterdir())


@with_r
def test_an_htest_is_read():
    r_code = "stats::t.test(y - p)"

    def t_test(sample):
        found = ttest_1samp(sample.residual, 0)
        return Result(statistic=found.statistic, df=found.df, pvalue=found.pvalue)

    row = check_against_r(t_test, r_code, where=ONE).iloc[0]
    assert row.r_df == 799
    assert re.fullmatch(r"R [\d.]+, stats [\d.]+", row.source)


@with_r
def test_recording_one_check_leaves_the_others(tmp_path):
    path = tmp_path / "r.json"
    path.write_text(RECORD.read_text().replace("4.2.2", "4.0.0"))
    before = path.read_text()
    check_against_r(LEVEL, LEVEL_IN_R, record=path)
    assert path.read_text() == before
    for r_code in (Z + "c(2 * z, NA, NA)", Z + "c(z + z, NA, NA)"):
        check_against_r(LEVEL, r_code, record=path, where=ONE, options={"scale": 2})
        old, new = json.loads(path.read_text())["entries"].values()
        assert old == json.loads(before)["entries"]["level"]
        assert new["answers"]["overconfident"][0] == DESIGNS["overconfident"].digest(r_code)
    assert list(tmp_path.iterdir()) == [path]


@with_r
def test_r_is_asked_even_if_the_record_agrees(tmp_path):
    source, path = tmp_path / "reference.R", tmp_path / "new folder" / "r.json"
    r_code = f"source({str(source)!r}, local = TRUE)$value"
    source.write_text(LEVEL_IN_R)
    check_against_r(LEVEL, r_code, record=path, where=ONE)
    recorded = path.read_text()
    source.write_text(Z + "c(-z, NA, NA)")
    with pytest.raises(AssertionError, match="disagrees with R"):
        check_against_r(LEVEL, r_code, record=path, where=ONE)
    assert path.read_text() == recorded
    source.write_text("noSuchPackage::test(y, p)")
    assert check_against_r(LEVEL, r_code, record=path, where=ONE).source[0].startswith("the record")


@with_r
def test_the_example_in_the_docstring_runs():
    text = check_against_r.__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {}, "check_against_r", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 4)


def test_parallel_checks_can_share_a_record(tmp_path):
    record, design = Record(tmp_path / "r.json"), DESIGNS["overconfident"]

    def write(name):
        comparison = RComparison(name, {design: ""}, print, RTolerance(1e-5, ""))
        record.write(comparison, Answers({design.name: np.ones(3)}, {"R": "4.2.2"}, live=True))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, "abcd"))
    assert set(record.entries()) == set("abcd")


def test_the_docstring_counts_the_designs():
    training = sum(design.training for design in DESIGNS.values())
    words = " ".join(gofkit.testing.check_against_r.__doc__.split())
    assert f"gofkit's {len(DESIGNS)} designs" in words
    assert f"{training} are binomial" in words
