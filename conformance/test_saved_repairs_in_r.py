"""repair.R was written from docs/saving.md alone, and must reproduce Repair.predict."""

from pathlib import Path

import numpy as np
import pytest

from conformance.cases import PACKAGES
from conformance.r import required
from gofkit._against_r.r_session import embedded_r, live_version
from tests.saved_repairs import NAMES, repair_and_new_rows

_APPLY = """
function(source_file, text, p, width, csv, dates, durations) {
  source(source_file, local = TRUE)
  X <- if (nzchar(csv)) read.csv(text = csv, na.strings = "", blank.lines.skip = FALSE)
  for (name in unlist(dates)) X[[name]] <- as.Date(X[[name]])
  for (name in unlist(durations)) X[[name]] <- as.difftime(X[[name]], units = "secs")
  p <- unlist(p)
  if (width > 1) p <- matrix(p, ncol = width, byrow = TRUE)
  as.numeric(t(predict_repair(read_repair(text), p, X)))
}
"""


@pytest.mark.filterwarnings("ignore:.* rows have a level or a gap")
@pytest.mark.parametrize("name", NAMES)
def test_r_predicts_the_same(name):
    # The package rms depends on jsonlite.
    if not live_version("jsonlite") and "rms" not in required(PACKAGES):
        pytest.skip("This needs R with jsonlite.")
    repair, p, X = repair_and_new_rows(name)
    dates, durations = ([k for k in X if X[k].dtype.kind == kind] for kind in "Mm")
    table = X.assign(**{k: X[k].dt.total_seconds() for k in durations})
    csv = table.to_csv(index=False, float_format="%.17g").rstrip() if len(X.columns) else ""
    source, width = str(Path(__file__).with_name("repair.R")), p.size // len(p)
    arguments = (source, repair.to_json(), p.ravel().tolist(), width, csv, dates, durations)
    found = np.array(list(embedded_r().r(_APPLY)(*arguments)))
    assert found == pytest.approx(repair.predict(p, X).ravel(), rel=1e-9, abs=0)
