"""Each system is off by a set amount, so that its pinball loss is known by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bglp.data.parsing.options import ReadOptions
from bglp.errors import InputError
from bglp.tasks.forecast.report.outside.reading import read_outside
from bglp.tasks.forecast.report.quantiles import quantiles_remark, quantiles_section
from tests.evaluate.scored import scored
from tests.tasks.forecast.report.runs import run_with_errors, save_run

COLUMNS = ["patient", "origin", "horizon_min", "y_pred"]


def with_quantiles(rows, **offsets):
    return rows.assign(**{name: rows["y_pred"] + offset for name, offset in offsets.items()})


@pytest.fixture
def run(tmp_path):
    """The readings are 120. Persistence forecasts 140, and `net` from 121 to 130."""
    errors = {"net": {"test": np.arange(1, 11), "own_quantiles": True}}
    rows, info = run_with_errors(errors, quantiles=(0.1, 0.5, 0.9))
    rows = with_quantiles(rows, **{"q0.1": -10, "q0.5": 0, "q0.9": 10})
    return save_run(tmp_path / "run", rows, info)


@pytest.fixture
def mine(run):
    """A table that forecasts 120."""
    rows = pd.read_parquet(run / "predictions.parquet").query("system == 'net'")
    return rows[COLUMNS].assign(y_pred=120.0)


@pytest.fixture
def compared(run, page_of_comparison, capsys):
    def compare(table, *more):
        outcome, *_ = page_of_comparison(run, table, *more)
        blocks = quantiles_section(outcome).blocks
        tables = {x.name: x.frame.set_index("System") for x in blocks if hasattr(x, "frame")}
        return outcome, tables, " ".join(capsys.readouterr().out.split())

    return compare


def test_the_loss_and_the_shares_by_hand():
    found = scored([100, 110], [0, 0], **{"q0.1": [90.0, 120.0], "q0.75": [100.0, 130.0]})
    assert found["pinball"] == pytest.approx((0.1 * 10 + 0.9 * 10 + 0 + 0.25 * 20) / 4)
    assert (found["under_q0.1"], found["under_q0.75"]) == (50, 100)


def test_a_table_is_compared_on_the_levels_that_all_have(mine, compared):
    table = with_quantiles(mine, **{"Q0.10": -20, "q0.3": -1, "q_0.9": 20})
    outcome, tables, said = compared(table)
    assert "0.1, 0.5 and 0.9 for made_up; 0.1, 0.3 and 0.9 for mine. Only 0.1 and 0.9 can" in said
    losses = tables["quantiles"]
    assert list(losses.index) == ["net", "mine", "persistence"]
    assert list(losses["Pinball loss (mg/dL)"]) == pytest.approx([1, 2, (9 + 3) / 2])
    assert list(losses["Quantiles from"]) == ["the model", "its table", "held-out errors"]
    assert list(losses["% under q0.1"]) == [10, 0, 100]
    # By RMSE, `mine` is the best.
    tests = tables["quantile_tests"]
    assert list(tests["Extra pinball loss"]) == pytest.approx([1, 5])
    assert set(tests["Against"]) == set(tests["Ranks favour"]) == {"net"}
    assert list(tests["Adjusted p"]) == pytest.approx([3 * stats.wilcoxon(np.ones(10)).pvalue] * 2)
    assert "is 1.00 mg/dL at 30 minutes (net)" in next(quantiles_remark(outcome))


def test_a_table_without_quantiles_leaves_the_others_their_tests(mine, compared):
    outcome, tables, said = compared(mine)
    assert "levels" not in said
    assert "no quantiles: mine." in quantiles_section(outcome).blocks[0]
    assert tables["quantile_tests"].loc["persistence", "Adjusted p"] < 0.01
    assert list(compared(mine, "--reference", "mine")[1]) == ["quantiles"]


def test_without_a_shared_level_no_loss_is_given(mine, compared):
    outcome, tables, said = compared(with_quantiles(mine, **{"q0.25": -5}))
    assert "No level is shared" in said
    assert not tables
    assert "pinball" not in outcome.scores


def test_crossing_quantiles_are_sorted_and_counted(mine, compared):
    crossed = np.where(np.arange(len(mine)) < 3, -10, 10)
    _, tables, said = compared(with_quantiles(mine, **{"q0.1": -crossed, "q0.9": crossed}))
    assert "the quantiles cross in 3 rows of 40, and are sorted" in said
    assert tables["quantiles"].loc["mine", "Pinball loss (mg/dL)"] == pytest.approx(1)


def test_a_blank_quantile_leaves_its_patient_out_for_every_system(mine, compared):
    table = with_quantiles(mine, **{"q0.5": 0})
    table.loc[table.index[-1], "q0.5"] = np.nan
    _, tables, said = compared(table)
    assert "lacks a quantile in 1 scored row, so pinball losses are compared without p9" in said
    assert tables["quantiles"].loc["net", "Pinball loss (mg/dL)"] == pytest.approx(5 / 2)


def test_quantiles_are_read_in_the_tables_unit_and_only_once(mine, tmp_path):
    path, patients = tmp_path / "mine.csv", set(mine["patient"])
    mine.assign(**{"q0.1": 5.0, "q1.0": 9.0, "q90": 9.0}).to_csv(path, index=False)
    table = read_outside(path, patients, 5, ReadOptions(unit="mmol/L"))
    np.testing.assert_allclose(table.rows["q0.1"], 90, atol=0.1)
    assert "columns not used: q1.0, q90" in table.notes[0]
    mine.assign(**{"q0.1": 5.0, "q0.10": 6.0}).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"two columns named q0\.1"):
        read_outside(path, patients, 5, ReadOptions())
