import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss, recall_score, roc_auc_score

from bglp.evaluate.confidence import mean_interval
from bglp.evaluate.nights import score_nights


@pytest.fixture
def nights():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"patient": random.choice([*"abcdefgh"], 400), "a": random.random(400)})
    table["had_low"] = random.random(400) < table["a"] ** 2
    table["b"] = random.random(400)
    table["a_score"], table["b_score"] = table["a"], (table["a"] + table["b"]).round(1)
    return table.assign(a_alert=table["a"] > 0.6, b_alert=table["b"] > 0.3)


def by_sklearn(rows, name):
    low, alert = rows["had_low"], rows[f"{name}_alert"]
    auc = roc_auc_score(low, rows[f"{name}_score"])
    return pd.Series(
        {
            "auc": auc,
            "brier": brier_score_loss(low, rows[name]),
            "sensitivity": recall_score(low, alert),
            "specificity": recall_score(~low, ~alert),
            "auc_lead": roc_auc_score(low, rows["a_score"]) - auc,
        }
    )


def test_scores_are_scikit_learns_and_intervals_leave_out_whole_people(nights):
    found, whole = score_nights(nights, ["a", "b"])["b"], by_sklearn(nights, "b")
    rest = pd.DataFrame([by_sklearn(nights[nights["patient"] != p], "b") for p in "abcdefgh"])
    lows, highs = mean_interval((whole + 7 * (rest.mean() - rest)).to_numpy())
    for name, low, high in zip(whole.index, lows, highs, strict=True):
        assert [found[name + end] for end in ("", "_low", "_high")] == pytest.approx(
            [whole[name], low, high]
        )


def test_what_is_not_defined_is_left_out(nights):
    def names(rows):
        return set(score_nights(rows, ["a"])["a"])

    assert names(nights[nights["patient"] < "c"]) == {"auc", "brier", "sensitivity", "specificity"}
    assert not {"auc", "sensitivity"} & names(nights.assign(had_low=False))
    of_one = nights.assign(had_low=nights["had_low"] & (nights["patient"] == "a"))
    assert {"auc", "auc_low", "brier_low"} & names(of_one) == {"auc", "brier_low"}
