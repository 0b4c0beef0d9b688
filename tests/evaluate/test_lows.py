"""Series are written a character a reading, five minutes apart: v is low, and a space a gap."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bglp.evaluate.alerts import interval_rule, margin_rule, pooled, trade_off
from bglp.evaluate.low_chance import against_the_sensor, reliability, sensor_curve
from bglp.evaluate.lows import find_lows
from bglp.evaluate.metrics import score
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panels
from tests.evaluate.scored import rows


def series(text):
    marks = np.array(list(text))
    return 5 * np.flatnonzero(marks != " "), np.where(marks[marks != " "] == "v", 69, 70)


def person(readings, alerts, **given):
    """Both are in the order of the clock; an alert, !, is a low forecast for six readings on."""
    times, glucose = series(readings)
    origins, truth = times[times >= 30] - 30, glucose[times >= 30]
    alerting = np.array(list(alerts.ljust(len(readings))))[origins // 5] == "!"
    return rows(truth, np.where(alerting, 69, 70), minutes=origins, **given)


@pytest.mark.parametrize(
    ("text", "onsets", "ends", "seen"),
    [
        ("--vv----", [], [], []),
        ("--vvv---", [10], [20], [True]),
        ("-vv-vv-vv-", [], [], []),
        ("-vv v-", [], [], []),
        ("-vvv--vvv-", [5], [40], [True]),
        ("-vvv---vvv-", [5, 35], [15, 45], [True, True]),
        ("-v-vvv-v-", [15], [35], [True]),
        ("vvv---", [0], [10], [False]),
        ("--      vvv-", [40], [50], [False]),
        ("-- vvv-", [15], [25], [True]),
    ],
)
def test_a_low_lasts_fifteen_minutes(text, onsets, ends, seen):
    lows = find_lows(*series(text), 5, Scoring())
    assert (list(lows.onset), list(lows.end), list(lows.seen_to_begin)) == (onsets, ends, seen)


def test_one_reading_is_a_low_at_an_interval_of_fifteen_minutes():
    times, glucose = np.arange(0, 60, 15), np.array([90, 60, 90, 90])
    assert list(find_lows(times, glucose, 15, Scoring()).onset) == [15]
    assert not len(find_lows(times, glucose, 15, Scoring(low_minutes=30)).onset)
    assert not len(find_lows(times, glucose, 15, Scoring(low_below=54)).onset)


READINGS = "----------------vvvv----------------------------------"


@pytest.mark.parametrize(
    ("alerts", "caught", "lead", "false"),
    [
        ("", 0, np.nan, 0),
        ("----------!", 100, 30, 0),
        ("------------!-!", 100, 20, 0),
        ("---------------!", 100, 5, 0),
        ("----------------!!!!", 0, np.nan, 0),
        ("---------!", 0, np.nan, 1),
        ("-------!!!!", 100, 30, 0),
        ("--------------------!", 0, np.nan, 1),
        ("------------------------!--!-----!", 0, np.nan, 2),
        ("------------------------" + "!" * 13, 0, np.nan, 2),
        ("!" * 48, 100, 30, 2),
    ],
)
def test_alerts_by_hand(alerts, caught, lead, false):
    got = score(Panels(person(READINGS, alerts)), Scoring(), None).iloc[0]
    assert (got["lows"], got["days"]) == (1, approx(4 / 24))
    figures = got[["lows_caught", "lead_time", "false_alarms_per_day"]].tolist()
    assert figures == approx([caught, lead, false * 6], nan_ok=True)


@pytest.mark.parametrize(
    ("alerts", "caught", "lead"), [("----------vvv", 0, np.nan), ("----------vvv-v", 50, 10)]
)
def test_an_alert_during_one_low_is_no_warning_of_the_next(alerts, caught, lead):
    predictions = person("----------vvv---vvv------", alerts.replace("v", "!"))
    got = score(Panels(predictions), Scoring(), None).iloc[0]
    assert got[["lows", "lows_caught", "lead_time"]].tolist() == approx(
        [2, caught, lead], nan_ok=True
    )


def test_following_the_sensor_catches_nothing():
    readings = "-" * 6 + "".join(np.random.default_rng(0).choice(list("--v"), 2000))
    got = score(Panels(person(readings, readings.replace("v", "!"))), Scoring(), None).iloc[0]
    assert got["lows"] > 20
    assert got["lows_caught"] == 0


def test_a_gap_is_no_time_without_false_alarms():
    predictions = person("-" * 30 + " " * 500 + "-" * 24, "--!")
    got = score(Panels(predictions), Scoring(), None).iloc[0]
    assert got[["days", "false_alarms_per_day"]].tolist() == approx([4 / 24, 6])


def test_pooling_weighs_lows_and_days_not_patients():
    people = [
        person(READINGS, "----------!", patient="one"),
        person("----------vvv-------vvv-------", "--------!", patient="two"),
        person("-" * 30, "--!", patient="none"),
    ]
    got = pooled(score(Panels(pd.concat(people)), Scoring(), None)).loc[30, "s"]
    assert got.tolist() == approx([200 / 3, 1 / (8 / 24), (30 + 10) / 2])


def test_the_interval_catches_what_the_forecast_misses_and_pays_for_it():
    predictions = person(READINGS, "").assign(y_pred=90.0, y_low=85.0, y_high=95.0)
    predictions.loc[12, "y_low"] = 40
    predictions.loc[30, "y_low"] = 60
    panels = Panels(predictions)

    got = score(panels, Scoring(), None).iloc[0]
    assert got[["lows_caught", "interval_lows_caught", "interval_lead_time"]].tolist() == [
        0,
        100,
        20,
    ]
    curve = trade_off(panels.select(), interval_rule, [0, 0.5, 1], Scoring())
    assert curve["lows_caught"].tolist() == [0, 100, 100]
    assert curve["false_alarms_per_day"].tolist() == approx([0, 0, 6])


def test_the_trade_off_averages_seeds():
    seeds = [person(READINGS, "----------!", seed=0), person(READINGS, "", seed=1)]
    curve = trade_off(Panels(pd.concat(seeds)).select(), margin_rule, [-1, 0, 1], Scoring())
    assert curve["lows_caught"].tolist() == [0, 50, 100]


@pytest.mark.parametrize(("alerts", "early"), [("-------------!", 100), ("--------------!", 0)])
def test_early_is_at_least_fifteen_minutes_ahead(alerts, early):
    [found] = trade_off(Panels(person(READINGS, alerts)).select(), margin_rule, [0], Scoring()).iloc
    assert (found["lows_caught"], found["caught_early"]) == (100, early)


def test_the_sensor_is_given_no_fewer_false_alarms_than_p_low():
    # The sensor dips to 90, 95 and 100 far from the low, and reads 92 ten minutes before it.
    predictions = person(READINGS, "").assign(y_pred=150.0, low_alert=False)
    predictions.loc[[25, 32, 40, 14], "y_pred"] = 90, 95, 100, 92
    predictions.loc[[11, 45], "low_alert"] = True
    panels = list(Panels(predictions).select())
    alert, sensor = against_the_sensor(panels, sensor_curve(panels, Scoring()), Scoring()).iloc
    figures = ["lows_caught", "caught_early", "false_alarms_per_day"]
    assert alert[figures].tolist() == approx([100, 100, 6])
    assert sensor[["threshold", *figures]].tolist() == approx([95, 100, 0, 6])


def test_the_sensor_may_alert_from_50_to_140():
    predictions = person(READINGS, "").assign(y_pred=150.0, low_alert=False)
    predictions.loc[14, "y_pred"] = 139
    curve = sensor_curve(list(Panels(predictions).select()), Scoring())
    assert curve["lows_caught"].to_dict() == dict.fromkeys(range(50, 140), 0) | {140: 100}


def test_a_chance_comes_true_if_any_reading_within_the_horizon_is_low():
    # The one low reading is at 80 minutes, and the origins from 50 to 75 see it coming.
    predictions = person("-" * 16 + "v" + "-" * 13, "").assign(p_low=0.005)
    predictions.loc[9:16, "p_low"] = 0.8
    bands = reliability(list(Panels(predictions).select()), Scoring())
    # The first five of the 24 origins lack readings in their horizon.
    assert bands.to_numpy() == approx(np.array([[11, 0.005, 0], [8, 0.8, 6 / 8]]))
