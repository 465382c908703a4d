"""The commands and flags of `gofkit`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from gofkit._input.data import NAMED_ARGUMENTS
from gofkit._numerics.links import LINKS
from gofkit._rows.bins import Rule


class _Once(argparse.Action):
    """argparse would keep the last of two values, and drop the other without a word."""

    def __call__(self, parser: Any, flags: Any, value: Any, option: str | None = None) -> None:
        seen = vars(flags).setdefault("given", {})
        if seen.setdefault(self.dest, value) != value:
            parser.error(f"{option} is given twice, with different values. Keep one.")
        setattr(flags, self.dest, value)


class _Extend(argparse.Action):
    def __call__(self, parser: Any, flags: Any, value: Any, option: str | None = None) -> None:
        setattr(flags, self.dest, [*(getattr(flags, self.dest) or ()), *value])
        if len(value) > 1:
            vars(flags).setdefault("long_lists", []).append((self.dest, value[-1]))


def _groups(text: str) -> int | str:
    return text if text == "auto" else int(text)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    flags = parser.parse_args(arguments)
    if flags.command == "check" and flags.data is None:
        # The file came after a flag that takes several values.
        lists = vars(flags).get("long_lists") or parser.error("check needs a file, or - for stdin")
        name, flags.data = max(
            reversed(lists), key=lambda last: last[1] == "-" or Path(last[1]).exists()
        )
        getattr(flags, name).remove(flags.data)
    return flags


def build_parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="gofkit", description="Can I trust this binary classifier's probabilities?"
    )
    parser.add_argument("--version", action="version", version=f"gofkit {version('gofkit')}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="list the tests")
    _add_check(commands)
    _add_monitor(commands)
    return parser


def _add_check(commands: Any) -> None:
    check = commands.add_parser(
        "check",
        help="test a model or predictions in a file",
        epilog="Exit status: 0, 1 if --fail-below or --require-within rejects, 2 on bad input or "
        "if no test can run.",
        allow_abbrev=False,
    )
    check.register("action", None, _Once)
    add = check.add_argument_group("what to test").add_argument
    add(
        "data",
        nargs="?",
        help="a table (text, xlsx, Parquet, JSON, Stata, ...), a Parquet folder, or - for stdin",
    )
    add("--formula", help='fit and test a model, such as "y ~ age + smoker"')
    add("--link", choices=list(LINKS), help="the model's link (default: logit)")
    add("--offset", metavar="COLUMN", help="the model's offset")
    add("--outcome", metavar="COLUMN", help="with --prob: the outcomes")
    columns: dict[str, Any] = {"metavar": "COLUMN", "nargs": "+", "action": _Extend}
    add(
        "--prob",
        **columns,
        help="with --outcome: holdout predictions; several for models, or for classes",
    )
    add("--covariates", **columns, help="with --prob: where else to look; C(x) for a category")
    add("--by", **columns, help="test each subgroup; several columns are crossed")
    add("--weights", metavar="COLUMN", help="frequency weights")
    add(
        "--cluster",
        metavar="COLUMN",
        help="rows that may depend on each other, such as a patient's",
    )
    add(
        "--sampling-weights", metavar="COLUMN", help="a survey's weights, or those of down-sampling"
    )
    add("--strata", metavar="COLUMN", help="a survey's strata")
    add("--trials", metavar="COLUMN", help="trials per row; the outcome then counts events")
    add(
        "--time", metavar="COLUMN", help="to the event or last contact; an outcome of 0 is censored"
    )
    add("--horizon", type=float, help="with --time: the time by which --prob is the risk")
    _add_reading(check)
    add = check.add_argument_group("how to test").add_argument
    add("--tests", nargs="+", action=_Extend, help="default, fast, all, families or names")
    add("--groups", type=_groups, default=10, help="the number of bins, or auto (default: 10)")
    add("--binning", choices=get_args(Rule), help="default: as each test was published")
    add("--alternative", choices=["greater", "less", "two-sided"], help="of binomial and jeffreys")
    add("--tolerance", type=float, help="the rms error up to which a misfit does not matter")
    add("--seed", type=int, default=0, help="for the resampling tests (default: 0)")
    add = check.add_argument_group("output").add_argument
    add(
        "--format",
        choices=["table", "json", "csv", "summary"],
        default="table",
        help="summary: CSV with a row for each subgroup or model",
    )
    add("--html", type=Path, metavar="FILE", help="also write a self-contained page")
    add("--plot", type=Path, metavar="FILE", help="also write the pictures: .png, .pdf or .svg")
    add("--full-repair", action="store_true", help="also find a repair of as many steps as pay")
    add("--save-repair", type=Path, metavar="FILE", help="also write the repair as JSON")
    add("--fail-below", type=float, metavar="LEVEL", help="exit with 1 if the p-value is below it")
    add(
        "--require-within",
        action="store_true",
        help="exit with 1 unless the error is shown to be within --tolerance",
    )


def _add_monitor(commands: Any) -> None:
    monitor = commands.add_parser(
        "monitor",
        help="add a batch of predictions to a running alarm",
        epilog="Exit status: 0, 1 if the alarm is raised, 2 on bad input.",
        allow_abbrev=False,
    )
    monitor.register("action", None, _Once)
    monitor.set_defaults(
        **dict.fromkeys(["by", "offset", "html", "save_repair", "horizon", *NAMED_ARGUMENTS])
    )
    add = monitor.add_argument
    add("state", type=Path, help="a JSON file, which the first batch creates")
    add("data", metavar="batch", help="a table, in any format that check reads")
    add("--outcome", metavar="COLUMN", required=True, help="the outcomes")
    add("--prob", metavar="COLUMN", required=True, dest="column", help="the predictions")
    add("--weights", metavar="COLUMN", help="frequency weights")
    add("--trials", metavar="COLUMN", help="trials per row; the outcome then counts events")
    add("--alpha", type=float, help="the chance of ever a false alarm (default: 0.05)")
    add("--tolerance", type=float, help="the rms error up to which a drift does not matter")
    add("--plot", type=Path, metavar="FILE", help="also draw the evidence: .png, .pdf or .svg")
    _add_reading(monitor)


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("how to read the file").add_argument
    add("--pos-label", metavar="LABEL", help="the event or its value label, unless 1, Yes or TRUE")
    add("--missing", choices=["raise", "drop"], default="raise", help="for incomplete rows")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detect it)")
    add("--keep-case", action="store_true", help="tell labels apart by their letter case")
    add("--encoding", help="of text, SAS, SPSS or old Stata (default: detect it)")
    add("--sheet", help="of a workbook (default: the one with the columns)")
