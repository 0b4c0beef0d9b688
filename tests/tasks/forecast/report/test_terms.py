"""A difference is credited only to its cause."""

import json

import numpy as np
import pandas as pd
import pytest

from bglp.compare import main
from bglp.evaluate.options import Scoring
from bglp.stacking.outline import NodeInfo
from bglp.tasks.forecast.report import publish
from tests.tasks.forecast.report.runs import blocks_of, run_with_errors, save_run, trials_of

RIDGE = {"test": 18, "validation": 17.0}
FELL_BACK = {"ridge": RIDGE, "tuned": RIDGE | {"role": "tuned", "before": 18, "test": 17.1}}
IMPROVED = {
    "ridge": RIDGE,
    "tuned": {"role": "tuned", "validation": 15.3, "before": 17.1, "test": 16},
}


@pytest.fixture
def report(pages, tmp_path):
    def make(errors, trials=None, **info):
        predictions, info = run_with_errors(errors, **info)
        publish(predictions, trials_of(**trials or {}), info, Scoring(), tmp_path)
        return pages[-1]

    return make


def pair_in(folder, a, b):
    tests = pd.read_csv(folder / "comparison.csv").query("metric == 'rmse'")
    return tests[(tests["system_a"] == a) & (tests["system_b"] == b)].set_index("test")


def test_the_gains_of_the_search_and_of_the_refit_stand_apart(report):
    lucky = {"test": 15, "validation": 19.0}
    tables = blocks_of(
        report(
            IMPROVED
            | {"lucky": lucky, "mine": RIDGE | {"is_model": True, "validation": 1.0, "test": 19}}
        )
    )
    assert tables["search_gain"].frame["Gain, %"].tolist() == pytest.approx([10, 5])
    assert "validation data is ridge" in tables["search_gain"].caption
    [refit] = tables["refit_gain"].frame.to_numpy().tolist()
    assert refit == pytest.approx(["tuned", 30, 17.1, 16, 100 * 1.1 / 17.1])


def test_a_fall_back_gains_nothing_from_the_search(report):
    tables = blocks_of(report(FELL_BACK))
    assert tables["search_gain"].frame["Gain, %"].tolist() == [0, 0]
    assert tables["refit_gain"].frame["Gain, %"].tolist() == pytest.approx([5])


def test_no_lead_is_claimed_over_the_same_system(report, tmp_path):
    page = report(FELL_BACK)
    assert page.answer.endswith(
        "tuned is the same system as ridge but for the refit on training plus validation data, so "
        "its search gained nothing. Its lead over persistence is significant (Wilcoxon with Holm's "
        "adjustment, at 0.05)."
    )
    tables = blocks_of(page)
    assert tables["differences"].frame["System"].tolist() == ["persistence"]
    assert [row[1] for row in tables["leaderboard"].rows()] == [
        *("17.10 ± 0.00", "18.00 ± 0.00", "20.00 ± 0.00*")
    ]
    pair = pair_in(tmp_path, "tuned", "ridge")
    assert len(pair) == 2
    assert pair[["p_value", "p_adjusted", "ranks_favour", "mean_favours"]].isna().all(axis=None)


def test_the_leaderboard_marks_the_refit(report, capsys):
    board = blocks_of(report(IMPROVED, {"tuned": [16, 15.3]}))["leaderboard"]
    assert [(row[0], *row[-2:]) for row in board.rows()][:2] == [
        *(("tuned", "yes", "2"), ("ridge", "no", "0"))
    ]
    assert "tuned 16.00 20.0% yes 2" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("mine", "trials", "kind", "said"),
    [
        ({"before": 17}, {}, "refit", "only mine was refitted on training plus validation data"),
        ({"inputs": ("level", "carbs")}, {}, "inputs", "only mine sees carbs"),
        ({"smoothed": True}, {}, "smoothing", "only mine learned from a smoothed series"),
        ({"announced": ("carbs",)}, {}, "announced inputs", "only mine sees coming carbs"),
        ({}, {"mine": [9] * 3}, "trials", "only mine had a search of 3 trials"),
        (
            {},
            {"mine": [9] * 3, "ridge": [9]},
            "trials",
            "mine had a search of 3 trials, and ridge had a search of 1 trial",
        ),
    ],
)
def test_a_lead_on_unequal_terms_says_so(report, tmp_path, mine, trials, kind, said):
    level = {"inputs": ("level",)}
    page = report({"ridge": RIDGE | level, "mine": {"test": 16} | level | mine}, trials)
    assert page.answer.endswith(f"It and ridge are not on equal terms: {said}.")
    blocks = blocks_of(page)
    assert said in blocks["leaderboard"].caption
    assert f"differ in {kind} too" in blocks["critical_difference_30"].caption
    assert blocks["differences"].frame["Also differs in"].fillna("").tolist() == [kind, ""]
    assert set(pair_in(tmp_path, "mine", "ridge")["unequal"]) == {kind}


def test_equal_terms_get_no_caveat(report):
    alike = {"before": 19, "inputs": ("carbs",)}
    errors = {"a": {"test": 16} | alike, "b": {"test": 17} | alike | {"before": 18}}
    page = report(errors, {"a": [9, 8], "b": [9, None]})
    assert "terms" not in page.answer + blocks_of(page)["leaderboard"].caption


def test_the_opening_says_what_tuned_is_and_that_a_model_was_smoothed(report, capsys):
    tuned = IMPROVED["tuned"] | {"made_of": "mean of gru and mlp"}
    smoothed = {"test": 19, "smoothed": True}
    errors = {"tuned": tuned, "mine": smoothed | {"is_model": True}, "paper": smoothed}
    page = report(errors, cautions=("The readings are too smooth.",))
    printed, opening = capsys.readouterr().out, " ".join([*page.doubts, *page.remarks])
    for said in (
        "tuned is mean of gru and mlp, refitted on training plus validation data.",
        "The readings are too smooth.",
        "mine learned from a smoothed series, but",
    ):
        assert said in printed
        assert said in opening


@pytest.mark.parametrize(
    ("mine", "doubts"),
    [({"test": 13}, 1), ({"test": 14}, 0), ({"test": 13, "announced": ("bolus",)}, 0)],
)
def test_a_runs_own_system_may_be_too_good_to_be_true(report, mine, doubts):
    said = "mine may be too good to be true: at 30 minutes the RMSE of mine is 35% below"
    assert [doubt[: len(said)] for doubt in report({"mine": mine}).doubts] == [said] * doubts


def test_a_libres_next_reading_is_easy_without_a_leak(report):
    # On the Shanghai cohort, least squares removes 39% of persistence's RMSE at 15 minutes.
    assert not report({"mine": {"test": 12}}, horizons=(15,)).doubts
    assert report({"mine": {"test": 9}}, horizons=(15,)).doubts


def test_test_data_chooses_among_runs(pages, tmp_path):
    runs = [
        save_run(tmp_path / name, *run_with_errors({name: {"test": error}}))
        for name, error in (("a", 16), ("b", 17))
    ]
    main([*map(str, runs), "--out", str(tmp_path / "out")])
    assert "validation data chose" not in pages[0].answer
    assert "Test data chose among the runs, which flatters the winner." in pages[0].answer


def earlier_run(folder, errors, config, **changes):
    """Save a run as release 0.2.0 did, without what format 3 added."""
    predictions, info = run_with_errors(errors)
    save_run(folder, predictions.drop(columns="y_before_refit"), info)
    described = info.model_dump(mode="json", exclude={"metric", "cautions"})
    kept = ("name", "role", "validation_rmse")
    described["systems"] = [{key: x[key] for key in kept} for x in described["systems"]]
    (folder / "run.json").write_text(json.dumps(described | {"format_version": 2} | changes))
    (folder / "config.yaml").write_text(json.dumps({"scoring": {}} | config))
    trials_of(tuned=[9, 8]).drop(columns="system").to_csv(folder / "trials.csv")
    return str(folder)


@pytest.mark.parametrize(
    ("config", "unequal"),
    [({"tuned": {"refit": True}}, "trials"), ({"tuned": {"refit": False}}, "refit, trials")],
)
def test_an_earlier_releases_run_compares_without_false_claims(pages, tmp_path, config, unequal):
    old = earlier_run(tmp_path / "old", IMPROVED, config)
    mine = {"test": 15, "before": 15.5, "inputs": ("carbs",)}
    new = save_run(tmp_path / "new", *run_with_errors({"mine": mine, "plain": {"test": 19}}))
    main([old, str(new), "--out", str(tmp_path / "out")])
    assert set(pair_in(tmp_path / "out", "mine", "tuned")["unequal"]) == {unequal}
    assert "sees carbs" not in pages[0].answer
    caption = blocks_of(pages[0])["leaderboard"].caption
    assert "of the systems whose inputs are known, only mine sees carbs" in caption


def test_a_system_is_known_again_in_an_earlier_releases_run(pages, tmp_path):
    new = save_run(tmp_path / "new", *run_with_errors(IMPROVED))
    main([earlier_run(tmp_path / "old", IMPROVED, {}), str(new), "--out", str(tmp_path / "out")])
    assert "tuned (old) is the same system as tuned (new)." in pages[0].answer


def test_an_earlier_releases_fall_back_is_the_same_system(pages, tmp_path):
    graph = [NodeInfo(name="ridge", learner="ridge", level=0, lag_min=60).model_dump()]
    winners = [{"fold": "all", "params": {}, "graph": graph}]
    old = earlier_run(tmp_path / "old", FELL_BACK, {}, graph=graph, winners=winners)
    main([old, "--out", str(tmp_path / "out")])
    assert np.isnan(pair_in(tmp_path / "out", "tuned", "ridge").loc["wilcoxon", "p_value"])
    assert "tuned is the same system as ridge" in pages[0].answer
