"""Forecasts made elsewhere. Glucose here is a smooth random walk, which never repeats itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bglp.compare import main
from bglp.data.parsing.options import ReadOptions
from bglp.errors import InputError
from bglp.evaluate.metrics import long_form
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS
from bglp.files import read_csv, write_csv
from bglp.tasks.forecast.report.doubts import doubts_of
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.outside.reading import read_outside
from bglp.tasks.forecast.report.stored import read_run
from tests.evaluate.scored import rows
from tests.tasks.forecast.report.runs import make_run, save_run

PATIENTS = ("007", "=1+1", "NA")
COLUMNS = ["patient", "origin", "horizon_min", "y_pred"]
MINUTES = pd.Timedelta(minutes=1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rng, parts = np.random.default_rng(0), []
    at = np.delete(np.arange(400), np.s_[100:120])
    for patient in PATIENTS:
        glucose = 150 + lfilter([1], np.poly([0.95, 0.6]), rng.normal(0, 4, 430))
        for horizon in (30, 60):
            now, then = glucose[at], glucose[at + horizon // 5]
            point = {"minutes": 5 * at, "horizon": horizon, "patient": patient}
            for system, forecast in (("persistence", now), ("stack", 0.85 * now + 0.15 * then)):
                parts.append(rows(then, forecast, system=system, after_meal=at % 5 == 0, **point))
    table = pd.concat(parts, ignore_index=True).astype({"y_true": "f4", "y_pred": "f4"})
    info = make_run(PATIENTS, 0, seeds=(0,), points=2)[1]
    return read_run(save_run(tmp_path_factory.mktemp("outside") / "run", table, info))


@pytest.fixture
def mine(run):
    """A sound table: the forecasts of the run's own stack."""
    table = pd.read_parquet(run.folder / "predictions.parquet")
    return table[table["system"] == "stack"].drop(columns=["system", "seed", "after_meal"])


@pytest.fixture
def compared(run, page_of_comparison, capsys):
    def compare(table, *flags):
        outcome, *_, doubts = page_of_comparison(run.folder, table, *flags)
        return outcome, " ".join([*doubts, *doubts_of(outcome)]), capsys.readouterr().out

    return compare


def test_our_own_predictions_get_exactly_their_own_metrics(tmp_path):
    predictions, info = make_run(members=1, horizons=(30,), points=150)
    predictions["after_meal"] = predictions["origin"].dt.hour == 3
    folder, out = save_run(tmp_path / "run", predictions, info), tmp_path / "out"
    main([str(folder), str(folder / "predictions.parquet"), "--out", str(out)])

    write_csv(tmp_path / "own.csv", long_form(assess(predictions, info, Scoring(), [], []).scores))
    own, got = (read_csv(x, KEYS[:2]) for x in (tmp_path / "own.csv", out / "metrics.csv"))
    got = got[got["system"].str.endswith(" (predictions.parquet)")]
    got["system"] = got["system"].str.removesuffix(" (predictions.parquet)")
    own, got = (x.set_index([*KEYS, "metric"])["value"].sort_index() for x in (own, got))
    pd.testing.assert_series_equal(got, own, check_exact=False, rtol=1e-12, atol=0)
    page = (out / "report.html").read_text("utf-8")
    assert "lacks none of the run&#39;s 1,040 points" in page
    assert "Warning" not in page


def as_r_saves(table, path):
    table.set_axis(range(1, len(table) + 1)).to_csv(path, quoting=2, na_rep="NA")


def as_a_german_spreadsheet_saves(table, path):
    table = table.rename(columns=str.title)
    text = table.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)
    path.write_bytes(f"Prognosen;;;\r\n{text}".encode("utf-8-sig"))


def with_the_readings_own_times(table, path):
    table.assign(origin=table["origin"] + 2.2 * MINUTES).to_csv(path)


def in_a_sheet_for_each_horizon(table, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for horizon, own in table.replace({"=1+1": "'=1+1"}).groupby("horizon_min"):
            own.to_excel(book, sheet_name=str(horizon))


SAVERS = {
    "r.csv": as_r_saves,
    "de.csv": as_a_german_spreadsheet_saves,
    "late.csv": with_the_readings_own_times,
    "book.xlsx": in_a_sheet_for_each_horizon,
    "guarded.csv": lambda table, path: write_csv(path, table),
    "numbered.csv": lambda table, path: table.replace({"007": "7.0"}).to_csv(path),
    "twice.csv": lambda table, path: pd.concat([table, table[:5]]).to_csv(path),
    "indexed.parquet": lambda table, path: table.set_index(COLUMNS[:3]).to_parquet(path),
    "utc.csv.gz": lambda table, path: table.to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_table_is_read_however_it_was_saved(mine, tmp_path, name):
    mine = mine.loc[mine["origin"].dt.hour.isin([23, 0]), COLUMNS]
    SAVERS[name](mine, tmp_path / name)
    read = read_outside(tmp_path / name, PATIENTS, 5, ReadOptions())
    assert read.systems == [name.split(".")[0]]
    got, expected = (x[COLUMNS].sort_values(COLUMNS, ignore_index=True) for x in (read.rows, mine))
    pd.testing.assert_frame_equal(got, expected, check_exact=True)


def test_a_later_forecast_never_stands_in_for_a_missing_one(tmp_path):
    minutes = np.array([0, 5, 10, 20, 25, 30])
    rows(minutes, minutes, minutes=minutes)[COLUMNS].to_csv(tmp_path / "fine.csv")
    read = read_outside(tmp_path / "fine.csv", ["p"], 15, ReadOptions())
    assert read.rows["y_pred"].tolist() == [0, 30]


def test_it_is_scored_against_our_readings_on_the_points_that_it_has(compared, mine):
    table = mine.assign(y_pred=mine["y_true"] + 30, y_true=mine["y_true"] + 30, note="x")
    table.iloc[:10, table.columns.get_loc("y_pred")] = np.nan
    extra = table[-3:].assign(horizon_min=45), table[-1:].assign(patient="stranger")
    outcome, doubts, said = compared(pd.concat([table[:-20], *extra]))

    assert outcome.means.xs("mine", level="system")["rmse"].tolist() == pytest.approx([30, 30])
    assert outcome.scores["points"].groupby("system").sum().tolist() == [2280 - 30] * 3
    assert outcome.systems["mine"].role == "outside"
    assert not doubts
    for expected in (
        "lacks 30 of the run's 2,280 points (1.3%), which are left out for every system",
        "It has 3 forecasts for points that the run did not score",
        *("y_true is not scored against", "not used: note", "y_pred is empty in 10 rows"),
        "not in the run: stranger",
    ):
        assert expected in said


def test_the_system_that_costs_the_others_their_points_is_named(compared, mine):
    said = compared(pd.concat([mine.assign(system="a"), mine[:100].assign(system="b")]))[2]
    assert "lacks 2,180 of" in said
    assert "b with seed 0 has only 100" in said


def moved(table, minutes):
    """A few rows go, so that only the values can show the shift."""
    return table.assign(origin=table["origin"] + minutes * MINUTES).iloc[np.arange(2280) % 99 > 0]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            lambda t: moved(t[COLUMNS], t["horizon_min"]),
            "3 patients, origin seems about 30 minutes",
        ),
        (lambda t: moved(t[COLUMNS], -300), "about 300 minutes too early"),
        (lambda t: moved(t[COLUMNS], 60 * (t["patient"] == "NA")), "1 patient, origin seems"),
        (lambda t: t[COLUMNS].assign(origin=t["origin"] - 5 * MINUTES), "5 minutes too early"),
        (lambda t: moved(t, -5), "about 5 minutes too early"),
        (lambda t: moved(t, 5), "about 5 minutes too late"),
        (lambda t: t.assign(y_pred=t["y_pred"] / 18), "pass --unit mmol/L"),
        (lambda t: t.assign(y_pred=t["y_pred"] - t["y_true"]), "neither scaled nor a change"),
        (lambda t: t.assign(y_pred=(t["y_pred"] + t["y_true"]) / 2), "too good to be true"),
        (lambda t: t[(t["y_pred"] - t["y_true"]).abs() < 20], "lacks are harder than the rest"),
    ],
)
def test_what_looks_wrong_is_said(compared, mine, change, said):
    assert said in compared(change(mine))[1]


def test_sound_forecasts_raise_no_doubt_however_poor(compared, mine):
    noise = np.random.default_rng(0).normal(0, 40, len(mine))
    forecasts = {"good": mine["y_pred"], "flat": 140, "noisy": mine["y_pred"] + noise}
    table = pd.concat([mine.assign(system=name, y_pred=f) for name, f in forecasts.items()])
    assert compared(table)[1] == ""
    assert compared(table, "--systems", "flat")[0].entrants == ["persistence", "flat"]


def test_mmol_l_is_converted_when_named(compared, mine):
    table = mine[COLUMNS].assign(y_pred=mine["y_pred"] / 18.016)
    outcome, doubts, _ = compared(table, "--unit", "mmol/L", "--systems", "stack")
    rmse = outcome.means["rmse"].unstack("system")
    assert rmse["mine"].tolist() == pytest.approx(rmse["stack"].tolist(), abs=1e-4)
    assert not doubts


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda t: t.rename(columns={"origin": "time"}), "mine.csv has no column origin"),
        (lambda t: t.assign(y_low=1), "only one of y_low and y_high"),
        (lambda t: t.assign(y_low=2, y_high=1), "row 2, column 'y_low': '2' is above y_high"),
        (lambda t: t.assign(Y_Pred=1), "two columns named y_pred"),
        (lambda t: t.assign(y_pred="tensor(1)"), "row 2, column 'y_pred': 'tensor(1)' is not a"),
        (lambda t: t.assign(y_pred=1e40), "is not glucose in any unit"),
        (lambda t: t.assign(y_pred=None), "holds no forecasts"),
        (lambda t: t.assign(patient=t["patient"].shift()), "row 2: patient is empty"),
        (lambda t: t.assign(patient=1), "none of the run's patients: it has 1, and the run 007"),
        (lambda t: t.assign(horizon_min=0.5), "is not a whole number"),
        (lambda t: t.assign(horizon_min=t["horizon_min"] // 5), "is 6 and 12, and the run's 30"),
        (lambda t: moved(t, 10**5), "its origins run from 2024-03-10 10:4"),
        (lambda t: t.assign(system=t["horizon_min"]), "choose with --systems"),
        (lambda t: pd.concat([t, t[:1].assign(y_pred=1)]), "row 2282: a second, different"),
    ],
)
def test_a_table_that_cannot_be_scored_is_refused(compared, mine, change, said):
    with pytest.raises(SystemExit) as ended:
        compared(change(mine))
    assert said in ended.value.code
    assert "\n" not in ended.value.code


def test_ids_that_differ_only_by_zeros_are_not_guessed(mine, tmp_path):
    mine[:5].assign(patient="7").to_csv(tmp_path / "mine.csv")
    with pytest.raises(InputError, match="none of the run's patients"):
        read_outside(tmp_path / "mine.csv", ["07", "007"], 5, ReadOptions())
