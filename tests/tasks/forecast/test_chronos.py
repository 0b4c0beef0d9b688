"""Chronos as a learner. Only the slow tests need the extra, and download chronos-bolt-tiny."""

import json
import shutil
from unittest.mock import patch

import numpy as np
import pytest
import safetensors.numpy

import bglp
from bglp.errors import InputError
from bglp.evaluate.options import Scoring
from bglp.learners import Chronos, chronos
from bglp.tasks.forecast.report.doubts import doubts_of
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.stored import read_run
from tests.tasks.direct import MemoryStore, run_directly

TINY = "amazon/chronos-bolt-tiny"
BOLT = {
    "chronos_pipeline_class": "ChronosBoltPipeline",
    "chronos_config": {"quantiles": [0.1, 0.5]},
}


def test_without_the_extra_one_line_says_what_to_install():
    with (
        patch.dict("sys.modules", {"chronos": None}),
        pytest.raises(InputError, match="install bglp's 'chronos' extra"),
    ):
        Chronos().check_installed()


@pytest.mark.parametrize(
    ("config", "files", "said"),
    [
        (BOLT, ["pytorch_model.bin"], "has no model.safetensors"),
        ({"model_type": "t5"}, ["model.safetensors"], "not that of a Chronos-2 or a Chronos-Bolt"),
        (BOLT | {"auto_map": {}}, ["model.safetensors"], "has auto_map, which can load further"),
        (BOLT, ["model.safetensors", "adapter_config.json"], "has adapter_config.json"),
        (BOLT, ["model.safetensors"], "gives quantiles only from 0.1 to 0.5"),
    ],
)
def test_a_folder_that_cannot_serve_is_refused(config, files, said, tmp_path):
    (tmp_path / "config.json").write_text(json.dumps(config))
    for name in files:
        (tmp_path / name).touch()
    with patch.object(chronos, "find_spec"), pytest.raises(InputError, match=said):
        Chronos(model=str(tmp_path)).with_quantiles((0.5, 0.9)).check_installed()


def run(folder, cohort, model, *more, store=None):
    return run_directly(
        folder,
        *("+experiment=rivals", "dataset=files", f"dataset.path={cohort}", "budget=smoke"),
        *("split=last_days", "split.test_days=1", "scoring.every_min=60", "lows.classify=false"),
        *("validation_windows=100", "quantiles=[0.1,0.9]", f"learner.chronos.model={model}"),
        *("learner.chronos.history_days=0.5", *more),
        store=store,
    )


@pytest.mark.slow
def test_it_forecasts_as_its_makers_pipeline_does_from_the_readings_so_far(
    cohort, readings, tmp_path
):
    import torch
    from chronos import BaseChronosPipeline

    as_a_member = "+stack.members={chronos: {}, linear: {}}", "+stack.combiners.mean={}"
    made = run(tmp_path, cohort, TINY, "+models.alone.learner=chronos", *as_a_member)
    rows = made.predictions.query("system == 'alone' and horizon_min == 60 and patient == 'b'")
    own = readings.query("patient == 'b'").dropna(subset="glucose")
    series = own.set_index(own["time"].dt.round("5min"))["glucose"].asfreq("5min")
    pipeline = BaseChronosPipeline.from_pretrained(Chronos(model=TINY).weights().folder)
    assert len(rows) > 10
    for row in rows.to_dict("records"):
        history = torch.tensor(series[: row["origin"]].iloc[-144:].to_numpy())
        expected = pipeline.predict_quantiles(history, 12, [0.1, 0.5, 0.9])[0][0, -1].sort()[0]
        assert [row["q0.1"], row["y_pred"], row["q0.9"]] == pytest.approx(expected, abs=0.01)

    recent = readings.query("patient == 'b'").tail(200)
    again = bglp.load(tmp_path).predict(recent, "mean")
    late = made.predictions.query("patient == 'b' and origin > @recent.time.iloc[165]")
    both = late.query("system == 'mean'").merge(again, on=["origin", "horizon_min"])
    assert len(both) > 2
    np.testing.assert_allclose(both["y_pred_x"], both["y_pred_y"], atol=0.01)

    info = read_run(tmp_path).info
    outcome = assess(made.predictions, info, Scoring(), [one.name for one in info.systems], [])
    [doubt] = [text for text in doubts_of(outcome) if "cannot know" in text]
    assert f"what {TINY} was trained on" in doubt
    assert "flatter chronos, mean and alone" in doubt


@pytest.mark.slow
def test_other_weights_in_the_same_folder_are_another_model(cohort, readings, tmp_path):
    folder, store = (
        shutil.copytree(Chronos(model=TINY).weights().folder, tmp_path / "m"),
        MemoryStore(),
    )
    entry = "+models.chronos.learner=chronos"
    first = run(tmp_path / "first", cohort, folder, entry, store=store)

    tensors = safetensors.numpy.load_file(folder / "model.safetensors")
    tensors["output_patch_embedding.output_layer.bias"] += 1
    safetensors.numpy.save_file(tensors, folder / "model.safetensors", {"format": "pt"})
    second = run(tmp_path / "second", cohort, folder, entry, store=store)
    scores = [one.records["chronos"].metrics["validation_rmse_30"] for one in (first, second)]
    assert not np.isclose(*scores, rtol=0.05)
    with pytest.raises(InputError, match="no longer holds the weights"):
        bglp.load(tmp_path / "first").predict(readings, "chronos")

    (folder / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(InputError, match="cannot be loaded"):
        run(tmp_path / "third", cohort, folder, entry)
