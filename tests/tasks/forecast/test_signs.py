"""`preprocess.hold_signs`, by every path on which a dose could reach a forecast."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bglp.data.cohort import Cohort
from bglp.data.datasets import Files
from bglp.errors import InputError
from bglp.learners.base import Inputs
from bglp.prepare.features import FEATURES
from bglp.stacking.signs import DoseEffect, check_signs
from bglp.tasks.forecast.inference import saved
from tests.cohorts import simulated_table
from tests.tasks.direct import assert_reproduces, prepare, run_directly

HOLD = "preprocess.hold_signs=true"
SMALL = ["budget=smoke", "search=none", "dataset=files"]
STACK = """
lags: [30]
members:
  ridge: {}
  lightgbm: {settings: {trees: 10}}
  personal: {learner: ridge, personal: true}
  adapted: {learner: ridge, from_start: true}
combiners:
  vote: {learner: mean}
  all: {learner: greedy, over: ['*']}
"""


def with_more(person, kind, amount, times):
    added = pd.Series(amount, pd.DatetimeIndex(times))
    events = pd.concat([person.events[kind], added]).groupby(level=0).sum()
    return Cohort("", (replace(person, events={**person.events, kind: events}),))


@pytest.fixture(scope="module")
def cohorts(home):
    table = simulated_table(["a", "b", "c", "d"], days=4)
    table["basal"] = table["bolus"].shift(40) / 4
    table.query("patient < 'c'").to_csv(home / "first.csv", index=False)
    table.query("patient >= 'c'").to_csv(home / "second.csv", index=False)
    return home / "first.csv", home / "second.csv"


@pytest.fixture(scope="module")
def runs(home, cohorts):
    """The second starts from the first. Both are given doses in every way that there is."""
    (home / "conf" / "stack").mkdir(parents=True)
    (home / "conf" / "stack" / "held.yaml").write_text(STACK)
    every_way = [
        f"preprocess.features=[{','.join(FEATURES)}]",
        "preprocess.inputs=[carbs,bolus,basal]",
        "preprocess.announced=[carbs,bolus]",
    ]

    def run(name, *own):
        settings = (
            "+experiment=best",
            *SMALL,
            HOLD,
            "stack=held",
            "lows.trees=5",
            "quantiles=[0.3]",
            *every_way,
            *own,
        )
        return run_directly(home / name, *settings, config_dirs=[home / "conf"])

    start = f"start_from.path={home / 'first' / 'systems' / 'all'}"
    return [
        run("first", f"dataset.path={cohorts[0]}", "start_from.path=null"),
        run("second", f"dataset.path={cohorts[1]}", start),
    ]


@pytest.mark.parametrize(("kind", "sign"), [("bolus", -1), ("basal", -1), ("carbs", 1)])
def test_a_dose_moves_forecasts_and_intervals_only_its_own_way(runs, cohorts, kind, sign):
    system = saved.load(runs[1].output_dir / "systems" / "all")
    person = Files(path=cohorts[1]).load().people[0]
    usual = system.forecast(Cohort("", (person,)))
    random = np.random.default_rng(0)
    for amount in (0.5, 500):
        times = random.choice(person.readings["time"], 8)
        more = system.forecast(with_more(person, kind, amount, times))
        columns = ["y_pred", "y_low", "y_high", "q0.3"]
        change = sign * (more[columns] - usual[columns]).to_numpy()
        assert change.min() > -1e-3
        pd.testing.assert_series_equal(more["p_low"], usual["p_low"])
    assert kind == "basal" or change.max(axis=0).min() > 5


def test_a_saved_system_keeps_the_effect_of_doses(runs, cohorts):
    system = saved.load(runs[1].output_dir / "systems" / "all")
    assert_reproduces(runs[1].predictions, "all", system.forecast(Files(path=cohorts[1]).load()))


def test_the_effect_of_insulin_is_found_though_it_is_taken_when_glucose_rises():
    random = np.random.default_rng(0)
    rise, extra, carbs, noise = random.normal(size=(4, 30_000)).astype(np.float32)
    insulin = 2 * rise + extra
    # Glucose goes up with insulin, until the rise is allowed for. The second output defies carbs.
    targets = np.column_stack([10 * rise - 3 * insulin + 2 * carbs + noise, noise - carbs])
    inputs = Inputs(rise[:, None, None], np.empty((len(rise), 0), np.float32))
    doses = np.column_stack([-insulin, carbs])
    doses[::2] = 0  # half of the people log nothing
    effect = DoseEffect.fit(doses, inputs, targets)
    np.testing.assert_allclose(effect.weights, [[3, 0], [2, 0]], atol=0.35)
    for logged in (0, 1, 2):
        doses[:] = 0
        doses[:logged] = [-1, 1]
        assert not DoseEffect.fit(doses, inputs, targets).weights.any()


def test_a_combiner_that_could_undo_the_signs_is_refused_by_name(cohorts):
    with pytest.raises(InputError, match=r"the combiner awd\w* \(awd\)"):
        prepare("+experiment=awd_stacking", *SMALL, f"dataset.path={cohorts[0]}", HOLD)


def test_a_start_that_does_not_hold_them_is_refused(runs, cohorts, tmp_path):
    free = shutil.copytree(runs[0].output_dir / "systems" / "all", tmp_path / "free")
    manifest = free / saved.MANIFEST
    manifest.write_text(manifest.read_text().replace('"hold_signs":true', '"hold_signs":false'))
    data = f"dataset.path={cohorts[1]}"
    with pytest.raises(InputError, match=r"trained without preprocess\.hold_signs"):
        prepare("+experiment=best", *SMALL, data, HOLD, f"start_from.path={free}")


def test_a_run_says_what_it_holds(runs):
    assert "shown carbs, bolus and basal:" in (runs[0].output_dir / "run.json").read_text()
    plan = runs[0].worker.data
    assert "nothing to hold" in check_signs(plan.systems, plan.preprocess, logged=())[0]
