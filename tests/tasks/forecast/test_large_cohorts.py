"""A large cohort is worked on in pieces. With tiny pieces, a small one shows what that changes."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from bglp.data import series
from bglp.engine.contract import Worker
from bglp.errors import InputError
from bglp.evaluate import scored
from bglp.evaluate.metrics import long_form
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS
from bglp.files import read_csv
from bglp.prepare import slot_values
from bglp.report.page import Page
from bglp.stacking import on_disk
from bglp.stacking.cases import CaseRows
from bglp.tasks.forecast import predictions_file
from bglp.tasks.forecast.exporting import export_winners
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.report import merging, publish
from bglp.tasks.forecast.report.comparing import publish_comparison
from bglp.tasks.forecast.report.stored import read_run
from bglp.tasks.forecast.training import capacity, predictions, results
from tests.tasks import direct
from tests.tasks.direct import DirectRun, MemoryStore, prepare, run_directly

pytestmark = pytest.mark.slow
RIVALS = ["+experiment=rivals", "budget=smoke", "search=none"]
RUN = [
    *RIVALS,
    *("dataset.people=6", "dataset.days=3", "split.folds=2", "lows.trees=5"),
    *("+models.refitted.learner=ridge", "+preprocess.features=[history,on_board]"),
]


def run_with_its_report(folder, *overrides):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(direct, "score_without_a_report", publish)
        return run_directly(folder, *overrides)


@pytest.fixture(scope="module")
def whole(home):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(predictions, "_FEWEST_ORIGINS", 10**6)
        return run_directly(home / "whole", *RUN)


@pytest.fixture(scope="module")
def in_pieces(home):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slot_values, "_SLOTS_IN_A_GROUP", 2000)
        patch.setattr(slot_values, "_MANY_GROUPS", 2)
        patch.setattr(slot_values, "KEPT_BYTES", 150_000)
        patch.setattr(predictions, "_MOST_ROWS", 1000)
        patch.setattr(predictions_file, "_ROWS_AT_ONCE", 8000)
        patch.setattr(series, "_SLOTS_AT_ONCE", 1000)
        patch.setattr(scored, "MOST_POINTS_DRAWN", 1200)
        return run_with_its_report(home / "pieces", *RUN)


def in_order(table, *more):
    table = table.astype({"patient": str, "system": str})
    return table.sort_values([*KEYS, *more], ignore_index=True)


def test_the_pieces_change_no_forecast(whole, in_pieces):
    ours, expected = (in_order(run.predictions, "origin") for run in (in_pieces, whole))
    pd.testing.assert_frame_equal(ours, expected, atol=1e-3)
    assert ours["y_before_refit"].notna().any()
    row_groups = pq.read_metadata(in_pieces.output_dir / "predictions.parquet").num_row_groups
    assert row_groups == 3 * 3  # systems, and pairs of people


def test_the_workers_metrics_are_those_of_the_whole_table(in_pieces):
    table = in_order(in_pieces.predictions, "origin")
    expected = in_order(long_form(scored.Scores.of(table, Scoring(), None).final))
    written = in_order(read_csv(in_pieces.output_dir / "metrics.csv", ["patient", "system"]))
    assert list(written["metric"]) == list(expected["metric"])
    np.testing.assert_allclose(written["value"], expected["value"], rtol=1e-9)


def test_the_series_and_its_export_are_whole(whole, in_pieces, tmp_path):
    ours, expected = (
        pd.read_parquet(x.output_dir / results.SERIES_FILE) for x in (in_pieces, whole)
    )
    pd.testing.assert_frame_equal(ours, expected)
    run = shutil.copytree(in_pieces.output_dir, tmp_path / "run")
    (run / "config.yaml").touch()  # the engine writes it, and this run had none
    exported = pd.read_csv(next(export_winners(run, tmp_path)))
    np.testing.assert_array_equal(exported["glucose"], expected["glucose"])


def test_figures_from_a_sample_say_so(in_pieces):
    page = (in_pieces.output_dir / "report.html").read_text()
    # Each has about 850 points. The error grids at two horizons, and the two kinds of alert.
    assert page.count("a random sample of 2 of the 6 patients") >= 4


def test_only_the_rows_asked_for_are_read(in_pieces):
    path, table = in_pieces.output_dir / "predictions.parquet", in_pieces.predictions
    rows = predictions_file.read_predictions(path, ["refitted"], ["sim002", "sim005"])
    expected = table.query("system == 'refitted' and patient in ['sim002', 'sim005']")
    pd.testing.assert_frame_equal(in_order(rows, "origin"), in_order(expected, "origin"))


def test_every_min_scores_the_first_origin_of_each_hour_and_says_so(whole, tmp_path):
    run = run_with_its_report(tmp_path, *RUN, "scoring.every_min=60")
    every = in_order(whole.predictions, "origin")
    first = every.groupby([*KEYS, every["origin"].dt.floor("h")]).head(1)
    ours = in_order(run.predictions, "origin")
    pd.testing.assert_frame_equal(ours, first.reset_index(drop=True), atol=1e-3)
    assert "One origin in every 60 minutes is scored" in (tmp_path / "report.html").read_text()
    metrics = set(pd.read_csv(tmp_path / "metrics.csv")["metric"])
    assert "rmse" in metrics
    assert not metrics & {"lows_caught", "time_gain", "days"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["scoring.every_min=12"], "scoring.every_min: 12 minutes is no multiple"),
        (["scoring.every_min=30", "+search.metric=lows_caught"], "every_min=30 thins them"),
    ],
)
def test_a_thinning_that_cannot_work_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        prepare(*RIVALS, *overrides)


@pytest.mark.parametrize("fit_on", ["holdout", "out_of_fold"])
def test_more_people_than_windows_can_be_stacked(fit_on):
    many = ["dataset.people=130", "dataset.days=1", f"stack.fit_on={fit_on}"]
    few = ["validation_windows=100", "training_windows=100"]
    plan = prepare("+experiment=glu_ensemble", "budget=smoke", *many, *few).data
    rows = CaseRows(plan.timeline, plan.cases[0], plan.row_settings)
    assert all(rows.assignments(node, refit=False) for node in plan.systems)
    assert len(rows.validation) == 100
    assert len(set(plan.timeline.owner(rows.validation))) == 12


def test_training_rows_are_evenly_spaced_over_everyone(whole):
    plan = whole.worker.data
    spans = plan.cases[0].fold.train.values()
    every = np.concatenate([plan.timeline.origins(span, [6, 12]) for span in spans])
    rows = CaseRows(plan.timeline, plan.cases[0], plan.row_settings)
    assert list(rows.train) == [every[n * (len(every) - 1) // 499] for n in range(500)]


def test_a_rolling_split_keeps_what_the_first_blocks_systems_would_forecast(tmp_path):
    cohort = [*RIVALS, "dataset.people=2", "dataset.days=4", "lows.trees=5", "split.test_days=2"]
    rolling = run_directly(tmp_path / "a", *cohort, "split=rolling", "split.retrain_days=1")
    once = run_directly(tmp_path / "b", *cohort, "split=last_days")
    ours, expected = (in_order(run.predictions, "origin") for run in (rolling, once))
    np.testing.assert_allclose(ours["y_trained_once"], expected["y_pred"], atol=1e-3)
    last_day = ours["origin"] >= ours.groupby("patient")["origin"].transform("min") + pd.Timedelta(
        "1D"
    )
    assert list(ours["block"]) == list(1 + last_day)
    is_retrained = (ours["y_pred"] != ours["y_trained_once"]).groupby(ours["block"]).any()
    assert list(is_retrained) == [False, True]
    assert len(saved.load(next(tmp_path.glob("a/systems/*"))).trainings) == 1


@pytest.mark.parametrize("learner", ["ridge", "mlp"])
def test_windows_on_disk_train_the_model_that_those_in_memory_do(learner, monkeypatch):
    plan = prepare(*RUN, f"+models.m.learner={learner}", "training_windows=null").data
    [node] = [node for node in plan.systems if node.name == "m"]

    def forecasts():
        return plan.fitter(Worker(plan, "cpu", MemoryStore()), [0]).fit(node)[0].stacked

    expected, mapped = forecasts(), []
    monkeypatch.setattr(on_disk, "MOST_ROWS_IN_MEMORY", 100)
    monkeypatch.setattr(on_disk, "_ROWS_AT_ONCE", 700)
    real = np.memmap
    monkeypatch.setattr(np, "memmap", lambda *a, **k: mapped.append(k["shape"]) or real(*a, **k))
    np.testing.assert_array_equal(forecasts(), expected)
    assert mapped[0][0] > 2 * 700


@pytest.mark.parametrize(
    ("memory", "free", "message"),
    [
        (10**9, 10**5, r"predictions.parquet, of [\d,]+ rows, needs .* scoring.every_min"),
        (10**5, 10**9, "the cohort needs .* dataset.patients"),
        (6 * 10**5, 10**9, "fitting ridge.* memory.* lower training_windows"),
        (10**9, 4 * 10**5, "fitting ridge.* disk.* TMPDIR"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_any_fit(
    tmp_path, monkeypatch, memory, free, message
):
    workload = prepare(*RUN, "training_windows=null", "stack.lags=[240]")
    monkeypatch.setattr(capacity, "MOST_ROWS_IN_MEMORY", 100)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    run = DirectRun(tmp_path, Worker(workload.data, "cpu", store := MemoryStore()), [])
    run.memory = memory
    with pytest.raises(InputError, match=message):
        workload.execute(run)
    assert not store


def test_runs_compared_a_few_people_at_a_time_give_the_same_files(
    whole, in_pieces, tmp_path, monkeypatch, capsys
):
    runs = [read_run(run.output_dir) for run in (whole, in_pieces)]
    monkeypatch.setattr(Page, "write", lambda *_: None)
    for name, rows in (("at_once", 10**9), ("in_groups", 20_000)):
        monkeypatch.setattr(merging, "_ROWS_AT_ONCE", rows)
        publish_comparison(runs, ["refitted"], tmp_path / name)
    assert len(merging._groups(runs, [person.id for person in runs[0].info.patients])) == 3
    for file in ("metrics.csv", "comparison.csv"):
        assert len({(folder / file).read_text() for folder in tmp_path.iterdir()}) == 1
    points = len(whole.predictions) // 3
    assert capsys.readouterr().out.count(f"Compared on {points:,} shared points of 6") == 2
