import pytest

import gofkit
from conformance.case import record_of, version_of
from conformance.cases import CASES, NO_REFERENCE, PACKAGES
from conformance.r import required
from gofkit._against_r.check import NotRecorded, check
from gofkit._against_r.r_session import live_version


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.package}: {case.name}")
def test_agrees_with_r(case):
    try:
        recorded = case.record.read(case.comparison)
    except NotRecorded as reason:
        pytest.fail(f"{reason} Run python -m conformance record.")
    answers, _ = check(case.comparison, case.record)
    assert answers.live == bool(live_version(case.package))
    if answers.live:
        case.comparison.require_agreement(recorded)
        if version_of(case.package, answers.versions) == version_of(
            case.package, recorded.versions
        ):
            assert case.record.holds(case.comparison, answers), "R no longer gives its record."


def test_required_packages_are_live():
    absent = sorted(name for name in required(PACKAGES) if not live_version(name))
    assert not absent, f"GOFKIT_REQUIRE_R needs rpy2, R and these packages: {absent}"


def test_every_test_has_a_reference_or_a_simulation():
    compared = {case.test for case in CASES}
    assert set(gofkit.list_tests().name) <= compared | set(NO_REFERENCE)
    assert not compared & set(NO_REFERENCE)


def test_each_case_has_one_record_and_each_record_one_case():
    recorded = [(package, name) for package in PACKAGES for name in record_of(package).entries()]
    assert sorted(recorded) == sorted((case.package, case.name) for case in CASES)
