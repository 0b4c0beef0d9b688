"""A saved system notices when the user's code no longer computes what it did."""

import json
import sys

import pytest

from bglp.data.datasets import Files
from bglp.errors import InputError
from bglp.tasks.forecast.inference import saved
from tests.releases.stored import RELEASE, RELEASE_2, working_folder


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return working_folder(tmp_path_factory.mktemp("study"), RELEASE_2) / "finished" / "systems"


@pytest.fixture
def system(released, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(RELEASE_2)
    saved.save(saved.load(released / "net", trusted=True), tmp_path)
    return tmp_path


def test_a_change_that_no_file_shows_is_named_with_its_size(system, monkeypatch, capsys):
    (node,) = json.loads((system / saved.MANIFEST).read_text())["nodes"]
    assert len(node["sample"]) == 8
    forecaster = saved.load(system, trusted=True)
    assert not capsys.readouterr().out

    ((model,),) = forecaster.trainings[0].trained.models.values()
    net = sys.modules["released_models"].Net
    forward, shift = net.forward, 5 / model.scalers.targets.spread.item()
    monkeypatch.setattr(net, "forward", lambda self, sequence: forward(self, sequence) + shift)
    saved.load(system, trusted=True)
    said = capsys.readouterr().out
    assert "net has changed since it was trained" in said
    assert "up to 5.0 mg/dL" in said


def test_an_exit_while_forecasting_is_an_error(system, monkeypatch):
    forecaster = saved.load(system, trusted=True)
    monkeypatch.setattr("released_models.Net.forward", lambda self, sequence: sys.exit(0))
    message = r"net failed to forecast: it called sys\.exit\(0\), at .*test_samples\.py"
    with pytest.raises(InputError, match=message):
        saved.load(system, trusted=True)
    with pytest.raises(InputError, match=message):
        forecaster.forecast(Files(path=RELEASE / "simulated.csv").load())
