import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bglp.evaluate.options import Scoring
from bglp.files import read_csv
from bglp.tasks.forecast.report import publish
from bglp.tasks.forecast.report.answer import answer
from bglp.tasks.forecast.report.entrants import chosen_member
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.reliance import reliance_section
from bglp.tasks.forecast.report.systems import systems_section
from tests.tasks.forecast.report.runs import AWKWARD_IDS, make_run, make_trials


def patient_rmse(predictions):
    """By horizon, system and patient, with the seeds averaged."""
    squared = (predictions["y_pred"].astype(float) - predictions["y_true"]) ** 2
    keys = [predictions[key] for key in ("horizon_min", "system", "patient", "seed")]
    return np.sqrt(squared.groupby(keys).mean()).groupby(level=[0, 1, 2]).mean()


def test_the_leaderboard_is_the_mean_of_each_patients_rmse(published):
    expected = patient_rmse(make_run()[0])[60].groupby("system").mean().sort_values()
    board = read_csv(published / "tables" / "leaderboard.csv", ["System"])
    assert board["System"].tolist() == list(expected.index)
    assert board["RMSE 60 min"].tolist() == pytest.approx(expected.tolist())
    skill = 100 * (1 - expected / expected["persistence"])
    assert board["Skill 60 min (%)"].tolist() == pytest.approx(skill.tolist())


def test_comparison_csv_tests_the_patients(published):
    table = patient_rmse(make_run()[0])[30].unstack("system")
    tests = pd.read_csv(published / "comparison.csv").query("metric == 'rmse' & horizon_min == 30")
    assert list(tests)[:8] == [
        *("metric", "horizon_min", "test", "system_a", "system_b"),
        *("statistic", "p_value", "p_adjusted"),
    ]
    assert tests["test"].value_counts().to_dict() == {"wilcoxon": 6, "nemenyi": 6, "friedman": 1}
    assert tests["p_value"].iloc[0] == pytest.approx(stats.friedmanchisquare(*table.T.values)[1])


def test_awkward_ids_stay_the_same_text_in_every_file(published):
    metrics = read_csv(published / "metrics.csv", ["patient"])
    assert set(metrics["patient"]) == set(AWKWARD_IDS)
    for name in ("patients_30", "data"):
        table = read_csv(published / "tables" / f"{name}.csv", ["Patient"])
        assert tuple(table["Patient"]) == AWKWARD_IDS
    for path in published.rglob("*.csv"):
        assert not re.search(r'(^|,)"?=', path.read_text("utf-8"), re.MULTILINE), path

    latex = (published / "tables" / "patients_30.tex").read_text("utf-8")
    assert r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} &" in latex
    assert r"\$\textbackslash{}frac\{a\$ 5\%\_\& &" in latex


def test_whatever_can_be_taken_from_the_page_says_it_is_simulated(published):
    files = [*published.glob("figures/*"), *published.glob("tables/*")]
    assert {path.suffix for path in files} == {".svg", ".pdf", ".csv", ".tex"}
    for path in (path for path in files if path.suffix != ".pdf"):
        text = path.read_text("utf-8")
        if path.suffix == ".svg":
            text = "".join(ElementTree.fromstring(text).itertext())
        assert "simulated" in text.lower(), path


def test_the_terminal_shows_skill_and_the_answer(tmp_path, capsys):
    predictions, info = make_run(("a", "b"), 1, horizons=(30,), seeds=(0,), simulated=False)
    errors = predictions["system"].map({"persistence": 20, "member_0": 25, "stack": 15})
    predictions = predictions.assign(y_true=120.0, y_pred=120 + errors.astype(float))
    predictions["y_smoothed"] = 144.0
    returned = publish(predictions, pd.DataFrame(), info, Scoring(), tmp_path)

    printed = capsys.readouterr().out
    assert [line.split() for line in printed.splitlines() if line.strip().endswith("%")] == [
        ["stack", "15.00", "25.0%"],
        ["persistence", "20.00", "0.0%"],
        ["member_0", "25.00", "-25.0%"],
    ]
    assert re.search(r"stack +9.00\s+persistence +4.00\s+member_0 +1.00", printed)
    assert "It beats persistence for 2 of 2 patients. There are too few patients" in printed
    assert "python -m bglp.fetch seg" in printed
    assert "simulated" not in printed.lower()
    assert pd.read_csv(tmp_path / "comparison.csv")["p_value"].isna().all()
    assert len(returned) == len(pd.read_csv(tmp_path / "metrics.csv"))


def test_one_point_of_one_baseline_is_enough(tmp_path):
    predictions, info = make_run(("a",), horizons=(30,), seeds=(0,), graph=(), winners=())
    info = info.model_copy(update={"systems": info.systems[:1]})
    publish(predictions[:1], make_trials().query("status == 'failed'"), info, Scoring(), tmp_path)
    assert "On 1 simulated patient, no system" in (tmp_path / "report.html").read_text("utf-8")


def test_a_patient_may_lack_a_horizon(real_data, tmp_path):
    predictions, info = make_run(list("abcde"), 0, seeds=(0,), points=60, diabetes_type=None)
    predictions = predictions.query("patient == 'a' | horizon_min == 30")
    scoring = Scoring(seg_table=real_data / "tables" / "RiskPairData.rda")
    publish(predictions, pd.DataFrame(), info, scoring, tmp_path)

    tests = pd.read_csv(tmp_path / "comparison.csv").query("metric == 'seg_risk'")
    assert tests.groupby("horizon_min")["patients"].max().to_dict() == {30: 5, 60: 1}
    grids = (tmp_path / "figures" / "error_grids_60.svg").read_text("utf-8")
    assert all(title in grids for title in ("Parkes, type 1", "Parkes, type 2", "Surveillance"))


@pytest.mark.parametrize(
    "said",
    [
        "Gaps are bridged by a line.",
        ">epochs</td><td>1</td><td>100</td>",
        "Of the readings scored, 24 were given only as Low or High",
        ">cpu, C</td><td>stack, member_0, member_1</td>",
        "The &lt;b&gt;kernel&lt;/b&gt; did not compile.",
        "At 30 minutes, stack relies on carbs (+1.5 mg/dL).",
        "For stack, adding 2 U of insulin raises the forecast, which is the wrong way (+3.0 mg/dL",
        "At 60 minutes it catches 100% of",
    ],
)
def test_the_page_says_it_once(published, said):
    assert (published / "report.html").read_text("utf-8").count(said) == 1


@pytest.mark.parametrize(
    ("kind", "change", "share", "said"),
    [
        ("bolus", -4, 0.95, "insulin lowers the forecast, which is the right way"),
        ("bolus", -4, 0.6, "insulin lowers the forecast on average, but often does not"),
        ("bolus", -0.1, 1, "insulin hardly moves the forecast, though it should lower it"),
        ("carbs", 9, 1, "carbs raises the forecast, which is the right way"),
        ("carbs", -9, 0, "carbs lowers the forecast, which is the wrong way"),
    ],
)
def test_a_response_is_judged_plainly(kind, change, share, said):
    response = {"system": "stack", "horizon_min": 30, "input": kind, "amount": 2}
    response |= {"mean_change": change, "share_expected": share}
    predictions, info = make_run(["a"], 0, (30,), (0,), 2, responses=[response])
    outcome = assess(predictions, info, Scoring(), ["persistence", "stack"], [])
    assert said in reliance_section(outcome).blocks[0]


def test_without_validation_scores_nothing_is_said_of_them():
    predictions, info = make_run(["a"], 2, (30,), (0,), 2)
    systems = [system.model_copy(update={"validation_rmse": {}}) for system in info.systems]
    info = info.model_copy(update={"systems": systems})
    outcome = assess(predictions, info, Scoring(), ["persistence", "member_1"], chosen_member(info))
    assert "validation" not in answer(outcome)
    assert "members" not in [block.name for block in systems_section(outcome).blocks]
