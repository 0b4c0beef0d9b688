"""Subgroups, references, sweeps and blocks, against pandas and SciPy."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bglp import compare
from bglp.evaluate.options import Scoring
from bglp.files import read_csv
from bglp.report import page
from bglp.tasks.forecast.report import publish
from tests.tasks.forecast.report.runs import make_run, save_run

IDS = [f"p{number:02}" for number in range(14)]
SITES = ["<b>north"] * 6 + ["south"] * 5 + ["west"] * 2 + [None]
NO_TRIALS = pd.DataFrame(columns=["study", "trial", "status", "score", "seconds", "error"])


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch, tmp_path):
    """The guide's test draws these figures."""
    monkeypatch.setattr(page, "render", lambda plot, stamps: ("<svg/>", b""))
    monkeypatch.chdir(tmp_path)


def small_run(**info):
    return make_run(IDS, members=1, horizons=(30,), seeds=(0,), points=60, **info)


def worsened(predictions, rows, factor):
    errors = (predictions["y_pred"] - predictions["y_true"]) * np.where(rows, factor, 1)
    return predictions.assign(y_pred=(predictions["y_true"] + errors).astype("f4"))


def rmse(predictions, column="y_pred"):
    squares = (predictions[column].astype(float) - predictions["y_true"]) ** 2
    return squares.groupby([predictions["patient"], predictions["system"]]).mean().unstack() ** 0.5


def table(path):
    return read_csv(path, ["by", "group", "system", "rival", "system_a", "system_b"])


def test_subgroups_equal_pandas_and_scipy(tmp_path, capsys):
    predictions, info = small_run()
    in_south = predictions["patient"].isin(IDS[6:11]) & (predictions["system"] == "stack")
    predictions = worsened(predictions, in_south, 1.8)
    save_run(tmp_path / "run", predictions, info)
    people = pd.DataFrame({"id": IDS, "site": SITES, "age": np.arange(14) * 5})
    people.assign(type=["T1D", "T2D"] * 7).to_csv("people.csv", index=False)
    flags = ["--people", "people.csv", "--groups", "site", "age=28", "--type-column", "type"]
    compare.main(["run", "--out", "out", *flags])

    errors, rows = rmse(predictions), table(tmp_path / "out" / "subgroups.csv")
    assert " ".join(rows) == "by group patients system horizon_min metric value low high"
    rows = rows.query("by == 'site' and system == 'stack'").set_index(["metric", "group"])
    by_site = errors.groupby(np.array([site or "not given" for site in SITES]))
    means = by_site.mean()
    assert dict(rows.loc["rmse", "value"]) == pytest.approx(dict(means["stack"]))
    skill = 100 * (1 - means["stack"] / means["persistence"])
    assert dict(rows.loc["skill", "value"]) == pytest.approx(dict(skill))
    assert dict(rows.loc["rmse", "patients"]) == dict(by_site.size())
    south = errors["stack"][6:11]
    low, high = stats.t.interval(0.95, 4, south.mean(), south.sem())
    found = rows.loc[("rmse", "south"), ["low", "high"]].tolist()
    assert found[0] == pytest.approx(low) or found[1] == pytest.approx(high)
    assert rows.loc["rmse"].loc[["west", "not given"], ["low", "high"]].isna().all(axis=None)

    leads = [1 - errors["stack"] / errors[rival] for rival in ("persistence", "member_0")]
    expected = [
        stats.kruskal(values[:6], values[6:end]).pvalue
        for end in (11, 14)
        for values in (errors["stack"], *leads)
    ]
    tests = table(tmp_path / "out" / "subgroup_tests.csv")
    assert tests["p_value"].tolist() == pytest.approx(expected)
    assert tests["p_adjusted"].tolist() == pytest.approx(multipletests(expected, method="holm")[1])
    assert "its RMSE differs by site at 30 minutes" in " ".join(capsys.readouterr().out.split())
    assert "<b>north" not in (tmp_path / "out" / "report.html").read_text()

    metrics = read_csv(tmp_path / "out" / "metrics.csv", ["patient", "system"])
    zone = metrics.query("system == 'persistence' and metric == 'parkes2_a'").set_index("patient")
    zones = pd.read_csv(tmp_path / "out" / "tables" / "zones.csv", index_col="System")
    assert zones.loc["persistence", "Parkes 2 A"] == pytest.approx(zone["value"][IDS[1::2]].mean())


def test_the_data_section_opens_with_the_participants(tmp_path):
    predictions, info = small_run()
    cells = [{"age": 20.0 + n} | ({"site": x} if x else {}) for n, x in enumerate(SITES)]
    people = [
        one.model_copy(update={"covariates": c})
        for one, c in zip(info.patients, cells, strict=False)
    ]
    publish(
        predictions,
        NO_TRIALS,
        info.model_copy(update={"patients": tuple(people)}),
        Scoring(),
        tmp_path,
    )
    rows = pd.read_csv(tmp_path / "tables" / "participants.csv", index_col=0)
    assert rows.loc["age"].tolist()[:3] == ["26.5 ± 4.2", "26.5 (20.0 to 33.0)", 0]
    assert rows.loc["site: south", "All"] == "5 (36%)"
    assert rows.loc["site: <b>north", "Not given"] == 1


@pytest.fixture
def arms(tmp_path):
    predictions, info = small_run()
    is_stack, tables = predictions["system"] == "stack", {}
    for days, factor in {"1": 1.5, "4": 1.0, "16": 0.7}.items():
        noise = np.random.default_rng(int(days)).uniform(0.9, 1.1, len(predictions))
        tables[days] = worsened(predictions, is_stack, factor * noise)
        # Each learned from other readings.
        people = [one.model_copy(update={"fingerprint": days}) for one in info.patients]
        save_run(
            tmp_path / f"days={days}",
            tables[days],
            info.model_copy(update={"patients": tuple(people)}),
        )
    return tables


def test_each_arm_is_tested_against_the_reference_and_not_against_the_winner(
    arms, tmp_path, capsys
):
    labelled = ["few=days=1", "usual=days=4", "many=days=16"]
    compare.main(["--reference", "usual", *labelled, "--out", "out", "--systems", "stack"])
    tests = table(tmp_path / "out" / "comparison.csv").query("metric == 'rmse'")
    assert tests["system_a"].tolist() == ["stack (few)", "stack (many)"]
    assert set(tests["system_b"]) == {"stack (usual)"}
    changes = [rmse(arms[days])["stack"] - rmse(arms["4"])["stack"] for days in ("1", "16")]
    assert tests["difference"].tolist() == pytest.approx([own.mean() for own in changes])
    p = [stats.wilcoxon(own).pvalue for own in changes]
    assert tests["p_adjusted"].tolist() == pytest.approx(multipletests(p, method="holm")[1])
    said = " ".join(capsys.readouterr().out.split())
    assert re.search(r"\(few\) differs by \+\S+ significantly worse.*\(many\) differs by -", said)
    assert "had other readings to learn from" in said

    compare.main(["--reference", "member_0", "days=4", "--out", "one"])
    assert set(table(tmp_path / "one" / "comparison.csv")["system_b"]) == {"member_0"}
    with pytest.raises(SystemExit, match="--reference stack is no one run or system"):
        compare.main(["--reference", "stack", *labelled])


def test_runs_that_differ_in_one_number_are_drawn_against_it(arms, tmp_path):
    compare.main(["days=16", "days=1", "days=4", "--out", "out"])
    rows = pd.read_csv(tmp_path / "out" / "tables" / "sweep.csv")
    assert rows["days"].tolist() == [1, 4, 16]
    assert rows["stack"].tolist() == pytest.approx([rmse(x)["stack"].mean() for x in arms.values()])


def test_blocks_are_scored_retrained_and_trained_once(tmp_path):
    predictions, info = small_run()
    block = 1 + (predictions["origin"] >= "2024-03-01 02:00") + 0
    once = worsened(predictions, (block == 2) & (predictions["system"] == "stack"), 2)["y_pred"]
    predictions = predictions.assign(block=block, y_trained_once=once)
    publish(predictions, NO_TRIALS, info, Scoring(), tmp_path)
    later = [rmse(predictions[block == 2], x)["stack"] for x in ("y_pred", "y_trained_once")]
    rows = pd.read_csv(tmp_path / "tables" / "drift.csv", index_col="Block")
    assert rows.loc[2, ["Retrained", "Trained once"]].tolist() == pytest.approx(np.mean(later, 1))
    assert rows.loc[1, "Retrained"] == pytest.approx(rows.loc[1, "Trained once"])
    gain = pd.read_csv(tmp_path / "tables" / "retraining.csv", index_col="System").loc["stack"]
    assert gain["Change"] == pytest.approx((later[0] - later[1]).mean())
    assert gain["Adjusted p"] == pytest.approx(2 * stats.wilcoxon(later[0] - later[1]).pvalue)
