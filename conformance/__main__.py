"""Keeps R's answers, and prints how far gofkit is from them.

python -m conformance record           records the cases that are new or have changed
python -m conformance record NAME ...  records the cases of these tests or R packages again
python -m conformance table            prints the largest differences
"""

import sys

from conformance.case import record_of
from conformance.cases import CASES, NO_REFERENCE, PACKAGES
from gofkit._against_r.check import NotRecorded
from gofkit._against_r.r_session import NotInstalled


def is_recorded(case):
    try:
        case.record.read(case.comparison)
    except NotRecorded:
        return False
    return True


def write_records(names):
    """Returns the cases that could not be recorded, because R or their package is absent."""
    if unknown := set(names) - {word for case in CASES for word in (case.test, case.package)}:
        sys.exit(f"No case has the test or package {', '.join(sorted(unknown))}.")
    if names:
        chosen = [case for case in CASES if case.test in names or case.package in names]
    else:
        chosen = [case for case in CASES if not is_recorded(case)]
        forget_removed_cases()
    left_out = []
    for case in chosen:
        try:
            answers = case.comparison.ask_r()
        except NotInstalled as absent:
            print(f"{case.package}: {case.name} was not recorded. {absent}")
            left_out.append(case)
        else:
            case.record.write(case.comparison, answers)
            print(f"{case.package}: {case.name} has {len(answers.values)} new answers.")
    if not chosen:
        print("Every record is up to date.")
    return left_out


def forget_removed_cases():
    for package in PACKAGES:
        record = record_of(package)
        if removed := set(record.entries()) - {c.name for c in CASES if c.package == package}:
            record.forget(removed)
            print(f"{package}: removed {'; '.join(sorted(removed))}.")


def print_table():
    print("| Test | Reference | Designs | Largest difference |\n| --- | --- | --- | --- |")
    for case in sorted(CASES, key=lambda case: case.test):
        found = case.comparison.require_agreement(case.record.read(case.comparison))
        reference = f"{case.package}: {case.label}" if case.label else case.package
        print(f"| `{case.test}` | {reference} | {len(found)} | {max(found.values()):.0e} |")
    for test, command in NO_REFERENCE.items():
        print(f"| `{test}` | none; `{command}` stands in | | |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", *names]:
            sys.exit(not all(map(is_recorded, write_records(names))))
        case ["table"]:
            print_table()
        case _:
            sys.exit(__doc__)
