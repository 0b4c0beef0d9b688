import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.tasks.spectra.report.answer import verdict
from bglp.tasks.spectra.results import KEYS
from bglp.tasks.spectra.simulate import simulate
from tests.tasks.direct import MemoryStore, prepare, run_directly

pytestmark = pytest.mark.slow
EVERYTHING = (
    *("+experiment=spectra_fragments", "budget=smoke", "folds=2", "components=2"),
    "systems=[oracle_class,classify_then_regress,fragment_stack,ipls]",
    *("preparations=[smooth_scatter]", "most_fragments=2", "dataset=spectra"),
    "dataset.bands={nir:[2100,2490],mir:[2500,8000]}",
)
DRAWS = [{"system": "ipls", "fragments": 2}, {"system": "classify_then_regress"}]


def saved(path, spectra, glucose):
    table = pd.DataFrame(spectra, columns=simulate(0)[0]).assign(**{"glucose (mg/dL)": glucose})
    table.iloc[:, ::-4].to_csv(path, index=False)
    return f"dataset.path={path}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    path = saved(folder / "s.csv", *simulate(0)[1:])
    return run_directly(folder, *EVERYTHING, path, draws=DRAWS)


@pytest.fixture
def unpublished(monkeypatch):
    """The results of each run, without the time that its figures take."""
    kept = []
    monkeypatch.setattr("bglp.tasks.spectra.report.publish", lambda _, r, *rest: kept.append(r))
    return kept


def test_every_system_and_strategy_scores_every_sample_once(run):
    rows = run.predictions.groupby(KEYS)["row"].agg(sorted)
    assert all(one == list(range(2, 102)) for one in rows)
    assert set(rows["fragment_stack"].index.get_level_values("strategy")) == {
        *("nir", "mir", "raw_fusion", "prepared_fusion", "feature_fusion", "decision_fusion")
    }
    assert set(run.records) == set(run.predictions["system"]) >= {"global", "tuned"}


def test_metrics_follow_from_the_predictions(run):
    metrics = pd.read_csv(run.output_dir / "metrics.csv")
    found = metrics[(metrics["metric"] == "rmse") & (metrics["class"] == "all")].set_index(KEYS)
    table = run.predictions.assign(square=lambda t: (t["y_pred"] - t["y_true"]) ** 2)
    expected = table.groupby(KEYS)["square"].mean() ** 0.5
    assert found["value"].to_dict() == pytest.approx(expected.to_dict())


def test_shap_values_add_up_to_the_estimates(run):
    shap = pd.read_csv(run.output_dir / "shap.csv").groupby([*KEYS, "row"])
    sums = shap["shap"].sum() + shap["base"].first()
    estimates = run.predictions.set_index([*KEYS, "row"])["y_pred"]
    assert len(sums) == 1200
    assert np.allclose(sums, estimates[sums.index])


def test_blood_units_get_a_clarke_grid(run):
    assert (run.output_dir / "figures" / "clarke_global.svg").is_file()


def test_nothing_is_learned_from_test_samples(run, tmp_path, unpublished):
    """Ruin a fold's references, and all its spectra but one. That one's estimates must stand."""
    _, spectra, glucose = simulate(0)
    kept, *others = held = run.predictions.query("fold == 1")["row"].unique() - 2
    glucose[held] = glucose[held][::-1] * 2
    spectra[others] = np.random.default_rng(0).normal(5, 3, spectra[others].shape)
    again = run_directly(
        tmp_path, *EVERYTHING, saved(tmp_path / "s.csv", spectra, glucose), draws=DRAWS
    )

    before = run.predictions[run.predictions["row"] == kept + 2].set_index(KEYS)["y_pred"]
    for key, table in unpublished[0].predictions.items():
        after = table.loc[table["row"] == kept + 2, "y_pred"].item()
        assert (after == pytest.approx(before[key], rel=1e-9)) != (key[0] == "oracle_class"), key
    assert again.trials[:2] == run.trials[:2]
    assert again.trials[2:] != run.trials[2:]


def test_a_second_run_fits_nothing(run, tmp_path, unpublished):
    store = MemoryStore(run.worker.fits)
    path = f"dataset.path={run.output_dir / 's.csv'}"
    run_directly(tmp_path, *EVERYTHING, path, draws=DRAWS, store=store)
    assert store.keys() == run.worker.fits.keys()


def test_the_demo_is_called_simulated():
    assert prepare("+experiment=spectra_classify").dataset == "simulated spectra"


def test_real_spectra_reach_the_known_error_and_the_report_says_what_helped(real_data, tmp_path):
    run = run_directly(
        tmp_path,
        *("+experiment=spectra_classify", "search=none", "dataset=spectra", "dataset.unit=g/L"),
        *(f"dataset.path={real_data}/tables/nir_glucose.csv", "preparations=[none]"),
        "regressions=[plsr]",
    )
    assert run.records["global"].metrics["rmse"] == pytest.approx(6.5, rel=0.15)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Classifying first made it worse" in page
    assert "clarke" not in page


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [(-3, -1, "helped"), (-3, 1, "did not clearly help"), (1, 3, "made it worse")],
)
def test_the_verdict_follows_the_interval(low, high, words):
    assert verdict(pd.Series({"rmse_change_low": low, "rmse_change_high": high})) == words


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("dataset=spectra", "dataset.path=None: must be set"),
        ("folds=101", "more than the 100 samples"),
        ("dataset.class_edges=[180,70]", "rising values"),
        ("search.space.system.choice=[oracle_class]", "is told the answer"),
        ("search.space.preparation.choice=[snv]", "search.space.preparation='snv'"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(override, message):
    with pytest.raises(InputError, match=message):
        prepare("+experiment=spectra_classify", override)


@pytest.mark.parametrize("experiment", ["spectra_classify", "mortality_risk"])
def test_the_command_runs_on_ray_and_resumes_without_a_fit(experiment, tmp_path):
    command = [sys.executable, "-m", "bglp.tune", f"+experiment={experiment}", "budget=smoke"]
    tune = partial(subprocess.check_output, [*command, "output_dir=out"], cwd=tmp_path, text=True)
    assert "Fits: 0 made" not in tune()
    first = (tmp_path / "out" / "metrics.csv").read_bytes()
    assert "Fits: 0 made" in tune()
    assert (tmp_path / "out" / "metrics.csv").read_bytes() == first
    assert set(pd.read_csv(tmp_path / "out" / "trials.csv")["status"]) == {"complete"}
