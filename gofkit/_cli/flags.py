"""The commands and flags of `gofkit`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from gofkit._input.data import NAMED_ARGUMENTS
from gofkit._numerics.links import LINKS
from gofkit._rows.bins import Rule
from gofkit._rows.dates import ORDERS

# The help of each flag, in the order in which it is shown. `_VALUES` says what each flag takes.
_WHAT_TO_TEST = {
    "data": "a table (CSV, xlsx, Parquet, JSON, Stata, SPSS, SAS, ...), a folder of Parquet files, "
    "or - for standard input",
    "--formula": 'the model to fit and test, such as "y ~ age + smoker"',
    "--link": "with --formula: the link (default: logit)",
    "--offset": "with --formula: the offset",
    "--outcome": "with --prob: the observed outcomes",
    "--prob": "the predicted probabilities. Give several columns to compare models, or one for "
    "each class if the outcome has three or more",
    "--covariates": "with --prob: also look for misfit along these columns. Write C(x) if the "
    "numbers in x are categories",
    "--by": "test each subgroup. Several columns give their combinations",
    "--weights": "frequency weights: how many times each row occurred",
    "--trials": "the number of trials in each row. The outcome then counts the events",
    "--cluster": "identifies rows that may be correlated, such as one patient's",
    "--sampling-weights": "survey weights, or weights that undo down-sampling",
    "--strata": "the strata of a survey",
    "--time": "with --prob: the time to the event or to the last contact. An outcome of 0 then "
    "means censored",
    "--horizon": "with --time: the predictions are risks of an event by this time. For typed "
    "durations, it counts days",
}
_HOW_TO_READ = {
    "--pos-label": "the outcome that is the event. Not needed if that is 1, Yes or TRUE",
    "--missing": "stop at a row with a missing value (the default), or drop such rows",
    "--decimal": "the decimal mark, a point or a comma (default: detect it)",
    "--dates": "the order of day, month and year (default: detect it)",
    "--keep-case": "treat labels such as Aa and aa as different",
    "--encoding": "the encoding of a text, SAS, SPSS or old Stata file (default: detect it)",
    "--sheet": "the sheet of a workbook (default: the one that has the columns)",
}
_HOW_TO_TEST = {
    "--tests": "tests or families from 'gofkit list', or one of the sets default, fast and all",
    "--groups": "the number of bins, or auto (default: 10)",
    "--binning": "how predictions are put into bins (default: as each test was published)",
    "--alternative": "for the tests binomial and jeffreys. greater (the default) looks for more "
    "events than were predicted",
    "--tolerance": "the root mean square error of the probabilities that you accept, such as 0.02",
    "--relative-tolerance": "the same as a share of the mean prediction of each subgroup or batch",
    "--segment-tolerance": "the largest gap between event rate and mean prediction that you accept "
    "in a segment",
    "--rank-by": "with several models: the loss that decides which is best (default: log_loss)",
    "--seed": "the seed of the resampling tests (default: 0)",
}
_OUTPUT = {
    "--format": "what is printed (default: table). csv has a row for each test, and summary is a "
    "CSV with a row for each subgroup or model. heterogeneity is a CSV that pools each metric over "
    "the centres in --by",
    "--html": "also write the report as one self-contained web page",
    "--plot": "also write the plots as .png, .pdf or .svg",
    "--plot-residuals": "with --plot: draw only the binned residuals along this covariate",
    "--full-repair": "also find a repair of several steps, which goes on while a step helps",
    "--save-repair": "also write the advised repair as JSON, or as SQL if FILE ends in .sql",
    "--fail-below": "exit with 1 if the verdict's p-value is below this level. With --tolerance, "
    "the error must also be shown to exceed the tolerance",
    "--require-within": "exit with 1 unless the error is shown to be within --tolerance",
}
_WHAT_TO_MONITOR = {
    "--covariates": "also watch the segments of these columns, in every batch. Write C(x) for a "
    "category",
    **{flag: _WHAT_TO_TEST[flag] for flag in ("--weights", "--trials")},
    "--alpha": "the chance that a calibrated model ever raises the alarm (default: 0.05)",
    **{flag: _HOW_TO_TEST[flag] for flag in ("--tolerance", "--relative-tolerance")},
    "--plot": "also plot the evidence as .png, .pdf or .svg",
}


class _Once(argparse.Action):
    """Refuses a second, different value. argparse would drop the first without a word."""

    def __call__(self, parser: Any, flags: Any, value: Any, option: str | None = None) -> None:
        seen = vars(flags).setdefault("given", {})
        if seen.setdefault(self.dest, value) != value:
            parser.error(f"{option} is given twice, with different values. Keep one.")
        setattr(flags, self.dest, value)


class _Extend(argparse.Action):
    """Collects the values of a flag, and notes any last value that might be the file instead."""

    def __call__(self, parser: Any, flags: Any, value: Any, option: str | None = None) -> None:
        setattr(flags, self.dest, [*(getattr(flags, self.dest) or ()), *value])
        if len(value) > 1:
            vars(flags).setdefault("long_lists", []).append((self.dest, value[-1]))


def _groups(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is no encoding, such as cp1252") from None
    return name


_COLUMN = {"metavar": "COLUMN"}
_COLUMNS = {"metavar": "COLUMN", "nargs": "+", "action": _Extend}
_FILE = {"type": Path, "metavar": "FILE"}
_SWITCH = {"action": "store_true"}
_FORMATS = ["table", "json", "csv", "summary", "heterogeneity"]
# A flag that is not listed takes any text.
_VALUES: dict[str, dict[str, Any]] = {
    "data": {"nargs": "?"},
    **dict.fromkeys(["--outcome", "--offset", "--weights", "--trials", "--time"], _COLUMN),
    **dict.fromkeys(["--cluster", "--sampling-weights", "--strata", "--plot-residuals"], _COLUMN),
    **dict.fromkeys(["--prob", "--covariates", "--by"], _COLUMNS),
    **dict.fromkeys(["--html", "--plot", "--save-repair"], _FILE),
    **dict.fromkeys(["--keep-case", "--full-repair", "--require-within"], _SWITCH),
    "--link": {"choices": list(LINKS)},
    "--horizon": {"type": float, "metavar": "TIME"},
    "--pos-label": {"metavar": "LABEL"},
    "--missing": {"choices": ["raise", "drop"], "default": "raise"},
    "--decimal": {"choices": [".", ","], "metavar": "MARK"},
    "--dates": {"choices": ORDERS},
    "--encoding": {"type": _encoding},
    "--tests": {**_COLUMNS, "metavar": "NAME"},
    "--groups": {"type": _groups, "default": 10},
    "--binning": {"choices": get_args(Rule)},
    "--alternative": {"choices": ["greater", "less", "two-sided"]},
    "--tolerance": {"type": float, "metavar": "ERROR"},
    "--relative-tolerance": {"type": float, "metavar": "SHARE"},
    "--segment-tolerance": {"type": float, "metavar": "GAP"},
    "--rank-by": {"choices": ["log_loss", "brier"]},
    "--seed": {"type": int, "default": 0},
    "--format": {"choices": _FORMATS, "default": "table"},
    "--fail-below": {"type": float, "metavar": "LEVEL"},
    "--alpha": {"type": float},
}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    flags = parser.parse_args(arguments)
    if flags.command == "check" and flags.data is None:
        # If the file came after a flag that takes several values, argparse gave it to that flag.
        candidates = vars(flags).get("long_lists")
        if not candidates:
            parser.error("check needs a file, or - for stdin")
        files = [(flag, last) for flag, last in candidates if last == "-" or Path(last).exists()]
        flag, flags.data = (files or candidates)[-1]
        getattr(flags, flag).remove(flags.data)
    return flags


def build_parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="gofkit", description="Can I trust this binary classifier's probabilities?"
    )
    parser.add_argument("--version", action="version", version=f"gofkit {version('gofkit')}")
    commands = parser.add_subparsers(dest="command", required=True)
    purpose = "list the tests, or describe one"
    listing = commands.add_parser("list", help=purpose, description=f"{purpose.capitalize()}.")
    listing.add_argument("name", nargs="?", help="the test to describe, such as edge_poly3")
    _add_check(commands)
    _add_monitor(commands)
    return parser


def _add_check(commands: Any) -> None:
    check = commands.add_parser(
        "check",
        help="test a model or predictions in a file",
        usage="%(prog)s data --formula FORMULA [options]\n"
        "       %(prog)s data --outcome COLUMN --prob COLUMN [options]",
        description="With --formula, fit a binomial regression to the rows and test the fit. With "
        "--outcome and --prob, test predictions that a model made for rows it was not fitted to.",
        epilog="The exit status is 1 if --fail-below or --require-within rejects the model, 2 if "
        "the input is bad or no test can run, and otherwise 0.",
        allow_abbrev=False,
    )
    check.register("action", None, _Once)
    _add_flags(check.add_argument_group("what to test"), _WHAT_TO_TEST)
    _add_flags(check.add_argument_group("how to read the file"), _HOW_TO_READ)
    _add_flags(check.add_argument_group("how to test"), _HOW_TO_TEST)
    _add_flags(check.add_argument_group("output"), _OUTPUT)


def _add_monitor(commands: Any) -> None:
    monitor = commands.add_parser(
        "monitor",
        help="add a batch of predictions to a running alarm",
        usage="%(prog)s state batch --outcome COLUMN --prob COLUMN [options]",
        description="Add a batch of predictions and outcomes to a saved monitor, and say whether "
        "the model's calibration has drifted.",
        epilog="The exit status is 1 if the alarm is raised, 2 if the input is bad, and "
        "otherwise 0.",
        allow_abbrev=False,
    )
    monitor.register("action", None, _Once)
    # The two commands share code that reads these flags of `check`.
    unused = ["by", "offset", "html", "save_repair", "horizon", *NAMED_ARGUMENTS]
    monitor.set_defaults(**dict.fromkeys(unused))
    add = monitor.add_argument
    add("state", type=Path, help="the monitor's JSON file, which the first batch creates")
    add("data", metavar="batch", help="a table, in any file format that 'gofkit check' reads")
    add("--outcome", metavar="COLUMN", required=True, help="the observed outcomes")
    add("--prob", metavar="COLUMN", required=True, nargs=1, help="the predicted probabilities")
    _add_flags(monitor, _WHAT_TO_MONITOR)
    _add_flags(monitor.add_argument_group("how to read the file"), _HOW_TO_READ)


def _add_flags(group: Any, helps: dict[str, str]) -> None:
    for flag, text in helps.items():
        group.add_argument(flag, help=text, **_VALUES.get(flag, {}))
