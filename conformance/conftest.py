import os

from hypothesis import HealthCheck, settings

from conformance.case import record_of, version_of
from conformance.cases import PACKAGES
from gofkit._against_r.r_session import live_version

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_common)
settings.register_profile("long", max_examples=1000, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("R references")
    for package in PACKAGES:
        if version := live_version(package):
            sources = {f"live, version {version} on R {live_version('base')}"}
        else:
            versions = [entry["versions"] for entry in record_of(package).entries().values()]
            sources = {
                f"recorded, version {version_of(package, v)} on R {v['R']}" for v in versions
            }
        terminalreporter.line(f"{package}: {'; '.join(sorted(sources))}")
