"""`gofkit check`: from a file and the flags to a report."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gofkit._api import check_request, prepare, report_on
from gofkit._cli.columns import convert
from gofkit._cli.files import read_table
from gofkit._cli.folder import summed_folder
from gofkit._cli.formula import Formula, fit_formula, parse_formula
from gofkit._errors import InputError
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report
from gofkit._rows.columns import take_rows
from gofkit._rows.outcome import event_name
from gofkit._sample.data import Data, checked_rows
from gofkit._sample.sample import Sample, behind
from gofkit._sample.subject import Subject


def check(flags: Namespace) -> Report | GroupedReport:
    if flags.seed < 0:
        raise InputError(f"--seed {flags.seed} is negative. Pass 0 or more.")
    words = [
        word.strip()
        for given in flags.tests or ["default"]
        for word in given.split(",")
        if word.strip()
    ]
    tests, settings = check_request(words, flags.groups, None, None, flags.seed, 1, "auto")
    formula = _formula(flags)
    outcome = formula.outcome if formula else flags.outcome
    named = [outcome, flags.prob, *(flags.by or ()), flags.weights, flags.trials, flags.offset]
    wanted = list(dict.fromkeys([*filter(None, named), *(formula.columns if formula else ())]))
    if flags.data != "-" and Path(flags.data).is_dir():
        return report_on(Sample(summed_folder(flags, wanted, settings)), tests, settings, False)

    table = read_table(flags.data, wanted, flags.encoding, flags.sheet)
    rows = convert(table, flags, outcome, formula)
    if not len(rows.data.y):
        raise InputError("No row is complete. Leave out the empty columns.")
    dropped = f"Dropped {rows.dropped:,} of {len(table.lines):,} rows for missing values."
    data = replace(rows.data, notes=(dropped,) if rows.dropped else ())
    _refuse_total_row(data)
    if formula is None:
        if flags.pos_label is not None and rows.event:  # So that the notes name it too.
            data = replace(data, y=np.where(data.y, rows.event, ""), pos_label=rows.event)
        sample = prepare(None, data, settings)
    else:
        counts = checked_rows(replace(data, p=np.full(len(data.y), 0.5)))
        used = np.flatnonzero(counts.trials)
        counts, covariates = counts.take(used), {k: v[used] for k, v in rows.covariates.items()}
        by, offset = (None if v is None else take_rows(v, used) for v in (data.by, data.offset))
        link = flags.link or "logit"
        fit = fit_formula(formula, covariates, counts.y, counts.counts, offset, link)
        sample = prepare(fit, Data(by=by, notes=data.notes), settings)
        sample = Sample(_in_users_words(behind(sample), formula, rows.event))
    return report_on(sample, tests, settings, flags.by is not None)


def _in_users_words(subject: Subject, formula: Formula, event: str | None) -> Subject:
    """The fit saw the outcome as 0 and 1, under a name of ours."""

    def extend(*arguments: Any) -> str | None:
        extended = subject.extend_formula and subject.extend_formula(*arguments)
        return extended and f"{formula.left} ~{extended.partition('~')[2]}"

    return subject.but(event=event_name(event), extend_formula=extend)


def _formula(flags: Namespace) -> Formula | None:
    if flags.formula is None:
        if flags.outcome is None or flags.prob is None:
            raise InputError('Pass --formula "y ~ x", or both --outcome and --prob.')
        for flag in ("link", "offset"):
            if getattr(flags, flag) is not None:
                raise InputError(f"--{flag} goes with --formula. Predictions need none: omit it.")
        return None
    if flags.outcome is not None or flags.prob is not None:
        raise InputError("Pass --formula, or --outcome and --prob, but not both.")
    return parse_formula(flags.formula)


def _refuse_total_row(data: Data) -> None:
    if data.trials is None or len(data.y) < 4:
        return
    if all(2 * counts[-1] == counts.sum() for counts in (data.y, data.trials)):
        raise InputError(
            "The last row is the total of the others. Remove it, or move it up if not."
        )
