"""The entry point `pool`."""

from collections.abc import Iterable, Mapping
from typing import Any, overload

from gofkit._report.grouped import GroupedReport
from gofkit._report.pooled import Pooled
from gofkit._report.report import Report, analysis_of
from gofkit._utils.errors import InputError
from gofkit._validation.result import Validation, pooled_validation


@overload
def pool(reports: Iterable[Report] | Iterable[GroupedReport]) -> Pooled: ...
@overload
def pool(reports: Iterable[Validation]) -> Validation: ...
def pool(reports: Iterable[Any]) -> Pooled | Validation:
    """Combine the reports or the validations of several imputations of one data set.

    gofkit imputes nothing itself. Call `run` or `validate` on each imputed data set, and pass the
    results here. Reports are pooled by Rubin's rules, and validations are averaged.

    Parameters
    ----------
    reports : iterable of Report, GroupedReport or Validation
        What `run` or `validate` returned for each of two or more imputed data sets, with the same
        arguments. The outcome must be binary.

    Returns
    -------
    Pooled or Validation
        For reports, one verdict and the pooled metrics. For validations, one `Validation` with the
        mean of their apparent figures, and the mean optimism of all their resamples.

    Raises
    ------
    InputError
        If there are fewer than two reports, or if they differ in their number of rows, design,
        tests or subgroups.

    Notes
    -----
    The imputation model decides what can be found. It must include the outcome, or else a true
    model looks too extreme. It must also include each curve, interaction and subgroup that you want
    tested, or else the imputed rows hide that misfit. A wrong imputation model can get a true model
    rejected.

    There is no pooled repair. Follow what most of the single reports agree on.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Examples
    --------
    Three constants stand in for real imputations of the older mothers' weights:

    >>> import gofkit
    >>> births = gofkit.datasets.load_birthwt()
    >>> imputed = [births.lwt.mask(births.age > 30, weight) for weight in (110, 130, 150)]
    >>> reports = [gofkit.run(y=births.y, p=40 / own, tests="edge_poly3") for own in imputed]
    >>> pooled = gofkit.pool(reports)
    >>> print(f"{pooled.pvalue:.2f}", f"{pooled.summary().estimate['auc']:.2f}")
    0.82 0.60
    """
    is_list = isinstance(reports, Iterable) and not isinstance(reports, Mapping)
    given: list[Any] = list(reports) if is_list else []
    if len(given) < 2:
        raise InputError("pool needs a list of two or more reports, one for each imputed data set.")
    if all(isinstance(own, Validation) for own in given):
        return pooled_validation(given)
    wholes = [report.totals if type(report) is GroupedReport else report for report in given]
    if not all(isinstance(whole, Report) for whole in wholes) or len(set(map(type, given))) > 1:
        raise InputError(
            "pool takes what validate returns, or what run returns for a binary outcome, all with "
            "by= or all without. For three or more classes, pool the reports of each class."
        )
    facts = [analysis_of(whole).facts for whole in wholes]
    designs = {(own.sample, own.n, own.event, own.design) for own in facts}
    if len(designs) > 1 or any(list(report) != list(given[0]) for report in given):
        raise InputError(
            "The reports differ in their rows, design, horizon, tests or subgroups, so they are "
            "not imputations of one data set. Run each with the same arguments."
        )
    return Pooled(given)
