import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import bglp
from bglp import predict
from bglp.data.reading.frames import from_frame
from bglp.engine.contract import Worker
from bglp.errors import InputError
from bglp.prepare.nights import PersonNights
from bglp.tasks.forecast.external import validation as external
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.report.night import night_remarks, night_section
from bglp.tasks.forecast.run_info import RunInfo
from bglp.tasks.forecast.training.night_warning import fit_nights, night_of
from tests.cohorts import simulated_table
from tests.tasks.direct import DirectRun, prepare, run_directly, score_without_a_report

RIDGE = ["+experiment=glu_ensemble", "stack=ridge", "search=none", "budget=smoke", "horizons=[30]"]
NIGHT = ["lows.classify=false", "lows.bedtime_hour=22.5", "scoring.low_below=110"]
LAST_DAYS = ["split=last_days", "split.test_days=4"]


@pytest.fixture(scope="module")
def table():
    return simulated_table(["007", "b", "c"], days=16)


@pytest.fixture(scope="module")
def settings(home, table):
    table.to_csv(home / "cohort.csv", index=False)
    return [*RIDGE, *NIGHT, "dataset=files", f"dataset.path={home / 'cohort.csv'}"]


@pytest.fixture(scope="module")
def run(home, settings):
    with patch.object(DirectRun, "record", lambda run, _, headline: run.records.update(headline)):
        return run_directly(home / "run", *settings, *LAST_DAYS)


def nights_in(folder):
    return pd.read_csv(folder / "nights.csv", dtype={"patient": str}, parse_dates=["night"])


def info_in(folder):
    return RunInfo(**json.loads((folder / "run.json").read_text())).night


def fitted(plan, **changes):
    plan = replace(plan, timeline=replace(plan.timeline, **changes))
    return fit_nights(Worker(plan, "cpu", None), plan.folds[-1:])[plan.folds[-1].name].risk


def test_the_test_nights_are_written_scored_and_recorded(run, table):
    nights, info = nights_in(run.output_dir), info_in(run.output_dir)
    assert list(nights) == ["patient", "night", "p_low", "had_low"]
    assert set(nights["night"].dt.strftime("%H:%M")) == {"22:30"}
    assert nights["night"].min() > table["time"].max() - pd.Timedelta(days=4)
    assert (info.nights, info.lows) == (len(nights), nights["had_low"].sum())
    auc = roc_auc_score(nights["had_low"], nights["p_low"])
    assert info.scores["p_low"]["auc"] == run.records["night/p_low/auc"] == pytest.approx(auc)
    alert = nights["p_low"] >= info.folds[0].threshold
    assert info.scores["p_low"]["sensitivity"] == pytest.approx(alert[nights["had_low"]].mean())


@pytest.mark.parametrize("seed", range(6))
def test_nothing_after_bedtime_changes_p_low(run, table, seed):
    random = np.random.default_rng(seed)
    night = nights_in(run.output_dir).sample(random_state=seed).iloc[0]
    rows = table[table["patient"] == night["patient"]].copy()
    before = night["night"] - rows["time"]
    if seed % 2:  # the last reading is then older than bedtime
        rows = rows[before.abs() > pd.Timedelta(minutes=3)]
    later = rows["time"] > night["night"] + pd.Timedelta(minutes=2.5)
    changed = rows.copy()
    for column, scale in (("glucose", 80), ("carbs", 40), ("bolus", 5)):
        changed.loc[later, column] = (scale * random.uniform(0.6, 2, later.sum())).round(1)
    delayed = changed.assign(time=changed["time"].mask(later, changed["time"] + pd.Timedelta("9D")))
    system = saved.load(run.output_dir / "systems" / "ridge")
    chances = [
        system.nights(from_frame(own).people[0], None).set_index("night")["p_low"]
        for own in (rows, rows[~later], delayed, changed)
    ]
    for other in chances[1:]:
        np.testing.assert_allclose(other[: night["night"]], chances[0][: night["night"]], rtol=1e-6)
    assert not chances[-1].equals(chances[0])


@pytest.mark.parametrize(
    "split",
    [
        ["interval=15", *LAST_DAYS],
        ["split=rolling", LAST_DAYS[1], "split.retrain_days=2"],
        ["split.folds=3"],
    ],
)
def test_no_night_reaches_into_a_later_period(settings, split):
    plan = prepare(*settings, *split).data
    fold = plan.folds[-1]

    def with_lows_in(*parts):
        glucose = plan.timeline.glucose.copy()
        for span in (span for part in parts for span in part.values()):
            glucose[span] = np.minimum(glucose[span], 45)
        return glucose

    first = fitted(plan)
    np.testing.assert_equal(
        fitted(plan, glucose=with_lows_in(fold.test)).to_arrays(), first.to_arrays()
    )
    starts = {p: slice(own.start, own.start + 30) for p, own in fold.validation.items()}
    other = fitted(plan, glucose=with_lows_in(starts))
    np.testing.assert_equal((other.trees, other.network), (first.trees, first.network))
    assert other.threshold != first.threshold


@pytest.mark.parametrize("hold_signs", [False, True])
def test_doses_count_unless_their_signs_are_held(run, hold_signs):
    plan = run.worker.data
    plan = replace(plan, preprocess=plan.preprocess.model_copy(update={"hold_signs": hold_signs}))
    risk, chances = fitted(plan), []
    for hidden in ((), ["bolus"]):
        nights = PersonNights.of(plan.timeline, 0, night_of(plan), hidden)
        chances.append(risk.chance_from(nights.inputs(nights.starts()))[84])
    assert np.array_equal(*chances) == hold_signs


def test_a_validation_on_the_runs_own_people_gives_just_its_test_nights(run, table, tmp_path):
    workload, _ = external.prepare(SystemSource.of(run.output_dir), from_frame(table), [])
    with patch.object(external, "publish_validation", score_without_a_report):
        workload.execute(DirectRun(tmp_path, None, []))
    pd.testing.assert_frame_equal(nights_in(tmp_path), nights_in(run.output_dir))
    assert info_in(tmp_path) == info_in(run.output_dir)


def test_predict_gives_the_runs_chances_and_tonights(run, table, tmp_path, capsys):
    expected = nights_in(run.output_dir).query("patient == 'b'")
    bedtime, last_chance = expected.iloc[-1][["night", "p_low"]]
    table.query("patient == 'b' and time <= @bedtime").to_csv(tmp_path / "b.csv", index=False)
    predict.main([str(run.output_dir), f"{tmp_path}/b.csv", "--nights", f"{tmp_path}/nights.csv"])
    assert f"from {bedtime:%Y-%m-%d} 22:30 for b: {last_chance:.0%}" in capsys.readouterr().out
    found = nights_in(tmp_path)
    assert found["had_low"].isna().tolist()[-2:] == [False, True]
    assert found["low_alert"].equals(found["p_low"] >= info_in(run.output_dir).folds[0].threshold)

    loaded = bglp.load(run.output_dir)
    found = loaded.nights[["patient", "night"]].merge(loaded.predict_nights(table))
    np.testing.assert_allclose(found["p_low"], loaded.nights["p_low"], rtol=1e-6)


@pytest.mark.slow
def test_the_pages_of_a_run_and_a_validation_give_the_scores(run, settings, table, tmp_path):
    validation, _ = external.prepare(SystemSource.of(run.output_dir), from_frame(table), [])
    info = info_in(run.output_dir)
    for name, workload in (("run", prepare(*settings, *LAST_DAYS)), ("validation", validation)):
        (folder := tmp_path / name).mkdir()
        workload.execute(DirectRun(folder, run.worker, []))
        summary = (folder / "summary.md").read_text().replace("\\", "")
        assert f"Of {info.nights} nights from 22:30, {info.lows} had a low." in summary
        assert f"{info.scores['recent_lows']['auc']:.2f} for the recent lows" in summary
        assert "So few lows say little" in summary
        assert "figures/night.svg" in (folder / "report.html").read_text()


def test_one_person_without_lows_gets_small_chances_and_no_auc(settings, table, tmp_path):
    one = table.query("patient == 'b'")
    one.assign(glucose=one["glucose"] + 120).to_csv(tmp_path / "b.csv", index=False)
    run_directly(
        tmp_path,
        *settings[:-1],
        f"dataset.path={tmp_path}/b.csv",
        LAST_DAYS[0],
        "split.test_days=1.5",
    )
    assert nights_in(tmp_path)["p_low"].max() < 0.05
    said = night_section(info_in(tmp_path), tmp_path).blocks[0]
    assert "only 0 nights with a low" in said
    assert "An AUC needs nights with a low" in said


def test_too_few_nights_are_said_plainly(settings, table, tmp_path):
    run = run_directly(tmp_path, *settings, *LAST_DAYS, "split.train_days=3")
    [said] = night_remarks(info_in(tmp_path))
    assert said.startswith("There is no chance of a low in the night: it needs 10 whole nights")
    assert nights_in(tmp_path).empty
    with pytest.raises(InputError, match="gives no chance of a low in the night"):
        bglp.load(run.output_dir).predict_nights(table.head(300))


@pytest.mark.parametrize(
    "setting", ["bedtime_hour=24", "bedtime_hour=22.1", "bedtime_hour=true", "night_hours=8"]
)
def test_a_night_that_cannot_be_is_refused(setting):
    with pytest.raises(InputError, match=setting.partition("=")[0]):
        prepare(*RIDGE, f"lows.{setting}")
