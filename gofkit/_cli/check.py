"""`gofkit check`: from a file and the flags to a report."""

from argparse import Namespace
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gofkit._api.compare import comparison_of, with_common_censoring
from gofkit._api.prepare import check_request, prepare
from gofkit._api.run import report_on
from gofkit._cli import columns
from gofkit._cli.columns import COLUMN_FLAGS, Converted
from gofkit._cli.files.reader import content_of, read_table
from gofkit._cli.formula import Formula, fit_formula, parse_formula
from gofkit._input.data import DESIGN_ARGUMENTS, Data, checked_rows, dropped_note
from gofkit._plugins.options import Settings
from gofkit._plugins.registry import registry
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report
from gofkit._rows.columns import take_rows
from gofkit._rows.outcome import event_name
from gofkit._rows.sampling import checked_weights
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample, data_set_of
from gofkit._streaming.passes import report_with_covariates, summed_sample
from gofkit._types.spec import GofTest, parameters_of
from gofkit._utils.errors import InputError

_TITLES = {"prob": "Predictions", "by": "Subgroups"}


def check(flags: Namespace) -> Report | GroupedReport | Comparison:
    tests, settings = _request(flags)
    formula = _formula(flags)
    outcome = formula.outcome if formula else flags.outcome
    variables = formula.columns if formula else columns.covariates_of(flags)
    optional = (getattr(flags, flag) for flag in COLUMN_FLAGS)
    named = [outcome, *(flags.prob or ()), *(flags.by or ()), *optional]
    named = list(dict.fromkeys([*filter(None, named), *variables]))

    def report(data_set: DataSet) -> Report | GroupedReport:
        return report_on(Sample(data_set), tests, settings, flags.by is not None)

    if flags.data != "-" and Path(flags.data).is_dir():
        from gofkit._cli.folder import Folder

        folder = Folder(flags, named, variables)
        if variables:
            return report_with_covariates(folder, tests, settings)
        return report(data_set_of(summed_sample(folder, settings)[0]))

    with content_of(flags.data) as content:
        table = read_table(content, named, flags.encoding, flags.sheet)
    rows = columns.convert(table, flags, outcome, variables)
    columns.check_whole_file(rows)
    dropped = dropped_note(rows.dropped, len(table.lines))
    data = replace(rows.data, notes=(dropped,) if rows.dropped else ()).leaving_out(**rows.left_out)
    if formula is not None:
        return report(_fitted(formula, flags.link or "logit", data, rows))
    if rows.event:  # The outcome gets its label back, so that the notes name the event.
        data = replace(data, y=np.where(data.y, rows.event, ""), pos_label=rows.event)
    data = replace(data, X=columns.covariate_frame(rows, variables))

    def data_set_for(data: Data) -> DataSet:
        sample = prepare(None, data)
        return data_set_of(sample).replace(index=rows.lines, file_unit=rows.unit)

    def by_model(data: Data) -> dict[Hashable, DataSet]:
        return {name: data_set_for(replace(data, p=p)) for name, p in rows.predictions.items()}

    if len(rows.predictions) == 1:
        return report(data_set_for(data))
    if flags.by and (flags.require_within or flags.fail_below is not None):
        raise InputError("A gate with --by takes one model. Run the command for each model.")
    data_sets = with_common_censoring(by_model, data)
    return comparison_of(data_sets, tests, settings, flags.rank_by or "log_loss")


def _request(flags: Namespace) -> tuple[list[str | GofTest], Settings]:
    if flags.seed < 0:
        raise InputError(f"--seed {flags.seed} is negative. Pass 0 or more.")
    words = ",".join(flags.tests or ["default"]).split(",")
    options = {}
    if flags.alternative:
        sided = (t for t in registry().tests.values() if "alternative" in parameters_of(t))
        options = {test.name: {"alternative": flags.alternative} for test in sided}
    given = {"tests": filter(None, map(str.strip, words)), "options": options, "rng": flags.seed}
    tests, settings = check_request(vars(flags) | given | {"progress": "auto"})
    settings.about = _about(flags)
    return tests, settings


def _about(flags: Namespace) -> dict[str, str]:
    """What the HTML page says that it is a report on."""
    about = {"File": "standard input" if flags.data == "-" else Path(flags.data).resolve().name}
    for flag in ("sheet", "formula", "outcome", "prob", "by", "covariates", *COLUMN_FLAGS):
        about[_TITLES.get(flag, flag.capitalize().replace("_", " "))] = getattr(flags, flag)
    about["Horizon"] = flags.horizon and f"{flags.horizon:g}"
    return {k: v if isinstance(v, str) else ", ".join(v) for k, v in about.items() if v}


def _fitted(formula: Formula, link: str, data: Data, rows: Converted) -> DataSet:
    """Fit the formula to the rows that have any trials."""
    # There are no predictions yet, so a placeholder lets the outcomes and counts be validated.
    counts = checked_rows(replace(data, p=np.full(len(data.y), 0.5)))
    used = np.flatnonzero(counts.trials)
    counts, covariates = counts.take(used), {k: v[used] for k, v in rows.covariates.items()}
    given = {key: getattr(data, key) for key in ("offset", "by", *DESIGN_ARGUMENTS)}
    beside = {key: take_rows(values, used) for key, values in given.items() if values is not None}
    by_row = {"offset": beside.pop("offset", None)}
    if "sampling_weights" in beside:
        weights = checked_weights(beside["sampling_weights"])
        by_row["freq_weights"] = weights / weights.mean()
    fit = fit_formula(formula, covariates, counts, link, **by_row)
    sample = prepare(fit, Data(notes=data.notes, **beside).leaving_out(**rows.left_out))
    data_set = data_set_of(sample).replace(index=rows.lines[used], file_unit=rows.unit)
    # The fit saw 0 and 1 under a made-up name, so the outcome gets its own name and label back.
    text = data_set.formula and f"{formula.left} ~{data_set.formula.partition('~')[2]}"
    return data_set.replace(event=event_name(rows.event), formula=text)


def _formula(flags: Namespace) -> Formula | None:
    if flags.formula is None:
        if flags.outcome is None or flags.prob is None:
            raise InputError('Pass --formula "y ~ x", or both --outcome and --prob.')
        for flag in ("link", "offset"):
            if getattr(flags, flag) is not None:
                raise InputError(f"--{flag} goes with --formula. Predictions need none: omit it.")
        return None
    if flags.time or flags.horizon is not None:
        raise InputError("--time and --horizon are for holdout predictions. Pass them with --prob.")
    if flags.covariates:
        raise InputError("--covariates goes with --prob. A formula names its own: omit it.")
    if flags.outcome is not None or flags.prob is not None:
        raise InputError("Pass --formula, or --outcome and --prob, but not both.")
    return parse_formula(flags.formula)
