"""Own models, diverged members and devices, through a whole run."""

import json
import sys
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import torch

from bglp.engine.contract import Worker
from bglp.errors import InputError
from bglp.learners import Fitted, Learner, Lstm, OneByOne, Ridge, Transformer
from bglp.stacking.graph import Node
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.training.placement import place
from tests.tasks.direct import DirectRun, MemoryStore, execute, prepare, run_directly

RIDGE = ["+experiment=glu_ensemble", "stack=ridge", "lows.classify=false"]
RIDGE += ["dataset.people=2", "dataset.days=3"]
OWN = """
from sklearn.linear_model import Ridge
from {helper} import SHIFT

class Shifted(Ridge):
    def predict(self, x):
        return super().predict(x) + SHIFT
"""


class Diverging(OneByOne):
    def fit_one(self, problem):
        return Fitted({})

    def predict(self, state, inputs, device):
        return np.full((len(inputs), 1), np.nan, np.float32)


class Scripted(OneByOne):
    """Reports the learning curve that it is given."""

    curve: tuple[float, ...]
    patience: int | None = None

    def fit(self, problems, device):
        """A stacker has several models, and only the first has the curve."""
        return [Fitted({}, self.curve), *super().fit(problems[1:], device)]

    def fit_one(self, problem):
        return Fitted({})

    def predict(self, state, inputs, device):
        return np.zeros((len(inputs), 1), np.float32)


class Placed(Learner):
    """Forecasts 1 SD more when trained on a GPU."""

    prefers: str = "either"
    fails_with: str | None = None

    @property
    def preferred_device(self):
        return self.prefers

    def fit(self, problems, device):
        return [Fitted({"on_gpu": np.array([device == "cuda"])}) for _ in problems]

    def predict(self, state, inputs, device):
        if self.fails_with and device != "cpu":
            raise RuntimeError(self.fails_with)
        return np.zeros((len(inputs), 1), np.float32) + state["on_gpu"]


class ZerosOnTheCpu(torch.nn.Module):
    def __init__(self, outputs):
        super().__init__()
        self.layer = torch.nn.Linear(1, outputs)

    def forward(self, sequence):
        return self.layer(sequence[:, -1, :1] + torch.zeros(len(sequence), 1))


class DivergingOnRefit(OneByOne):
    def fit_one(self, problem):
        return Fitted({"level": np.float32([0 if problem.validation else np.nan])})

    def predict(self, state, inputs, device):
        return np.zeros((len(inputs), 1), np.float32) + state["level"]


def described(run):
    return json.loads((run.output_dir / "run.json").read_text())


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "test_learners", sys.modules[__name__])


def test_a_diverged_member_or_combiner_is_left_out_with_a_note(tmp_path):
    overrides = [
        "+learner.nan._target_=test_learners.Diverging",
        "+stack.members.nan={}",
        "+stack.combiners={both: {learner: mean}, only: {learner: mean, over: [nan]}}",
        "+stack.combiners.top={learner: nan, over: [ridge]}",
    ]
    run = run_directly(tmp_path, *RIDGE, *overrides, "search=none")
    assert list(run.records) == ["persistence", "ridge", "both"]
    assert run.records["both"].metrics["rmse_30"] == pytest.approx(
        run.records["ridge"].metrics["rmse_30"]
    )
    notes = [note for note in described(run)["notes"] if "diverged" in note]
    assert [note.split()[0] for note in notes] == ["nan", "top"]
    with pytest.raises(InputError, match="nan diverged"):
        run_directly(tmp_path, *RIDGE, *overrides[:2], "stack.members.ridge=null", "search=none")


def test_a_fit_that_diverges_short_of_nan_is_named_and_still_scored(tmp_path):
    learners = {
        "unstable": "curve: [0.6, 0.5, 6.1]",
        "overfitted": "curve: [0.6, 0.5, 5.9]",
        "recovered": "curve: [0.6, 900, 0.7]",
        "restored": "curve: [0.6, 0.5, 900], patience: 1",
        "negative": "curve: [-1, -2]",
    }
    # A stacker has no validation rows left to stop by.
    overrides = ["+stack.combiners.top={learner: restored, over: [ridge]}"]
    for name, settings in learners.items():
        overrides.append(f"+learner.{name}={{_target_: test_learners.Scripted, {settings}}}")
        overrides.append(f"+stack.members.{name}={{}}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = run_directly(tmp_path, *RIDGE, *overrides, "search=none")
    said = [str(warning.message) for warning in caught if "diverged" in str(warning.message)]
    assert {text.partition(":")[0]: "patience" in text for text in said} == {
        "a fit of unstable diverged": True,
        "a fit of top diverged": False,
    }
    assert {"unstable", "top"} <= run.records.keys()


def test_an_own_model_is_a_system_apart_and_is_refitted_after_an_edit(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_shifted.py").write_text(OWN.format(helper="own_shift"))
    own = ["+models.mine._target_=own_shifted.Shifted", "tuned.ensemble=true"]
    store, runs = MemoryStore(), []
    for shift in ("0", "10"):
        (tmp_path / "own_shift.py").write_text(f"SHIFT = {shift}")
        for module in ("own_shifted", "own_shift"):
            monkeypatch.delitem(sys.modules, module, raising=False)
        draws = [{"learners": "ridge", "lags": [30], "depth": 0}]
        runs.append(run_directly(tmp_path / shift, *RIDGE, *own, store=store, draws=draws))

    before, after = (run.records["mine"].metrics["validation_rmse_30"] for run in runs)
    assert after > 5 * before
    assert runs[0].records["mine"].model
    assert "mine" not in {node["name"] for node in described(runs[0])["winners"][0]["graph"]}
    with pytest.raises(InputError, match="--trust"):
        saved.load(tmp_path / "0" / "systems" / "mine")
    capsys.readouterr()
    saved.load(tmp_path / "0" / "systems" / "mine", trusted=True)
    assert "own_shift changed after this system was trained" in capsys.readouterr().out


def test_a_refit_that_diverges_gives_way_to_the_first_fit(tmp_path):
    with pytest.warns(UserWarning, match="the refit of mine diverged"):
        run = run_directly(
            tmp_path, *RIDGE, "+models.mine._target_=test_learners.DivergingOnRefit", "search=none"
        )
    assert np.isfinite(run.predictions.query("system == 'mine'")["y_pred"]).all()


@dataclass
class RunWithGpu(DirectRun):
    gpu: str = "cuda"
    forced: bool = False
    asked: list = field(default_factory=list)

    def device_for(self, preferred):
        return "gpu" if self.forced else preferred

    def map(self, function, jobs, label, device=None, size=None):
        wanted = [device(job) if device else "cpu" for job in jobs]
        self.asked += [(label, own) for own in wanted]
        workers = [replace(self.worker, device=self.gpu if w == "gpu" else "cpu") for w in wanted]
        return list(map(function, workers, jobs))


def with_gpu(folder, *overrides, **settings):
    workload = prepare(*RIDGE, "search=none", "horizons=[30]", *overrides)
    worker = Worker(workload.data, "cpu", MemoryStore())
    return workload, RunWithGpu(folder, worker, [], has_gpu=True, **settings)


@pytest.mark.parametrize("forced", [False, True])
def test_narrow_networks_in_c_stay_on_the_cpu_unless_a_setting_says_otherwise(tmp_path, forced):
    placement = place(with_gpu(tmp_path, forced=forced)[1], [])
    learners = [Ridge(), Lstm(hidden=128), Lstm(hidden=129), Transformer()]
    on_gpu = [placement.is_on_gpu(Node("", "", learner, 30)) for learner in learners]
    assert on_gpu == [False, forced, True, True]


def test_a_module_that_fails_on_another_device_gets_the_cpu_and_a_reason(tmp_path):
    workload, run = with_gpu(
        tmp_path, "+models.mine._target_=test_learners.ZerosOnTheCpu", gpu="meta"
    )
    with pytest.warns(
        UserWarning, match=r"mine trains on the CPU, since .* device .* torch\.zeros"
    ):
        execute(workload, run)
    assert [label for label, device in run.asked if device == "gpu"] == ["Trying the GPU"]
    assert "mine" in run.records


def test_a_fault_of_the_gpu_is_left_to_the_engine(tmp_path):
    model = "+models.mine={_target_: test_learners.Placed, fails_with: CUDA out of memory}"
    with pytest.raises(RuntimeError, match="out of memory"):
        execute(*with_gpu(tmp_path, model))


def test_each_learner_trains_where_it_prefers_and_says_so(tmp_path):
    members = ["+stack.members={large: {}, small: {}, broken: {}}"]
    settings = {"large": "prefers: either", "small": "prefers: cpu", "broken": "fails_with: no op"}
    members += [
        f"+learner.{k}={{_target_: test_learners.Placed, {v}}}" for k, v in settings.items()
    ]
    workload, run = with_gpu(tmp_path, *members)
    with pytest.warns(UserWarning, match="broken trains on the CPU"):
        execute(workload, run)

    assert [device for label, device in run.asked if label == "Members"] == [
        "cpu",
        "gpu",
        "cpu",
        "cpu",
    ]
    devices = {
        s["name"]: [b.split(":")[0] for b in s["backends"]] for s in described(run)["systems"]
    }
    assert devices == {
        "persistence": [],
        "ridge": ["cpu"],
        "large": ["cuda"],
        "small": ["cpu"],
        "broken": ["cpu"],
    }
    for name, on_gpu in (("large", True), ("small", False)):
        [[model]] = (
            saved.load(tmp_path / "systems" / name, trusted=True)
            .trainings[0]
            .trained.models.values()
        )
        assert model.state["on_gpu"] == on_gpu
