"""Every command says when readings are too smooth, or cannot be checked against the training."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest

from bglp import describe, predict
from bglp.data.reading.frames import from_frame
from bglp.tasks.forecast.external import validation as external
from bglp.tasks.forecast.inference.source import SystemSource
from tests.cohorts import simulated_table
from tests.tasks.direct import DirectRun, run_directly, score_without_a_report

SAID = "The readings of b are too smooth for a sensor"
QUICK = ["+experiment=best", "stack=ridge", "stack.lags=[30]", "search=none", "horizons=[30]"]
QUICK += ["start_from.path=null", "lows.classify=false", "split.test_days=1", "dataset=files"]


@pytest.fixture(scope="module")
def table():
    table = simulated_table(["a", "b"], days=4).dropna(subset="glucose")
    mean = table["glucose"].rolling(5, center=True, min_periods=1).mean()
    return table.assign(glucose=table["glucose"].where(table["patient"] == "a", mean))


@pytest.fixture(scope="module")
def path(home, table):
    table.to_csv(home / "cohort.csv", index=False)
    return str(home / "cohort.csv")


@pytest.fixture(scope="module")
def run(home, path):
    return run_directly(home / "run", *QUICK, f"dataset.path={path}")


def validation(source, table):
    """The table of forecasts, and what run.json will hold."""
    workload, _ = external.prepare(SystemSource.of(source), from_frame(table), ())
    with TemporaryDirectory() as folder:
        run = DirectRun(Path(folder, "validation"), None, [])
        with patch.object(external, "publish_validation", score_without_a_report):
            workload.execute(run)
        return run.predictions, json.loads((run.output_dir / "run.json").read_text())


def test_describe_and_predict_say_that_readings_are_too_smooth(path, capsys):
    describe.main([path])
    predict.main(["pretrained", path])
    assert capsys.readouterr().out.count(f"warning: {SAID}") == 2


def test_a_run_and_a_validation_say_so_too(run, table):
    described = json.loads((run.output_dir / "run.json").read_text())
    for info in (described, validation("pretrained", table)[1]):
        assert [caution[: len(SAID)] for caution in info.get("cautions", ())] == [SAID]


@pytest.mark.parametrize("minutes", [10, 30])
def test_a_thinned_copy_is_scored_only_on_its_test_period(run, table, minutes):
    copy = table[(table["patient"] == "a") & (table["time"].dt.minute % minutes < 5)]
    forecasts, info = validation(run.output_dir, copy.assign(patient="x"))
    assert forecasts["origin"].min() >= run.predictions["origin"].min()
    assert not info["cautions"]


def test_a_validation_says_whom_it_could_not_have_recognised(run, table, monkeypatch):
    monkeypatch.setattr("bglp.data.recognition._STRIDES_MIN", (15,))
    copy = table[(table["patient"] == "a") & (table["time"].dt.minute % 10 < 5)]
    [caution] = validation(run.output_dir, copy)[1]["cautions"]
    assert caution.startswith("The readings of a are too far apart to tell")
