"""Changing a search space by its keys, and writing one in Python."""

import json

import pytest
from optuna import distributions as optuna
from ray import tune

from bglp.api.functions import _model_configs
from bglp.config import configure
from bglp.config.spaces import plain_space
from bglp.engine.folder import flatten
from bglp.errors import InputError
from tests.tasks.direct import FORECASTING

GLU = "+experiment=glu_ensemble"


def space(*overrides, values=None):
    return configure([GLU, *overrides], values=values).config["search"]["space"]


def in_hydra(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{in_hydra(own)}" for key, own in value.items()) + "}"
    return f"[{','.join(map(in_hydra, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.parametrize("experiment", FORECASTING)
@pytest.mark.slow
def test_every_key_that_is_printed_can_be_set_by_its_path(experiment):
    chosen = [f"+experiment={experiment}", "output_dir=out"]
    wanted = configure([*chosen, "budget=paper"]).config
    present = flatten(configure(chosen).config)
    lines = [
        f"{key}={in_hydra(value)}"
        for key, value in flatten(wanted).items()
        if key in present and key not in ("experiment", "task", "output_dir", "budget")
    ]
    found = flatten(configure([*chosen, *lines]).config)
    assert found | {"budget": "paper"} == present | {
        k: v for k, v in flatten(wanted).items() if k in present
    }


def test_a_name_with_a_dot_or_a_budget_is_changed_by_its_path():
    found = space(
        "~search.space.preprocess.features",
        "+search.space.max_steps={choice:[60]}",
        "search.space.preprocess.inputs.choice=[[carbs]]",
        "+search.space.mlp.hidden.choice=[8,'${seed}']",
        "+search.space.learning_rate={low:1e-3,high:0.1}",
        "search.space.lags.most=1",
        "~search.space.combiner.when",
    )
    assert "preprocess.features" not in found and "preprocess" not in found
    assert found["max_steps"] == {"choice": [60]}
    assert found["preprocess.inputs"] == {"choice": [["carbs"]]}
    assert found["mlp.hidden"] == {"choice": [8, 0]}
    assert found["learning_rate"] == {"low": 0.001, "high": 0.1}
    assert found["lags"] == {"subset": [30, 60, 120], "most": 1}
    assert "when" not in found["combiner"]
    with pytest.raises(InputError, match=r"cannot remove search\.space\.mlp\.hidden"):
        space("~search.space.mlp.hidden")


def test_a_budgets_own_entry_a_portfolio_and_a_models_space_are_changed_by_their_paths():
    config = configure(
        [
            GLU,
            "search.space.lags.subset.quick=[45]",
            "search.portfolio.0.preprocess.features=[level]",
            "+models.a.learner=gru",
            "+models.a.search.preprocess.inputs.choice=[null,[bolus]]",
        ]
    ).config
    assert config["search"]["space"]["lags"]["subset"] == [45]
    assert config["search"]["portfolio"][0]["preprocess.features"] == ["level"]
    assert config["models"]["a"]["search"] == {"preprocess.inputs": {"choice": [None, ["bolus"]]}}


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ([8, 16], {"choice": [8, 16]}),
        (tune.choice(["a", "b"]), {"choice": ["a", "b"]}),
        (tune.uniform(0, 1), {"low": 0.0, "high": 1.0, "log": False}),
        (tune.loguniform(1e-4, 0.1), {"low": 1e-4, "high": 0.1, "log": True}),
        (tune.quniform(0, 1, 0.25), {"low": 0.0, "high": 1.0, "log": False, "step": 0.25}),
        (tune.randint(1, 4), {"low": 1, "high": 3, "log": False}),
        (tune.lograndint(1, 65), {"low": 1, "high": 64, "log": True}),
        (tune.qrandint(10, 64, 16), {"low": 16, "high": 64, "log": False, "step": 16}),
        (optuna.CategoricalDistribution([1, None]), {"choice": [1, None]}),
        (optuna.FloatDistribution(1, 9, log=True), {"low": 1.0, "high": 9.0, "log": True}),
        (optuna.IntDistribution(1, 4), {"low": 1, "high": 4, "log": False}),
        (
            optuna.IntDistribution(30, 90, step=15),
            {"low": 30, "high": 90, "log": False, "step": 15},
        ),
    ],
)
def test_a_space_may_be_written_as_tune_and_optuna_write_theirs(written, plain):
    [model] = _model_configs({"a": {"learner": "gru", "search": {"x": written}}}).values()
    assert json.dumps(model["search"]["x"]) == json.dumps(plain)


def test_the_runs_own_space_may_be_written_so_too():
    values = {"search.space.max_steps": tune.randint(5, 9), "search.space": {"depth": [0]}}
    found = space(values=values | {"search.space.lags.subset": [30]})
    assert found["max_steps"] == {"low": 5, "high": 8, "log": False}
    assert (found["depth"], found["lags"]["subset"]) == ({"choice": [0]}, [30])
    with pytest.raises(InputError, match=r"here\.x: of Tune's distributions, use choice"):
        plain_space({"x": tune.randn()}, "here")
