import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from bglp.config import configure
from bglp.data.datasets import Demo
from bglp.evaluate.options import Scoring
from bglp.files import read_csv
from bglp.predict import forecast
from bglp.tasks.forecast.external import validation
from bglp.tasks.forecast.inference.predicting import Request
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.report import publish
from bglp.tasks.forecast.report.answer import answer
from bglp.tasks.forecast.report.entrants import chosen_member
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.reliance import reliance_section
from bglp.tasks.forecast.report.systems import systems_section
from tests.tasks.direct import DirectRun
from tests.tasks.forecast.report.runs import (
    AWKWARD_IDS,
    blocks_of,
    make_run,
    make_trials,
    run_with_errors,
    trials_of,
)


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


@pytest.mark.parametrize("said", ["simulated", "coming carbs for stack"])
def test_whatever_can_be_taken_from_the_page_says_what_it_rests_on(published, said):
    files = [*published.glob("figures/*"), *published.glob("tables/*"), published / "summary.md"]
    assert {path.suffix for path in files} == {".svg", ".pdf", ".csv", ".tex", ".md"}
    for path in files:
        assert said.replace(" ", "") in "".join(text_of(path).lower().split()), path
    page = (published / "report.html").read_text("utf-8").lower()
    captions = re.findall(r'class="number-of">.*', page)
    assert len(captions) == (len(files) - 1) / 2
    assert all(said in caption for caption in captions)


def text_of(path):
    if path.suffix == ".svg":
        return "".join(ElementTree.parse(path).getroot().itertext())
    if path.suffix != ".pdf":
        return path.read_text("utf-8")
    if not shutil.which("pdftotext"):
        pytest.skip("no pdftotext on PATH")
    return subprocess.check_output(["pdftotext", "-raw", path, "-"], encoding="utf-8")


def test_the_scores_say_that_they_rest_on_announced_inputs(published):
    for name in ("metrics.csv", "comparison.csv"):
        assert set(pd.read_csv(published / name)["announced_inputs"]) == {"coming carbs for stack"}


def test_the_summary_holds_the_answer_and_the_leaderboard(published):
    lines = (published / "summary.md").read_text("utf-8").splitlines()
    assert lines[0] == "**made_up on waves**"
    assert any(line.startswith("On 8 simulated patients, stack has the lowest") for line in lines)
    assert [line.split()[1] for line in lines if line.startswith("|")][2:] == [
        *("stack", "member_1", "member_0", "persistence")
    ]


def test_one_diverged_system_flattens_no_figure(pages, tmp_path):
    predictions, info = make_run(list("abcdef"), 3, (30,), (0,), 50)
    predictions.loc[predictions["system"] == "member_1", "y_pred"] *= 1e12
    trials = make_trials()
    trials.loc[0, "score"] = 1e12
    publish(predictions, trials, info, Scoring(), tmp_path)
    plots = {
        x.name: x
        for s in (*pages[0].sections, *pages[0].folded)
        for x in s.blocks
        if hasattr(x, "draw")
    }
    for name in (
        "differences",
        "patients",
        "error_breakdown",
        "members",
        "search_progress",
        "search_effects",
    ):
        plots[name].draw(figure := Figure())
        assert np.abs(figure.axes[0].axis()).max() < 100, name
        assert "Left out, as far off the scale" in plots[name].caption
    assert re.fullmatch(r"1.\de\+14 ± \S+", blocks_of(pages[0])["leaderboard"].rows()[-1][1])


def test_a_run_without_a_paper_departs_from_none(pages, tmp_path):
    thinned = [("training_windows", "500", "null"), ("patience", "null", "10")]
    predictions, info = make_run(["a"], 0, (30,), (0,), 2, thinned=thinned)
    publish(predictions, pd.DataFrame(), info, Scoring(), tmp_path)
    [budget] = [section for section in pages[0].folded if section.title.startswith("Budget")]
    assert "paper" not in repr(budget).lower()
    assert budget.blocks[1].rows() == [
        ("training_windows", "500", "no limit"),
        ("patience", "none", "10"),
    ]


def test_the_search_says_what_its_score_is(published):
    said = "its RMSE as a mean over people and over the horizons of 30 and 60 minutes"
    assert said in (published / "report.html").read_text("utf-8")


def test_the_methods_follow_the_runs_config(pages, tmp_path):
    overrides = ["+experiment=best", "split.validation_share=0.3", "preprocess.gaps=hold"]
    config = configure([*overrides, "training_windows=1234", "search.prune=false"]).config
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    mine = {"test": 16, "before": 17, "made_of": "gru at 60 min", "inputs": ("carbs",)}
    predictions, info = run_with_errors({"mine": mine}, horizons=(30, 60))
    publish(predictions, trials_of(mine=[1, 2, 3]), info, Scoring(), tmp_path)
    methods = (tmp_path / "methods.txt").read_text("utf-8")
    for said in (
        "30 and 60 minutes ahead for 10 patients of waves",
        "The test data were the last day of each person. Of the rest, 30% was kept for validation.",
        "gaps were filled with the last reading",
        "with mine. Of these, mine was gru at 60 min. Besides glucose, mine saw carbs.",
        "at most 1,234 evenly spaced windows",
        "The trials in a fold numbered 3 for mine. Before the test, mine was refitted",
    ):
        assert said in methods


def test_a_validation_of_the_pretrained_forecaster_reads_whole(pages, tmp_path, capsys):
    cohort = Demo(people=1, days=3).load()
    workload, _ = validation.prepare(SystemSource.of("pretrained"), cohort, ())
    workload.execute(DirectRun(tmp_path, None, []))
    assert pages[0].title.startswith("Validation of pretrained on")
    sections = {section.title: section.blocks for section in pages[0].folded if section.blocks}
    assert sections["Intervals"][0].startswith("The intervals aim to hold")
    assert not [title for title in sections if "Budget" in title]
    assert "pretraining" not in capsys.readouterr().out

    forecast(SystemSource.of("pretrained"), None, cohort, Request())
    assert "trained on" not in capsys.readouterr().out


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
