import os

from hypothesis import HealthCheck, settings

from conformance import r
from conformance.cases import PACKAGES

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_common)
settings.register_profile("long", max_examples=1000, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("R references")
    for package in PACKAGES:
        record, version = r.record(package), r.live_version(package)
        if version:
            terminalreporter.line(f"{package}: live, version {version} on R {r.r_version()}")
        else:
            terminalreporter.line(
                f"{package}: recorded, version {record['version']} on R {record.get('R')}"
            )
