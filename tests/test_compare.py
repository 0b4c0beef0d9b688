import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bglp.compare import main
from bglp.files import read_csv
from bglp.tasks.forecast.report.merging import merge, name_systems
from bglp.tasks.forecast.report.stored import read_run
from tests.tasks.forecast.report.runs import AWKWARD_IDS, make_run, save_run


def small_run(**given):
    return make_run(**{"members": 1, "horizons": (30,), "seeds": (0,), "points": 50} | given)


def refusal(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert "\n" not in ended.value.code
    return ended.value.code


@pytest.fixture
def first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save_run(tmp_path / "first", *small_run())


@pytest.mark.slow
def test_runs_are_compared_on_the_points_they_share(first, tmp_path):
    # The second run lacks a patient and the first ten points, and has another horizon and seed.
    base, info = small_run(experiment="other")
    shared = (base["patient"] != "NA") & (base["origin"] >= "2024-03-01 00:50")
    rows = base[shared].drop(columns=["y_low", "y_high"])
    rows = pd.concat([rows.assign(seed=n, y_pred=rows["y_true"] + 1 + 2 * n) for n in (0, 1)])
    rows = pd.concat([rows, rows.assign(horizon_min=60)]).sample(frac=1, random_state=0)
    save_run(tmp_path / "second", rows, info)

    command = [sys.executable, "-m", "bglp.compare", "first", "second/", "./first", "--out", "out"]
    ended = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "on 280 shared points of 7 patients; the runs scored 400 and 560" in ended.stdout
    assert "a run was named twice" in ended.stdout
    assert "280 shared points" in (tmp_path / "out" / "report.html").read_text("utf-8")

    metrics = read_csv(tmp_path / "out" / "metrics.csv", ["patient", "system"])
    assert set(metrics["patient"]) == set(AWKWARD_IDS) - {"NA"}
    rmse = metrics.query("metric == 'rmse'").groupby("system")["value"].mean()
    stack = base[shared & (base["system"] == "stack")]
    squared = ((stack["y_pred"] - stack["y_true"]) ** 2).groupby(stack["patient"]).mean()
    assert rmse["stack (made_up)"] == pytest.approx(np.sqrt(squared).mean(), abs=1e-4)
    assert rmse["stack (other)"] == pytest.approx(2, abs=1e-4)

    tests = pd.read_csv(tmp_path / "out" / "comparison.csv").query("metric == 'rmse'")
    pair = tests.set_index(["test", "system_a", "system_b"]).sort_index()
    assert pair.loc[("wilcoxon", "stack (other)", "stack (made_up)"), "p_value"] == 2 / 2**7


def test_points_with_different_readings_are_left_out_and_counted(first, tmp_path):
    rows, info = small_run()
    rows.loc[(rows["patient"] == "007") & (rows["origin"] == rows["origin"].min()), "y_true"] = 400
    runs = [read_run(first), read_run(save_run(tmp_path / "artifacts", rows, info), "second")]
    merged = merge(runs, name_systems(runs, ["stack"]))
    assert (len(merged.predictions), merged.disputed) == (3 * 399, 1)
    assert set(merged.predictions["system"]) == {"stack (first)", "stack (second)", "persistence"}


def other_readings():
    rows, info = small_run()
    people = [person.model_copy(update={"fingerprint": "other"}) for person in info.patients]
    return rows, info.model_copy(update={"patients": tuple(people)})


def other_test_readings():
    rows, info = other_readings()
    return rows.assign(y_true=rows["y_true"] + (rows["origin"] == rows["origin"].max())), info


def with_rows(change):
    rows, info = small_run()
    return change(rows), info


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (other_test_readings, "on different data: patient <b>x</b> has other readings"),
        (lambda: small_run(patients=["7"]), "on different data, with no patient in all of them"),
        (lambda: small_run(horizons=(60,)), "no horizon is in all of them"),
        (lambda: with_rows(lambda r: r.assign(origin=r.origin + pd.Timedelta(days=9))), "times"),
        (lambda: with_rows(lambda r: r[1:]), "not all scored on the same points"),
        (lambda: with_rows(lambda r: r.assign(y_true=r.y_pred)), "against the same readings"),
        (lambda: with_rows(lambda r: pd.concat([r, r[:1]])), "the same forecast twice"),
        (lambda: with_rows(lambda r: r.assign(y_pred=np.inf)), "missing or infinite values"),
        (lambda: with_rows(lambda r: r.drop(columns="seed")), "has no column seed"),
        (lambda: with_rows(lambda r: r[r.system != "stack"]), "has no rows of stack"),
    ],
)
def test_runs_that_cannot_be_compared_are_refused(first, tmp_path, make, said):
    assert said in refusal(first, save_run(tmp_path / "second", *make()), "--out", "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("predictions.parquet", None, "not a finished forecasting run"),
        ("predictions.parquet", "PAR1", "predictions.parquet is damaged"),
        ("run.json", "{", "run.json is damaged"),
        ("run.json", json.dumps({"format_version": 1}), "run.json is damaged: bglp_version must"),
        ("run.json", json.dumps({"format_version": 99}), "has format 99"),
        ("config.yaml", "scoring: {low_below: -1}", "config.yaml: scoring.low_below=-1"),
    ],
)
def test_a_damaged_run_is_named(first, name, content, said):
    (first / name).unlink() if content is None else (first / name).write_text(content)
    assert said in refusal(first)


def test_an_unknown_system_is_refused_with_the_known_ones(first):
    assert "no run has stak; there are persistence, stack and member_0" in refusal(
        first, "--systems", "stak"
    )


def test_out_never_overwrites_a_run_or_a_file(first):
    assert "holds a run" in refusal(first, "--out", first)
    assert "is a file" in refusal(first, "--out", first / "run.json")


def test_a_table_needs_a_run_and_is_never_overwritten(first, tmp_path):
    (tmp_path / "metrics.csv").touch()
    assert "name a run too" in refusal("metrics.csv")
    assert "no file or output folder mine.csv" in refusal(first, "mine.csv")
    assert "would overwrite metrics.csv" in refusal(first, "metrics.csv", "--out", ".")


def test_a_run_of_format_1_is_matched_by_its_readings_and_not_its_fingerprints(first, tmp_path):
    rows, info = other_readings()
    info = info.model_copy(update={"format_version": 1})
    rows.loc[rows["origin"] == rows["origin"].min(), "y_true"] += 1
    runs = [read_run(first), read_run(save_run(tmp_path / "old", rows, info))]
    assert merge(runs, name_systems(runs, ["stack"])).disputed == 8

    rows.loc[rows["patient"] == "007", "y_true"] += 1
    said = refusal(first, save_run(tmp_path / "averaged", rows, info))
    assert "most readings of patient 007 differ" in said
    assert "took the mean of a slot's readings" in said
