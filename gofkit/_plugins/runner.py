"""Runs one test at a time, so that one test's fault never stops the rest."""

import math
import zlib
from inspect import Parameter
from typing import Any

import numpy as np

from gofkit._engines.few_events import allow_for_crowding
from gofkit._engines.resampling import Resampler
from gofkit._plugins.options import Settings, groups_for
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.result import Result, join_notes, to_act_on
from gofkit._types.spec import GofTest, parameters_of
from gofkit._utils.errors import InputError, NotApplicable

_NO_REASON = "The test gave no reason."


def run_test(test: GofTest, sample: Sample, settings: Settings, named: bool = True) -> Result:
    """The test's result, its note ending in the sample's notes."""
    try:
        result = _checked(_call(test, sample, settings, named), test.name, _notes(test, sample))
        return to_act_on(allow_for_crowding(result, data_set_of(sample).null))
    except NotApplicable as reason:
        return Result(test.name, status="not_applicable", note=str(reason) or _NO_REASON)
    except Exception as error:
        if isinstance(error, InputError) and test.name in settings.options:
            raise  # The caller's option is at fault, not the test.
        return Result(test.name, status="failed", note=f"{type(error).__name__}: {error}")


def _call(test: GofTest, sample: Sample, settings: Settings, named: bool) -> Any:
    data_set, declared = data_set_of(sample), (test.needs, test.supports)
    reason = data_set.obstacle or data_set.rows.unmet(*declared) or data_set.null.unmet(*declared)
    if reason:
        raise NotApplicable(reason)
    if test.cost == "minutes" and not named:
        raise NotApplicable(f"This test is slow and runs only when named: tests=['{test.name}'].")

    options = dict(settings.options.get(test.name, ()))
    parameters = parameters_of(test)
    if "groups" in parameters:
        # "auto" is a rule for bins of p, not for clusters of the covariates.
        is_of_covariates = settings.groups == "auto" and "covariates" in test.needs
        inherited = 10 if is_of_covariates else settings.groups
        options["groups"] = groups_for(options.get("groups", inherited), sample.n)
    if "binning" in parameters:
        own = parameters["binning"].default
        own = "rank" if own is Parameter.empty else own
        choices = options.get("binning"), settings.binning, own
        options["binning"] = next((choice for choice in choices if choice is not None), None)
    expand = "counts" not in test.supports and sample.independent
    expand |= options.get("binning") == "rank_first"
    if test.limit is not None:
        limit = options.get("max_rows", test.limit)
        require_size(test.name, sample.n if expand else len(sample), limit)
        if "max_rows" not in parameters:
            options.pop("max_rows", None)

    # Seeding by name makes a test's draws independent of which other tests run.
    seed = (settings.seed, zlib.crc32(test.name.encode()))
    if "rng" in parameters:
        options["rng"] = np.random.default_rng(seed)
    if "resampler" in parameters:
        options["resampler"] = Resampler(seed, settings.n_jobs, settings.progress, test.name)
    return test.function(sample.expanded if expand else sample, **options)


def _notes(test: GofTest, sample: Sample) -> tuple[str, ...]:
    data_set = data_set_of(sample)
    if "covariates" not in test.needs and "diagnosis" not in test.provides:
        return data_set.notes
    parsed = data_set.rows.parsed
    # Without any covariate, the remark is already the reason why such a test is skipped.
    is_new = parsed.remark and (parsed.covariates or "covariates" not in test.needs)
    return (parsed.remark, *data_set.notes) if is_new else data_set.notes


def require_size(name: str, rows: int, limit: float) -> None:
    """Skip a test that has too many rows, and name the option that lifts its limit.

    A fixed limit needs only the `limit` of `GofTest`. Call this where the limit depends on the
    test's options, and give the test a parameter `max_rows`.

    Parameters
    ----------
    name : str
        The test's name, for the message.
    rows : int
        The number of rows.
    limit : float
        The most rows that are allowed.

    Raises
    ------
    NotApplicable
        If `rows` is above `limit`.

    Examples
    --------
    >>> from gofkit.toolkit import require_size
    >>> require_size("my_test", 500, limit=1000)
    """
    if rows > limit:
        raise NotApplicable(
            f"{rows:,} rows are over this test's limit of {limit:,}. Lift it with "
            f"options={{'{name}': {{'max_rows': {rows}}}}}."
        )


def _checked(result: Any, name: str, notes: tuple[str, ...]) -> Result:
    if not isinstance(result, Result):
        raise TypeError(f"The test returned a {type(result).__name__}, not a gofkit.Result.")
    if result.status in ("not_applicable", "failed"):
        return Result(name, status=result.status, note=result.note or _NO_REASON)
    if result.status != "ok":
        raise ValueError(f"The test returned the unknown status {result.status!r}.")
    statistic, pvalue = float(result.statistic), float(result.pvalue)
    if not 0 <= pvalue <= 1:
        raise ValueError(join_notes(f"The test returned the p-value {pvalue}.", result.note))
    if math.isnan(statistic):
        raise ValueError("The test gave no statistic, or NaN, so its p-value means nothing.")
    df = math.nan if result.df is None else float(result.df)
    note = join_notes(result.note, *notes) if notes else result.note
    return Result(name, statistic, df, pvalue, "ok", note, result.details)
