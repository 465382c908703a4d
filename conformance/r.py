"""Which R packages the suite insists on."""

import os


def required(packages):
    """The packages whose absence GOFKIT_REQUIRE_R makes a failure."""
    names = {name.strip() for name in os.environ.get("GOFKIT_REQUIRE_R", "").split(",")} - {""}
    unknown = names - {"all", *packages}
    assert not unknown, f"GOFKIT_REQUIRE_R names {sorted(unknown)}; choose from {sorted(packages)}."
    return set(packages) if "all" in names else names
