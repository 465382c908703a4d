"""python -m conformance record: ask R and keep its answers. table: the largest differences."""

import json
import math
import sys

from conformance import r
from conformance.cases import CASES, NO_REFERENCE, PACKAGES


def write_records():
    for package in PACKAGES:
        version = r.live_version(package)
        if version is None:
            print(f"{package}: not installed, so its record stays as it is")
            continue
        lines = []
        for case in (case for case in CASES if case.package == package):
            for design in case.designs:
                values = [None if math.isnan(value) else value for value in r.ask(case, design)]
                answer = [case.digest(design), *values]
                lines.append(f"{json.dumps(r.key(case, design))}: {json.dumps(answer)}")
        head = f'{{"R": "{r.r_version()}", "version": "{version}", "answers": {{\n'
        (r.RECORDS / f"{package}.json").write_text(head + ",\n".join(lines) + "\n}}\n")
        print(f"{package} {version}: {len(lines)} answers")


def print_table():
    print("| Test | Reference | Designs | Largest difference |\n| --- | --- | --- | --- |")
    for case in sorted(CASES, key=lambda case: case.test):
        version = r.record(case.package)["version"]
        largest = max(
            case.disagreement(case.our_values(design, version), r.recorded(case, design))[1]
            for design in case.designs
        )
        reference = f"{case.package}: {case.label}" if case.label else case.package
        print(f"| `{case.test}` | {reference} | {len(case.designs)} | {largest:.0e} |")
    for test, command in NO_REFERENCE.items():
        print(f"| `{test}` | none; `{command}` stands in | | |")


if __name__ == "__main__":
    commands = {("record",): write_records, ("table",): print_table}
    commands.get(tuple(sys.argv[1:]), lambda: sys.exit(__doc__))()
