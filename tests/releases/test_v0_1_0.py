import json
import pkgutil

import mlflow
import pandas as pd
import pytest

from bglp import compare, predict
from bglp.data.datasets import Files
from bglp.tasks.forecast.inference import saved
from tests.releases.stored import RELEASE, RUN_ID, working_folder
from tests.tasks.direct import assert_reproduces, read_forecasts, run_directly

COHORT = RELEASE / "simulated.csv"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return working_folder(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def then(study):
    return pd.read_parquet(study / "run" / "predictions.parquet")


@pytest.mark.parametrize("system", ["everything", "mine"])
def test_every_kind_of_network_and_combiner_forecasts_what_it_did(system, monkeypatch):
    monkeypatch.syspath_prepend(RELEASE)
    folder, cohort = RELEASE / "systems" / system, Files(path=COHORT).load()
    expected = read_forecasts(folder / "predictions.csv")
    expected["origin"] = pd.to_datetime(expected["origin"])
    names = json.loads((folder / "system.json").read_text())["trainings"][0]["systems"]
    assert set(names) == set(expected["system"])
    for name in names:
        forecasts = saved.load(folder, name, trusted=True).forecast(cohort)
        assert_reproduces(expected, name, forecasts)


def test_the_learners_of_its_manual_still_train(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(RELEASE)
    overrides = ["+experiment=mine", "budget=smoke", "dataset=files", f"dataset.path={COHORT}"]
    run = run_directly(tmp_path, *overrides, config_dirs=[RELEASE / "my_conf"])
    rmse = {name: record.metrics["rmse_30"] for name, record in run.records.items()}
    assert max(rmse["gated"], rmse["random_features"], rmse["together"]) < rmse["persistence"]


def test_a_run_forecasts_by_its_folder_and_by_its_id(study, then, monkeypatch):
    monkeypatch.chdir(study)
    for run in ("run", RUN_ID):
        predict.main([run, "simulated.csv", "--out", "forecasts.csv"])
        assert_reproduces(then, "tuned", read_forecasts(study / "forecasts.csv"))


def test_a_run_can_be_compared(study, tmp_path):
    compare.main([str(study / "run"), "--out", str(tmp_path / "again")])
    keys = ["patient", "system", "seed", "horizon_min", "metric"]
    before, after = (
        read_forecasts(folder / "metrics.csv").query("metric == 'rmse'").set_index(keys)["value"]
        for folder in (study / "run", tmp_path / "again")
    )
    pd.testing.assert_series_equal(before.sort_index(), after.sort_index())


def test_an_mlflow_model_still_serves(study, then):
    [model] = study.glob("mlruns/artifacts/*/artifacts/model/data/tuned")
    request = pd.read_csv(COHORT, dtype={"patient": str})
    assert_reproduces(then, "tuned", mlflow.pyfunc.load_model(model.parents[1]).predict(request))


def test_every_class_that_its_configs_named_is_where_it_was():
    """Saved configs and logged models hold these paths."""
    datasets = ("Demo", "Files", "Hall2018", "Ohio", "Shanghai", "T1dUom")
    tasks = ("forecast.task.Forecast", "risk.task.RiskTask", "spectra.task.SpectraTask")
    tables = [
        f"{task}.datasets.{name}" for task in ("risk", "spectra") for name in ("Demo", "File")
    ]
    paths = [f"data.datasets.{name}" for name in datasets]
    paths += [f"tasks.{name}" for name in (*tasks, *tables, "forecast.serving._load_pyfunc")]
    assert all(callable(pkgutil.resolve_name(f"bglp.{path}")) for path in paths)
