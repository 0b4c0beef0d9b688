"""Expected figures for the real cohorts are from GlucoBench's logs."""

import json
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.learners import Examples, Inputs, Linear, Problem

sys.path.append(str(Path(__file__).parents[2] / "experiments"))

from studies.glucobench import comparison as glucobench
from studies.glucobench import model, protocol
from studies.glucobench.protocol import COHORTS, Cohort, Segment

TINY = Cohort("broll", longest_gap_min=15, fewest_readings=3, held=2, context=4, segments=1)
QUICK = model.Settings(steps=150, seeds=1, lstm_units=4, summaries=True, personal=True)


@pytest.fixture(scope="module")
def segments_of(real_data):
    return cache(lambda name: protocol.read_segments(real_data / "glucobench", COHORTS[name]))


def segment(glucose, person=0):
    count = len(glucose)
    return Segment(person, 5 * np.arange(count), np.array(glucose, float), np.zeros(count, bool))


def wave(person, count=600):
    return segment(120 + 40 * np.sin(np.arange(count) / 7 + person), person)


def write(folder, rows):
    table = pd.DataFrame(rows, columns=["id", "time", "gl"])
    table["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["time"], "s")
    table.to_csv(folder / "broll.csv", index=False)


@pytest.mark.parametrize(
    ("name", "filled", "points"),
    [
        ("broll", 561, [9056, 1774, 1848, 1300]),
        ("colas", 241, [72275, 35713, 38253, 11242]),
        ("dubosson", 0, [4654, 2016, 2057, 1140]),
        ("hall", 8003, [62461, 12357, 16517, 10113]),
        ("weinstock", 140564, [431798, 57067, 72421, 58048]),
    ],
)
def test_split_counts_are_the_logged_ones(segments_of, name, filled, points):
    segments = segments_of(name)
    parts = protocol.split(segments, COHORTS[name], seed=0)
    in_order = (parts.train, parts.validation, parts.id_test, parts.od_test)
    assert sum(own.filled.sum() for own in segments) == filled
    assert [sum(map(len, part)) for part in in_order] == points


@pytest.mark.parametrize(
    ("name", "lags", "logged"),
    [
        ("broll", 192, [(148.83, 9.906), (104.58, 8.333)]),
        ("dubosson", 12, [(104.02, 8.682), (450.61, 16.628)]),
    ],
)
def test_the_linear_model_scores_as_logged(segments_of, name, lags, logged):
    def inputs(own, origins):
        history = own.glucose[origins[:, None] + np.arange(1 - lags, 1), None]
        return history, np.full((len(origins), 1), own.person)

    parts = protocol.split(segments_of(name), COHORTS[name], seed=10)
    rows = [(*inputs(*at), at[0].truth(at[1])) for at in protocol.windows(parts.train, lags, 1)]
    history, person, truth = map(np.concatenate, zip(*rows, strict=True))
    [fitted] = Linear().fit([Problem(Examples(Inputs(history, person), truth), None, 0)], "cpu")

    def forecast(own, origins):
        return Linear().predict(fitted.state, Inputs(*inputs(own, origins)), "cpu")

    for part, expected in zip((parts.id_test, parts.od_test), logged, strict=True):
        found = protocol.medians(protocol.errors(forecast, part, COHORTS[name].context, 6))
        assert found == pytest.approx(expected, rel=5e-4)


def test_readings_are_rounded_cut_and_filled(tmp_path):
    kept = [(1, 1210, 140), (1, 10, 100), (1, 290, 110)]
    write(tmp_path, [*kept, (1, 2160, 90), (1, 2460, 90)])  # a gap of 16 minutes, then too few
    [found] = protocol.read_segments(tmp_path, TINY)
    assert found.glucose.tolist() == [100, 110, 120, 130, 140]
    assert found.filled.tolist() == [False, False, True, True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "has no broll.csv"),
        ("", "no table of id, time and gl"),
        ("id,time,glucose\n", "no table of id, time and gl"),
        ("id,time,gl\n1,2020-01-01 00:00:00,Low\n", "Low"),
        ("id,time,gl\n1,01/02/2020 00:00,90\n", "01/02/2020"),
        ("id,time,gl\n1,2020-01-01 00:00:00,90\n", "0 segments, not 1"),
    ],
)
def test_a_file_that_is_not_the_benchmarks_is_refused(tmp_path, text, message):
    if text is not None:
        (tmp_path / "broll.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        protocol.read_segments(tmp_path, TINY)


@pytest.mark.parametrize("person", [0, 7], ids=["known", "new"])
def test_a_forecast_depends_on_the_144_points_up_to_its_origin_alone(person):
    forecast = model.fit([wave(0), wave(1)], replace(QUICK, steps=5))
    random = np.random.default_rng(0)
    for origin in random.integers(40, 400, 5):
        glucose, other = random.uniform(60, 300, (2, 420))
        seen = slice(max(origin - 143, 0), origin + 1)
        other[seen] = glucose[seen]
        changed = replace(segment(other, person), filled=np.ones(420, bool))
        made = [forecast(own, np.array([origin])) for own in (segment(glucose, person), changed)]
        np.testing.assert_allclose(*made, atol=1e-3)


def test_only_windows_without_filling_count_as_real():
    own = wave(0, count=30)
    own.filled[14] = True
    kept = glucobench.real([own], glucobench.Rule([], first=1, stride=1))
    assert np.flatnonzero(kept).tolist() == [0, 1, 15, 16, 17]


@pytest.fixture
def small_benchmark(tmp_path, monkeypatch):
    monkeypatch.setitem(COHORTS, "broll", replace(TINY, held=60, context=144, segments=3))
    monkeypatch.setitem(model.SETTINGS, "broll", QUICK)
    return [str(tmp_path), "--cohorts", "broll", "--json", str(tmp_path / "out.json")]


def ramps(folder):
    write(folder, [(p, 300 * i, 100 + (p + 1) * i) for p in range(3) for i in range(400)])


def test_the_command_trains_on_training_parts_and_averages_squared_errors_over_seeds(
    tmp_path, small_benchmark, monkeypatch
):
    def fit(train, settings, seed):
        trained.append({own.person: len(own) for own in train})
        return lambda own, origins: own.truth(origins) + (own.person + 1) * seed

    trained = []
    monkeypatch.setattr(glucobench, "fit", fit)
    ramps(tmp_path)
    rule = glucobench.Rule([(0, 1), (1, 1), (0, 3), (1, 3)], 144, 6)
    monkeypatch.setattr(glucobench, "rules", lambda *_: {"XGBoost": rule})
    glucobench.main(small_benchmark)
    # NumPy's permutations of three begin with 2 for seed 0, and with 0 for seed 1.
    assert trained == 2 * [{0: 280, 1: 280}, {1: 280, 2: 280}]
    found = json.loads((tmp_path / "out.json").read_text())["broll"]
    with_seed_1 = np.array([((1 + 4) / 2 + (4 + 9) / 2) / 2, (9 + 1) / 2])
    assert found["bglp"] == pytest.approx(np.sqrt(with_seed_1 * (1 + 9) / 2))
    mean_square_of_1_to_12 = 650 / 12
    assert found["persistence"][1] == pytest.approx(np.sqrt(mean_square_of_1_to_12 * (9 + 1) / 2))


def test_the_context_is_not_scored_and_the_seeds_are_the_published_ones(
    tmp_path, small_benchmark, monkeypatch
):
    def fit(train, settings, seed=0):
        seeds.add(seed)
        # Wrong by 10 for a point in the context, and by 1 for each window beyond it.
        return lambda own, at: own.truth(at) + np.where(at < 143, 10, (at - 137) / 6)[:, None]

    seeds = set()
    monkeypatch.setattr(glucobench, "fit", fit)
    ramps(tmp_path)
    glucobench.main(small_benchmark)
    # The 60 held points have 9 windows at a stride of 6, of which the fifth is the median.
    assert json.loads((tmp_path / "out.json").read_text())["broll"]["bglp"][0] == pytest.approx(5)
    assert seeds == set(range(10, 20))
    rules = glucobench.published_rules(COHORTS["broll"], 1)
    assert [rules[row].first for row in ("Linear", "ARIMA", "TFT")] == [144, 150, 168]


def test_the_closest_rival_is_not_the_lowest_published_figure():
    # On Broll's new people, Linear has 11.98 and XGBoost + has 9.67, on easier windows.
    scores = {
        "Linear": {"bglp": 11.5, "persistence": 12},
        "XGBoost +": {"bglp": 8, "persistence": 9},
    }
    runs = [
        {"rule": rule, "part": "OD", "cohort": "broll", "model": name, "mse": rmse**2, "mae": 0}
        for rule, models in scores.items()
        for name, rmse in models.items()
    ]
    [closest] = glucobench.closest_rivals(glucobench.averaged(pd.DataFrame(runs))).iloc
    shown = closest[["rule", "published", "persistence", "bglp"]]
    assert shown.tolist() == ["Linear", 11.98, 12, 11.5]


def test_each_model_seed_gives_other_networks():
    settings, origin = replace(QUICK, steps=5, personal=False), np.array([200])
    first, again, other = (model.fit([wave(0)], settings, n)(wave(0), origin) for n in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_the_networks_learn_a_wave_under_every_rule(tmp_path, small_benchmark, capsys, monkeypatch):
    monkeypatch.setattr("studies.glucobench.published.SEEDS", range(10, 12))
    write(tmp_path, [(p, 300 * i, gl) for p in range(3) for i, gl in enumerate(wave(p).glucose)])
    glucobench.main([*small_benchmark, "--all-rules", "--model-seeds", "1"])
    found = json.loads((tmp_path / "out.json").read_text())["broll"]
    assert max(found["bglp"]) < min(found["persistence"]) / 2
    printed = capsys.readouterr().out
    assert all(row in printed for row in ("ARIMA", "Linear", "N-HiTS", "real readings"))
