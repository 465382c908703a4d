"""The output and the exit status of the `gofkit` command."""

import atexit
import gc
import io
import json
import math
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path

from gofkit._cli import catalogue
from gofkit._cli.flags import parse
from gofkit._numerics.tails import holm
from gofkit._plugins.options import check_level
from gofkit._render import export
from gofkit._render.atomic_write import write_whole
from gofkit._render.plots import Drawing, image_bytes
from gofkit._render.wording import inert
from gofkit._repair.repair import Repair, attributes_and_steps
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import ClassReport, GroupedReport
from gofkit._report.grouped_analysis import least_pvalue
from gofkit._report.report import Report, analysis_of
from gofkit._types.result import pvalue_text
from gofkit._utils.errors import GofkitWarning, InputError, PluginError, listing
from gofkit._utils.extras import import_extra

_PICTURE_FORMATS = ("png", "pdf", "svg")
_ONE_MODEL = "A repair is for one model on all rows. Leave out --by, and pass one model in --prob."
PASSED, REJECTED, BAD_INPUT = 0, 1, 2


AnyReport = Report | GroupedReport | Comparison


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
    return BAD_INPUT


def _say(message: str) -> None:
    print(f"gofkit: {inert(' '.join(message.splitlines()))}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader has seen enough; the exit status still counts.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _save(path: Path, draw: Drawing, size: tuple[float, float] | None = None) -> None:
    write_whole(path, image_bytes(draw, path.suffix[1:].lower(), size))


def _list(flags: Namespace) -> int:
    _print(catalogue.overview() if flags.name is None else catalogue.description(flags.name))
    return PASSED


def _check(flags: Namespace) -> int:
    from gofkit._cli.check import check

    _check_flags(flags)
    report = check(flags)
    _check_flags_for(report, flags)
    repair = None
    if (flags.full_repair or flags.save_repair) and isinstance(report, Report | ClassReport):
        repair = report.full_repair if flags.full_repair else report.repair
    _write_files(report, repair, flags)
    _print(_printed(report, repair, flags).rstrip("\n"))
    status, reason = _exit_status(report, flags.fail_below, flags.require_within)
    if status == REJECTED:
        _say(f"rejected: {reason}")
    return status


def _check_flags(flags: Namespace) -> None:
    """What can be refused before the file is read."""
    if flags.fail_below is not None:
        check_level("--fail-below", flags.fail_below)
    if flags.require_within and flags.tolerance is flags.relative_tolerance is None:
        raise InputError("--require-within needs the error that you accept. Add --tolerance.")
    _check_outputs(flags)
    if flags.by and (flags.full_repair or flags.save_repair):
        raise InputError(_ONE_MODEL)
    if flags.full_repair and flags.format in ("csv", "summary") and not flags.save_repair:
        raise InputError("A CSV has no place for the full repair. Add --save-repair FILE.")


def _check_flags_for(report: AnyReport, flags: Namespace) -> None:
    if flags.rank_by and not isinstance(report, Comparison):
        raise InputError("--rank-by needs several models in --prob.")
    if flags.plot_residuals and not (flags.plot and isinstance(report, Report)):
        raise InputError("--plot-residuals needs --plot FILE, and one model without --by.")
    if flags.format == "heterogeneity" and not isinstance(report, GroupedReport):
        raise InputError("--format heterogeneity needs one model, and the centres in --by.")
    if (flags.full_repair or flags.save_repair) and isinstance(report, Comparison):
        raise InputError(_ONE_MODEL)


def _write_files(report: AnyReport, repair: Repair | None, flags: Namespace) -> None:
    if flags.save_repair and repair:
        is_sql = flags.save_repair.suffix.lower() == ".sql"
        text = repair.to_sql(flags.prob or "p") if is_sql else repair.to_json()
        export.deliver(text, flags.save_repair)
    elif flags.save_repair:
        _say(f"warning: no repair is advised, so {flags.save_repair} was not written.")
    if flags.plot_residuals and isinstance(report, Report):
        draw = partial(report.plot_residuals, x=flags.plot_residuals)
        _save(flags.plot, lambda figure: draw(figure.add_subplot()), (6.4, 4.2))
    elif flags.plot:
        _save(flags.plot, report.plot)
    if flags.html:
        report.to_html(flags.html)


def _printed(report: AnyReport, repair: Repair | None, flags: Namespace) -> str:
    if flags.format == "table":
        steps = f"\n\nThe full repair:\n{repair or 'None is advised.'}" if flags.full_repair else ""
        return f"{report}{steps}"
    if flags.format == "json" and flags.full_repair:
        document = json.loads(report.to_json())
        document["full_repair"] = repair and attributes_and_steps(repair)
        return export.as_json(document["format"], document)
    if flags.format == "json":
        return report.to_json()
    if flags.format == "csv" or not isinstance(report, GroupedReport):
        return report.to_csv()
    if flags.format == "summary":
        return report.to_csv(summary=True)
    return report.heterogeneity.to_csv(lineterminator="\n")


def _monitor(flags: Namespace) -> int:
    from gofkit._cli.monitor import updated

    _check_outputs(flags)
    if flags.plot and flags.plot.resolve() == flags.state.resolve():
        raise InputError("--plot would write over the state. Name another file.")
    monitor = updated(flags)
    _print(str(monitor))
    if flags.plot:
        _save(flags.plot, lambda figure: monitor.plot(figure.add_subplot()), (6.4, 3.8))
    return REJECTED if monitor.alarm else PASSED


def _check_outputs(flags: Namespace) -> None:
    given = {"--html": flags.html, "--plot": flags.plot, "--save-repair": flags.save_repair}
    written: dict[Path, str] = {}
    for flag, path in ((flag, path) for flag, path in given.items() if path):
        option = f"{flag} {path}"
        if (other := written.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file. Give each its own.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{option} cannot be written. Name a file in an existing folder.")
        if _is_input(path, flags.data):
            raise InputError(f"{option} would write over or into the input. Name another file.")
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


def _exit_status(report: AnyReport, level: float | None, require_within: bool) -> tuple[int, str]:
    """PASSED or REJECTED, and the reason for a rejection. Without a verdict it raises."""
    parts = _single_reports(report)
    results = [result for part in parts.values() for result in part.values()]
    if not any(result.status == "ok" for result in results):
        raise InputError(f"No test could run. {results[0].note}")
    models = list(parts.values()) if isinstance(report, Comparison) else [report]
    if require_within and not all(within := [model.within_tolerance for model in models]):
        if False in within:
            return REJECTED, "the error exceeds the tolerance"
        return REJECTED, "there are too few rows to show that the error is within the tolerance"
    if level is None:
        return PASSED, ""

    pvalues = {label: part.pvalue for label, part in parts.items()}
    pvalue = least_pvalue(holm([model.pvalue for model in models]))
    if pvalue < level:
        reason = f"the deciding p-value is {pvalue_text(pvalue)}, below {level:g}"
        if analysis_of(next(iter(parts.values()))).tolerance is None:
            return REJECTED, reason
        if any(model.within_tolerance is False for model in models):
            return REJECTED, f"{reason}, and the error exceeds the tolerance"
    if untested := [label for label, p in pvalues.items() if math.isnan(p)]:
        noun = "for the models" if isinstance(report, Comparison) else "in the subgroups"
        where = "" if isinstance(report, Report) else f" {noun} {listing(untested)}"
        raise InputError(f"--fail-below cannot pass: no valid test ran{where}. See the notes.")
    return PASSED, ""


def _single_reports(report: AnyReport) -> dict[Hashable, Report]:
    """The report of each subgroup, class or model. A subgroup with classes has its top label's."""
    if isinstance(report, Report):
        return {"": report}
    return {label: getattr(part, "top_label", part) for label, part in report.items()}
