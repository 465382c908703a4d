"""The output and the exit status of the `gofkit` command."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from gofkit._cli import catalogue, status
from gofkit._cli.flags import parse
from gofkit._plugins.options import check_level
from gofkit._render.atomic_write import write_whole
from gofkit._render.plots import Drawing, image_bytes
from gofkit._render.wording import inert
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report
from gofkit._utils.errors import GofkitWarning, InputError, PluginError
from gofkit._utils.extras import import_extra

_PICTURE_FORMATS = ("png", "pdf", "svg")


def main(arguments: Sequence[str] | None = None) -> int:
    # Imports make many objects and no garbage, so the collector would only waste time on them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    flags = parse(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            warnings.filterwarnings("default", category=GofkitWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            return {"list": _list, "check": _check, "monitor": _monitor}[flags.command](flags)
    except KeyboardInterrupt:
        return 130
    except (InputError, PluginError, ImportError) as error:
        _say(f"error: {error}")
    except MemoryError:
        _say("error: there is too little memory. Name fewer columns, or pass a folder of Parquet.")
    except OSError as error:
        _say(f"error: {error.filename or 'output'}: {error.strerror or error}.")
    except Exception as error:  # A traceback would exit with 1, which means a rejection.
        _say(f"internal error: {type(error).__name__}: {error}")
    return status.BAD_INPUT


def _say(message: str) -> None:
    print(f"gofkit: {inert(' '.join(message.splitlines()))}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader has seen enough; the exit status still counts.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _save(path: Path, draw: Drawing, size: tuple[float, float] | None = None) -> None:
    write_whole(path, image_bytes(draw, path.suffix[1:].lower(), size))


def _list(flags: argparse.Namespace) -> int:
    _print(catalogue.overview() if flags.name is None else catalogue.description(flags.name))
    return status.PASSED


def _check(flags: argparse.Namespace) -> int:
    from gofkit._cli import repairs
    from gofkit._cli.check import check

    if flags.fail_below is not None:
        check_level("--fail-below", flags.fail_below)
    if flags.require_within and flags.tolerance is flags.relative_tolerance is None:
        raise InputError("--require-within needs the error that you accept. Add --tolerance.")
    _check_outputs(flags)
    repairs.check_flags(flags)
    report = check(flags)
    _check_use_of_flags(flags, report)
    repair = repairs.asked_for(report, flags)
    if flags.save_repair and repair:
        repairs.save(repair, flags)
    elif flags.save_repair:
        _say(f"warning: no repair is advised, so {flags.save_repair} was not written.")
    if flags.plot_residuals and isinstance(report, Report):
        draw = partial(report.plot_residuals, x=flags.plot_residuals)
        _save(flags.plot, lambda figure: draw(figure.add_subplot()), (6.4, 4.2))
    elif flags.plot:
        _save(flags.plot, report.plot)
    if flags.html:
        report.to_html(flags.html)
    render = {"table": report.__str__, "json": report.to_json, "csv": report.to_csv}
    render["summary"] = report.to_csv
    if isinstance(report, GroupedReport):
        render["summary"] = partial(report.to_csv, summary=True)
        render["heterogeneity"] = lambda: report.heterogeneity.to_csv(lineterminator="\n")
    text = render[flags.format]().rstrip("\n")
    _print(repairs.with_full_repair(text, repair, flags.format) if flags.full_repair else text)
    code, reason = status.exit_status(report, flags.fail_below, flags.require_within)
    if code == status.REJECTED:
        _say(f"rejected: {reason}")
    return code


def _check_use_of_flags(flags: argparse.Namespace, report: status.AnyReport) -> None:
    if flags.rank_by and not isinstance(report, Comparison):
        raise InputError("--rank-by needs several models in --prob.")
    if flags.plot_residuals and not (flags.plot and isinstance(report, Report)):
        raise InputError("--plot-residuals needs --plot FILE, and one model without --by.")
    if flags.format == "heterogeneity" and not isinstance(report, GroupedReport):
        raise InputError("--format heterogeneity needs one model, and the centres in --by.")


def _monitor(flags: argparse.Namespace) -> int:
    from gofkit._cli.monitor import updated

    _check_outputs(flags)
    if flags.plot and flags.plot.resolve() == flags.state.resolve():
        raise InputError("--plot would write over the state. Name another file.")
    monitor = updated(flags)
    _print(str(monitor))
    if flags.plot:
        _save(flags.plot, lambda figure: monitor.plot(figure.add_subplot()), (6.4, 3.8))
    return status.REJECTED if monitor.alarm else status.PASSED


def _check_outputs(flags: argparse.Namespace) -> None:
    given = {"--html": flags.html, "--plot": flags.plot, "--save-repair": flags.save_repair}
    written: dict[Path, str] = {}
    for flag, path in ((flag, path) for flag, path in given.items() if path):
        if (other := written.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file. Give each its own.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{flag} {path} cannot be written. Name a file in an existing folder.")
        if _is_input(path, flags.data):
            raise InputError(
                f"{flag} {path} would write over or into the input. Name another file."
            )
    if flags.plot:
        if flags.plot.suffix[1:].lower() not in _PICTURE_FORMATS:
            raise InputError(f"--plot {flags.plot}: end the name in .png, .pdf or .svg.")
        import_extra("matplotlib", "plot")


def _is_input(path: Path, data: str) -> bool:
    try:
        if data != "-" and Path(data).resolve() in path.resolve().parents:
            return True
        read = os.fstat(sys.stdin.fileno()) if data == "-" else os.stat(data)
        return os.path.samestat(read, path.stat())
    except OSError:
        return False
