"""Net benefit, and the difference in AUC."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import gofkit

Y, P = [0, 0, 1, 0, 1], [0.1, 0.2, 0.2, 0.7, 0.9]


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_net_benefit_by_hand(dtype):
    found = gofkit.run(y=Y, p=np.array(P, dtype)).net_benefit([0.2, 0.7, 0.95])
    assert list(found) == ["threshold", "model", "treat_all"]
    assert found.model.tolist() == pytest.approx([(2 - 2 / 4) / 5, (1 - 7 / 3) / 5, 0])
    assert found.treat_all.tolist() == pytest.approx([(2 - 3 / 4) / 5, (2 - 7) / 5, (2 - 57) / 5])


@pytest.mark.parametrize("kind", ["weights", "sampling_weights"])
def test_weights_count_as_repeated_rows(rows, kind):
    counts, models = 1 + 2 * rows.y + rows.index % 2, rows[["p"]].assign(q=rows.x / 8 + 0.5)
    weighted = gofkit.compare(models, y=rows.y, **{kind: counts})
    repeated = rows.index.repeat(counts)
    expected = gofkit.run(y=rows.y[repeated], p=models.q[repeated]).net_benefit()
    assert list(weighted.net_benefit()) == ["threshold", "p", "q", "treat_all"]
    assert weighted.net_benefit().q.to_numpy() == pytest.approx(expected.model)
    first, second = (roc_auc_score(rows.y, models[name], sample_weight=counts) for name in models)
    assert weighted.summary().auc_difference.tolist() == pytest.approx([0, second - first])


def test_copies_in_clusters_leave_the_difference_in_auc_as_uncertain(rows):
    models, copies = rows[["p"]].assign(q=rows.x / 8 + 0.5), rows.index.repeat(5)
    once = gofkit.compare(models, y=rows.y).summary().iloc[1]
    both = gofkit.compare(models.loc[copies], y=rows.y[copies], cluster=copies.to_numpy())
    assert both.summary().auc_difference_lower[1] == pytest.approx(
        once.auc_difference_lower, rel=0.03
    )
    assert "  AUC\n" in str(both)


def test_the_decision_curve(rows):
    both = gofkit.compare({"$a$": rows.p, "b": rows.p**2}, y=rows.y)
    ax = both.plot_net_benefit(thresholds=[0.3, 0.1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "$a$",
        "b",
        "Treat all",
        "Treat none",
    ]
    assert ax.lines[1].get_ydata() == pytest.approx(both["b"].net_benefit([0.1, 0.3]).model)
    assert gofkit.run(y=rows.y, p=rows.p / 50).plot_net_benefit().get_xlim()[1] < 0.03


@pytest.mark.parametrize("thresholds", [[10, 20], [0], [], "high", [[0.1]], [np.nan]])
def test_bad_thresholds_are_refused(thresholds):
    with pytest.raises(gofkit.InputError, match="risks above 0 and below 1"):
        gofkit.run(y=Y, p=P).net_benefit(thresholds)


def test_models_that_rank_a_small_sample_alike_may_still_differ(rows):
    found = gofkit.compare({"a": rows.p, "b": rows.p**2}, y=rows.y).summary()
    assert found.auc_difference_upper.tolist() == [0, 0]
    # Wilson's upper end for none of 400 rows, in its Poisson form.
    assert found.auc_difference_robust_upper.tolist() == pytest.approx([0, 1.96**2 / 400], 1e-4)
