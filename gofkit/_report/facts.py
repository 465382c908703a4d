"""What a report says of the rows that it tested, and of how it was made."""

import datetime

import numpy as np

from gofkit._plugins.options import Settings
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._types.findings import Facts


def facts_of(data_set: DataSet, settings: Settings, bins: int) -> Facts:
    rows, binning = data_set.as_reported.rows, settings.binning or "rank"
    return Facts(
        "training" if data_set.null.training else "holdout",
        *rows.counted,
        data_set.model_link,
        bins,
        binning if isinstance(binning, str) else "fixed",
        data_set.event,
        None if rows.sampling is None else _design_in_words(rows),
        rows.sampling is not None and not np.array_equal(rows.trials, rows.sampling.trials),
        data_set.null.rank if data_set.null.whole_fit else None,
    )


def about(settings: Settings) -> dict[str, str]:
    """What a page is of, such as the file and the formula."""
    from importlib.metadata import version

    shown = ("groups", "binning", "tolerance", "relative_tolerance", "segment_tolerance", "seed")
    chosen = {name: getattr(settings, name) for name in shown}
    for name, options in settings.options.items():
        chosen |= {f"{name} {k}": v if np.isscalar(v) else "given" for k, v in options.items()}
    options_text = ", ".join(f"{name} = {v}" for name, v in chosen.items() if v is not None)
    made = f"{datetime.date.today().isoformat()}, by gofkit {version('gofkit')}"
    return {**settings.about, "Options": options_text, "Made": made}


def _design_in_words(rows: Rows) -> str:
    assert rows.sampling is not None
    clusters, strata = len(np.unique(rows.sampling.cluster)), int(rows.sampling.stratum.max()) + 1
    parts = {
        f"{clusters:,} clusters": clusters < len(rows),
        f"{strata:,} strata": strata > 1,
        "sampling weights": rows.sampling.is_weighted(rows.trials),
    }
    if censoring := rows.sampling.censoring:
        parts[f"some censored before the horizon of {censoring.horizon}"] = True
    return ", ".join(part for part in parts if parts[part]) or "a sampling design"
