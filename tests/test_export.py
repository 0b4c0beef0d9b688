"""What `bglp export` writes trains a run's winners again, somewhere else."""

import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from bglp import export
from bglp.config import configure
from bglp.engine.contract import Worker
from bglp.errors import InputError
from bglp.tasks.forecast.inference import pretrained
from tests.cohorts import simulated_table
from tests.tasks.direct import DirectRun, MemoryStore, execute, run_directly

OWN = """
from sklearn.linear_model import Ridge

class Mine(Ridge):
    pass
"""
MINE = "+models.mine={_target_: MODULE.Mine, search: {alpha: {low: 1.0, high: 1e4}}}"
DRAWS = {
    "mine": [{"alpha": 1e4}, {"alpha": 1.234567890123, "preprocess.inputs": ["heart_rate"]}],
    "tuned": [{"learners": "mlp", "lags": [30, 120], "depth": 1}],
}


def finished(folder, monkeypatch, *overrides):
    """Run in a folder of its own, on people with an odd id, a level, a Low and a gap of days."""
    home = folder / "home"
    home.mkdir()
    (home / f"{folder.name}.py").write_text(OWN)
    table = simulated_table(["=1+1", "007"], days=6)
    table = table[~table["time"].dt.day.isin([2, 3, 4])].astype({"glucose": object})
    random = np.random.default_rng(0)
    table["heart_rate"] = np.where(random.random(len(table)) < 0.1, table.index % 70 + 50, np.nan)
    table.loc[table["glucose"].last_valid_index() - 9, "glucose"] = "Low"
    table.to_csv(home / "cohort.csv", index=False)
    (home / "people.csv").write_text("id,Age (years),sex\n=1+1,31.5,f\n007,60,\n")
    overrides += (f"people.path={home / 'people.csv'}", "people.inputs=[age_years,sex]")
    data = ["dataset=files", f"dataset.path={home / 'cohort.csv'}", "budget=smoke"]
    data.append(MINE.replace("MODULE", folder.name))
    settings = ["+experiment=best", *data, "preprocess.inputs=[heart_rate]", *overrides]
    with monkeypatch.context() as patch:
        patch.syspath_prepend(home)
        run = run_directly(home / "run", *settings, draws=DRAWS)
        config = configure([*settings, "tuned.fall_back=false"]).config
        (home / "run" / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        (home / f"{folder.name}.py").write_text("EDITED = 'after the run'")
        export.main([str(home / "run"), "--out", str(folder / "export")])
    del sys.modules[folder.name]
    return run


def trained_again(folder, monkeypatch, *overrides):
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    job = configure(overrides, config_file=folder / "config.yaml")
    workload = job.task.prepare(job.config["budget"], job.thinned, job.engine.search)
    run = DirectRun(folder, Worker(workload.data, "cpu", MemoryStore()), DRAWS)
    execute(workload, run)
    return run


@pytest.mark.parametrize("choice", ["tuned.ensemble=true", "split.folds=2"])
@pytest.mark.slow
def test_exported_winners_give_the_same_forecasts_with_no_search(
    tmp_path, monkeypatch, capsys, choice
):
    single = [] if "ensemble" in choice else ["tuned.ensemble=false"]
    first = finished(tmp_path, monkeypatch, choice, *single)
    assert str(tmp_path) not in (tmp_path / "export" / "config.yaml").read_text()
    (tmp_path / "home").rename(tmp_path / "gone")
    assert first.worker.data.start
    monkeypatch.setattr(pretrained, "folder", None)  # another release may ship other weights
    first.output_dir = tmp_path / "gone" / "run"

    again = trained_again(tmp_path / "export", monkeypatch)
    assert not again.trials
    assert {"mine", "tuned"} < set(first.predictions["system"])
    pd.testing.assert_frame_equal(again.predictions, first.predictions, rtol=0, atol=0)
    assert again.worker.data.timeline.fingerprint() == first.worker.data.timeline.fingerprint()
    with pytest.raises(InputError, match="keep the split that they were chosen on"):
        trained_again(tmp_path / "export", monkeypatch, f"split.folds={'null' if single else 2}")

    (module := tmp_path / "export" / f"{tmp_path.name}.py").write_text("THEIRS = 1")
    export.main([str(first.output_dir), "--out", str(tmp_path / "export")])
    assert f"{module} is left as it is" in capsys.readouterr().out
    assert module.read_text() == "THEIRS = 1"

    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "config.yaml").write_text("mine: 1")
    export.main([str(first.output_dir), "--out", str(tmp_path / "theirs")])
    assert (tmp_path / "theirs" / "config.yaml").read_text() == "mine: 1"
