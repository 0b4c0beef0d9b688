"""The commands of docs/studies.md, on a small cohort."""

import importlib
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import bglp
from tests.cohorts import simulated_table

GUIDE = (Path(__file__).parents[1] / "docs" / "studies.md").read_text(encoding="utf-8")
COMMANDS = [
    shlex.split(x) for x in re.findall(r"^bglp .*", GUIDE.replace("\\\n", ""), re.MULTILINE)
]
SMALL = ["budget=smoke", "horizons=[30]", "lows.classify=false"]


@pytest.mark.slow
def test_the_guides_commands(tmp_path, monkeypatch):
    from bglp.engine.cluster.start import ray_session
    from bglp.engine.options import ClusterOptions

    monkeypatch.chdir(tmp_path)
    (tmp_path / "exports").mkdir()
    ids = [f"p{number}" for number in range(6)]
    simulated_table(ids, days=4).to_csv("exports/cohort.csv", index=False)
    people = pd.DataFrame({"Patient": ids, "Sex": ["f"] * 5 + ["m"], "Age": range(20, 80, 10)})
    people.to_csv("people.csv", index=False)
    with ray_session(ClusterOptions()):  # one Ray for all eight runs
        for _, verb, *arguments in COMMANDS:
            small = SMALL if verb == "tune" else []
            importlib.import_module(f"bglp.{verb}").main([*small, *arguments])

    def figures(folder):
        return {path.stem for path in (tmp_path / "outputs" / folder / "figures").glob("*.svg")}

    run = bglp.load("outputs/people")
    assert set(run.subgroups["group"]) == {"f", "m", "under 40", "40 and over"}
    assert "subgroups_30" in figures("people") & figures("groups")
    tests = pd.read_csv("outputs/ablation/comparison/comparison.csv").query("metric == 'rmse'")
    assert tests["system_a"].tolist() == ["trees (no_carbs)", "trees (no_insulin)"]
    assert set(tests["system_b"]) == {"trees (all)"} and tests["difference"].all()
    assert "reference" in figures("ablation/comparison") & figures("two_arms")
    assert "sweep" in figures("curve/comparison")
    assert "drift" in figures("drift")
    blocks = bglp.load("outputs/drift").predictions.query("system == 'trees'")
    is_same = (blocks["y_pred"] == blocks["y_trained_once"]).groupby(blocks["block"]).all()
    assert is_same.to_dict() == {1: True, 2: False}

    others = simulated_table(ids, days=2).assign(glucose=lambda table: table["glucose"] * 1.1)
    external = run.validate(others, output_dir="outputs/external", people=people, groups="sex")
    assert set(external.subgroups["group"]) == {"f", "m"}
