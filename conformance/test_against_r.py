import pytest

import gofkit
from conformance import r
from conformance.cases import CASES, NO_REFERENCE, PACKAGES

PAIRS = [
    pytest.param(case, design, id=f"{case.package}: {r.key(case, design)}")
    for case in CASES
    for design in case.designs
]


@pytest.mark.parametrize(("case", "design"), PAIRS)
def test_agrees_with_r(case, design):
    version, recorded_version = r.live_version(case.package), r.record(case.package)["version"]
    recorded = r.recorded(case, design)
    answers = [(recorded, recorded_version)]
    if version:
        live = r.ask(case, design)
        answers.append((live, version))
        if version == recorded_version:
            assert case.disagreement(live, recorded)[0] <= 1, "R no longer gives its record"
    for reference, source in answers:
        ours = case.our_values(design, source)
        share = case.disagreement(ours, reference)[0]
        assert share <= 1, f"gofkit {ours}, R {reference}. {case.tolerance.reason}"


def test_required_packages_are_live():
    absent = sorted(name for name in r.required(PACKAGES) if not r.live_version(name))
    assert not absent, f"GOFKIT_REQUIRE_R needs rpy2, R and these packages: {absent}"


def test_every_test_has_a_reference_or_a_simulation():
    compared = {case.test for case in CASES if case.designs}
    assert set(gofkit.list_tests().name) <= compared | set(NO_REFERENCE)
    assert not compared & set(NO_REFERENCE)


def test_every_case_meets_a_design_under_a_name_of_its_own():
    assert all(case.designs for case in CASES)
    assert len({(case.package, case.name) for case in CASES}) == len(CASES)
