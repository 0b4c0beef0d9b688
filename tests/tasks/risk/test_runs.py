import sys

import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.tasks.risk.simulate import simulate
from tests.tasks.direct import MemoryStore, prepare, run_directly

pytestmark = pytest.mark.slow
SMOKE = ("+experiment=mortality_risk", "budget=smoke", "splits=1", "waterfalls=1")
DRAWS = [{"model": "svc", "svc__C": 0.5}, {"random_forest__max_depth": 2, "voters": "fixed"}]


def saved(path, table):
    table.to_csv(path, index=False)
    return "dataset=clinical", f"dataset.path={path}", "dataset.target=died"


def heart_failure(real_data):
    path = real_data / "tables" / "heart_failure.csv"
    return "dataset=clinical", f"dataset.path={path}", "dataset.target=DEATH_EVENT", "search=none"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_directly(tmp_path_factory.mktemp("risk"), *SMOKE, draws=DRAWS)


@pytest.fixture
def unpublished(monkeypatch):
    """The results of each run, without the time that its figures take."""
    kept = []
    monkeypatch.setattr("bglp.tasks.risk.report.publish", lambda _, r, *rest: kept.append(r))
    return kept


def test_the_demo_scores_each_cohort_and_says_that_it_is_simulated(run):
    rows = run.predictions.groupby(["cohort", "system"])["row"].agg(tuple).unstack()
    assert list(rows.index) == ["diabetes=no", "diabetes=yes"]
    assert set(rows) == {"logistic", "random_forest", "svc", "tuned"}
    assert (rows.nunique(axis=1) == 1).all()
    metrics = pd.read_csv(run.output_dir / "metrics.csv")
    assert list(metrics) == ["system", "cohort", "metric", "value"]
    page = (run.output_dir / "report.html").read_text("utf-8")
    assert all(words in page for words in ("simulated patients", "calibration", "Risk clusters"))


def test_saved_shap_values_add_up_to_the_saved_predictions(run):
    shap = pd.read_csv(run.output_dir / "shap.csv").groupby("row")
    risks = run.predictions.query("system == 'random_forest'").set_index("row")["y_pred"]
    sums = shap["shap"].sum() + shap["base"].first()
    assert sums.to_dict() == pytest.approx(risks.to_dict())


def test_a_second_run_fits_nothing(run, tmp_path, unpublished):
    store = MemoryStore(run.worker.fits)
    run_directly(tmp_path, *SMOKE, draws=DRAWS, store=store)
    assert store.keys() == run.worker.fits.keys()


def test_nothing_is_learned_from_test_patients(tmp_path, unpublished):
    """Ruin the measurements of all test patients but one. That one's risks must stand."""
    table = simulate(0).head(120)
    first = run_directly(tmp_path, *SMOKE, *saved(tmp_path / "a.csv", table), draws=DRAWS)
    kept, *others = unpublished[0].predictions["row"].unique()
    table.loc[np.array(others) - 1, ["age", "crp", "oxygen_saturation", "sodium"]] *= -7
    second = run_directly(tmp_path, *SMOKE, *saved(tmp_path / "b.csv", table), draws=DRAWS)

    before, after = (results.predictions for results in unpublished)
    own = before["row"] == kept
    assert after["y_pred"][own].tolist() == pytest.approx(before["y_pred"][own].tolist(), rel=1e-9)
    assert not np.allclose(after["y_pred"], before["y_pred"])
    assert first.trials == second.trials


def test_only_follow_up_time_gives_heart_failure_away(real_data, capsys):
    prepare("+experiment=mortality_risk", *heart_failure(real_data))
    warnings = [line for line in capsys.readouterr().out.splitlines() if "outcome away" in line]
    assert [line.split("'")[1] for line in warnings] == ["time"]


@pytest.mark.parametrize(("shuffled", "low", "high"), [(False, 0.75, 0.85), (True, 0.4, 0.6)])
def test_the_forest_on_real_patients(real_data, tmp_path, shuffled, low, high):
    overrides = "dataset.drop=[time]", "models=[random_forest]", f"shuffle_outcome={shuffled}"
    run = run_directly(tmp_path, SMOKE[0], *heart_failure(real_data), *overrides)
    assert low <= run.records["random_forest (all)"].metrics["auc"] <= high


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(InputError, match=r"needs the package shap.*thesis"):
        prepare(*SMOKE)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["dataset=clinical", "dataset.path=x.csv"], "dataset.target=None: must be set"),
        (["explain=tuned", "search=none"], "this run has only logistic, random_forest, svc"),
        (["test_share=0.95"], "lower test_share"),
        (["search.space.random_forest__max_depth.low=0"], "random_forest.max_depth=0"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(overrides, message):
    with pytest.raises(InputError, match=message):
        prepare(*SMOKE, *overrides)
