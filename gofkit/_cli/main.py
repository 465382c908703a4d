"""The flags, the output and the exit status of the `gofkit` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

from gofkit._cli.status import BAD_INPUT, PASSED, REJECTED, exit_status
from gofkit._errors import GofkitWarning, InputError, PluginError
from gofkit._extras import import_extra
from gofkit._numerics.links import LINKS
from gofkit._options import check_level
from gofkit._registry import registry
from gofkit._render.export import write_whole
from gofkit._render.plots import image_bytes
from gofkit._render.text import wrap
from gofkit._render.wording import inert
from gofkit._report.grouped import GroupedReport
from gofkit._rows.bins import Rule

_PICTURE_FORMATS = ("png", "pdf", "svg")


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


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    flags = parser.parse_args(arguments)
    if flags.command == "check" and flags.data is None:
        # The file came after a flag that takes several values.
        lists = vars(flags).get("long_lists") or parser.error("check needs a file, or - for stdin")
        name, flags.data = max(
            reversed(lists), key=lambda last: last[1] == "-" or Path(last[1]).exists()
        )
        getattr(flags, name).remove(flags.data)
    return flags


def _parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="gofkit", description="Can I trust this binary classifier's probabilities?"
    )
    parser.add_argument("--version", action="version", version=f"gofkit {version('gofkit')}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="list the tests")
    check = commands.add_parser(
        "check",
        help="test a model or predictions in a file",
        epilog="Exit status: 0, 1 if --fail-below rejects, 2 on bad input or if no test can run.",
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
    add = check.add_argument_group("how to read the file").add_argument
    add("--pos-label", metavar="LABEL", help="the event or its value label, unless 1, Yes or TRUE")
    add("--missing", choices=["raise", "drop"], default="raise", help="for incomplete rows")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detect it)")
    add("--keep-case", action="store_true", help="tell labels apart by their letter case")
    add("--encoding", help="of text, SAS, SPSS or old Stata (default: detect it)")
    add("--sheet", help="of a workbook (default: the one with the columns)")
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
    add("--fail-below", type=float, metavar="LEVEL", help="exit with 1 if the p-value is below it")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    flags = _parse(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            warnings.filterwarnings("default", category=GofkitWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            return _list() if flags.command == "list" else _check(flags)
    except KeyboardInterrupt:
        return 130
    except (InputError, PluginError, ImportError) as error:
        _say(f"error: {error}")
    except OSError as error:
        _say(f"error: {error.filename or 'output'}: {error.strerror or error}.")
    except Exception as error:  # A traceback would exit with 1, which means a rejection.
        _say(f"internal error: {type(error).__name__}: {error}")
    return BAD_INPUT


def _say(message: str) -> None:
    print(f"gofkit: {inert(' '.join(message.splitlines()))}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader has seen enough; the exit status still counts.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _list() -> int:
    lines: list[str] = []
    family = None
    for test in registry().ordered():
        if test.family != family:
            lines.append(f"\n{inert(test.family)}" if lines else inert(test.family))
        family = test.family
        facts = [test.cost, *[f"needs {', '.join(test.needs)}"] * bool(test.needs)]
        lines.append(wrap(f"{test.purpose} ({'; '.join(facts)})", f"  {test.name:<25} "))
    _print("\n".join(lines))
    return PASSED


def _check(flags: argparse.Namespace) -> int:
    from gofkit._cli.check import check

    if flags.fail_below is not None:
        check_level("--fail-below", flags.fail_below)
    _check_outputs(flags)
    report = check(flags)
    if flags.plot:
        write_whole(flags.plot, image_bytes(report.plot, flags.plot.suffix[1:].lower()))
    if flags.html:
        report.to_html(flags.html)
    render = {"table": report.__str__, "json": report.to_json, "csv": report.to_csv}
    render["summary"] = (
        partial(report.to_csv, summary=True) if isinstance(report, GroupedReport) else report.to_csv
    )
    _print(render[flags.format]().rstrip("\n"))
    status, reason = exit_status(report, flags.fail_below)
    if status == REJECTED:
        _say(f"rejected: {reason}")
    return status


def _check_outputs(flags: argparse.Namespace) -> None:
    for flag, path in (("--html", flags.html), ("--plot", flags.plot)):
        if path is None:
            continue
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{flag} {path} cannot be written. Name a file in an existing folder.")
        if _is_input(path, flags.data):
            raise InputError(
                f"{flag} {path} would write over or into the input. Name another file."
            )
    if flags.plot:
        if flags.plot.suffix[1:].lower() not in _PICTURE_FORMATS:
            raise InputError(f"--plot {flags.plot}: end the name in .png, .pdf or .svg.")
        if flags.html and flags.html.resolve() == flags.plot.resolve():
            raise InputError("--html and --plot name the same file. Give each its own.")
        import_extra("matplotlib", "plot")


def _is_input(path: Path, data: str) -> bool:
    try:
        if data != "-" and Path(data).resolve() in path.resolve().parents:
            return True
        read = os.fstat(sys.stdin.fileno()) if data == "-" else os.stat(data)
        return os.path.samestat(read, path.stat())
    except OSError:
        return False
