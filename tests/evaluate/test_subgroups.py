import numpy as np
import pandas as pd
import pytest

from bglp.evaluate.statistics import holm
from bglp.evaluate.subgroups import compare_groups, divide, summarise


def groups(values, edges=()):
    return divide(dict(enumerate(values)), edges)


def test_numbers_are_cut_at_the_users_edges_or_in_thirds_and_codes_are_categories():
    ages = [float(age) for age in range(10, 25)]
    assert groups(ages).value_counts(sort=False).to_dict() == {
        "under 15": 5,
        "15 to under 20": 5,
        "20 and over": 5,
    }
    assert groups(ages[:10]).value_counts(sort=False).to_dict() == {"under 15": 5, "15 and over": 5}
    assert list(groups([17.9, 18.0, None], (18, 65))) == ["under 18", "18 to under 65", "not given"]
    assert list(groups([2.0, 1.0, 2.0])) == ["2", "1", "2"]
    assert groups([0.0] * 20 + [1.0, 2.0, 3.0, 4.0]).value_counts().tolist() == [20, 4]
    assert list(groups([None, None])) == ["not given"] * 2


def test_the_tests_of_groups_together_err_no_more_than_one_time_in_twenty():
    random, found = np.random.default_rng(0), []
    labels = [groups(list("a" * 6 + "b" * 9 + "c" * 22 + "d" * 3)), groups(list("xy" * 20))]
    for _ in range(600):
        errors = pd.Series(random.lognormal(3, 0.4, 40))
        found.append([compare_groups(errors, own)["p_value"] for own in labels])
    # 600 draws put a true 5% between 2.7% and 7.3%, 99 times in 100.
    assert np.mean(np.array(found) < 0.05, axis=0) == pytest.approx([0.05, 0.05], abs=0.023)
    assert np.mean([holm(np.array(own)).min() < 0.05 for own in found]) < 0.073
    assert compare_groups(errors + 30 * (labels[0] == "a"), labels[0])["p_value"] < 0.01


def test_the_interval_of_a_groups_skill_covers_the_true_one():
    random, draws, size = np.random.default_rng(0), 150, 12
    baseline = pd.Series(random.lognormal(3, 0.3, draws * size))
    errors = {"persistence": baseline, "a": baseline * random.normal(0.8, 0.05, len(baseline))}
    patients = pd.concat({30: pd.concat(errors)}, names=["horizon_min", "system", "patient"])
    own = groups([f"draw {person // size}" for person in baseline.index])
    rows = summarise(patients.to_frame("rmse"), {"by": own}, ["rmse"], {30: baseline})
    rows = rows.query("metric == 'skill' and system == 'a'")
    assert 0.9 < ((rows["low"] < 20) & (rows["high"] > 20)).mean() < 1
