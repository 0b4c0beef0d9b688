"""What every file of conf/preprocess promises."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bglp.config import configure, options
from bglp.data.cohort import Cohort
from bglp.prepare.features import FEATURES, PersonSeries, difficulty
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from tests.cohorts import at, person, timeline, wandering

LENGTH = 800


@pytest.fixture(scope="module", params=[*options("preprocess"), "every feature"])
def settings(request):
    if request.param == "every feature":
        return Preprocess(features=tuple(FEATURES), gaps="hold")
    return configure(["+experiment=glu_ensemble", f"preprocess={request.param}"]).task.preprocess


def logged(seed):
    random = np.random.default_rng(seed)
    minutes = random.uniform(0, 5 * LENGTH, (3, 40))
    amounts = random.uniform(1, 60, (3, 40))
    kinds = ("carbs", "bolus", "activity")
    return {
        k: dict(zip(m, a, strict=True)) for k, m, a in zip(kinds, minutes, amounts, strict=True)
    }


def seen(settings, people, last):
    """All that a model is shown at the last person's first slots, those inside gaps too."""
    prepared = Prepared.of(timeline(*people), settings)
    origins = prepared.timeline.bounds[-2] + prepared.timeline.day + np.arange(last + 1)
    parts = [prepared.windows(origins, 60), prepared.features(origins), prepared.latest(origins)]
    parts += [prepared.difficulty[origins], prepared.variability[origins]]
    return np.hstack([part.reshape(last + 1, -1) for part in parts])


@pytest.mark.parametrize("seed", range(4))
def test_nothing_after_the_origin_reaches_a_forecast(settings, seed):
    glucose, events = wandering(seed, LENGTH), logged(seed)
    gap_slots = np.flatnonzero(np.isnan(glucose))
    cut = gap_slots[-seed - 3] if seed % 2 else 700 - seed
    other = np.concatenate([glucose[: cut + 1], wandering(99, LENGTH)[cut + 1 :]])
    other_events = {
        kind: {m: a for m, a in amounts.items() if m <= 5 * cut} | {5 * cut + 0.5: 77}
        for kind, amounts in events.items()
    }
    before = seen(settings, [person(glucose, **events)], LENGTH - 1)
    after = seen(settings, [person(other, **other_events)], LENGTH - 1)
    np.testing.assert_array_equal(before[: cut + 1], after[: cut + 1])
    assert not np.array_equal(before[cut + 1 :], after[cut + 1 :])


def test_one_person_never_reaches_into_another(settings):
    someone = person(wandering(0, LENGTH), id="b", **logged(0))
    alone = seen(settings, [someone], 300)
    beside = seen(settings, [person(wandering(1, 333), **logged(1)), someone], 300)
    np.testing.assert_array_equal(alone, beside)


def test_a_long_gap_after_a_steep_rise_leaves_sane_values(settings):
    glucose = [200, 260, *[np.nan] * 250, 100, 100]
    shown = seen(settings, [person(glucose, **logged(0))], len(glucose) - 1)
    assert np.abs(shown).max() < 600


@pytest.mark.parametrize("feature", [*FEATURES.values(), difficulty], ids=lambda f: f.__name__)
def test_no_feature_sees_past_any_cut(feature):
    """Over two days at 15 minutes: every place in a block of `response`, and in a day."""
    length, random = 230, np.random.default_rng(0)

    def record(seed):
        amounts = random.uniform(0, 9, (5, length)) * (random.random((5, length)) < 0.3)
        return np.vstack([wandering(seed, length), wandering(seed + 9, length), amounts])

    def columns(series):
        events = dict(
            zip(("carbs", "bolus", "basal", "activity", "steps"), series[2:], strict=True)
        )
        person = PersonSeries(
            15, 15 * np.arange(length), series[0], events, {"heart_rate": series[1]}
        )
        return np.array(list(feature(person)))

    own, other = record(0), record(1)
    before = columns(own)
    for cut in range(1, length):
        after = columns(np.hstack([own[:, :cut], other[:, cut:]]))
        np.testing.assert_array_equal(before[:, :cut], after[:, :cut], err_msg=f"cut {cut}")


@pytest.mark.parametrize("seed", range(3))
def test_no_later_value_of_a_further_column_reaches_a_window(seed):
    random = np.random.default_rng(seed)
    minutes = np.sort(random.uniform(0, 300, 80))
    settings = Preprocess(inputs=("pulse", "steps"), amounts=("steps",))

    def windows(values):
        signals = dict.fromkeys(settings.inputs, pd.Series(values, at(minutes).floor("s")))
        someone = replace(person(wandering(seed, 60)), signals=signals)
        grid = settings.to_grid(Cohort("", (someone,)), 5)
        return Prepared.of(grid, settings).windows(grid.day + np.arange(60), 30)

    values = random.uniform(50, 150, 80)
    before = windows(values)
    for cut in range(55):
        after = windows(np.where(minutes > 5 * cut + 0.02, values + 1, values))
        np.testing.assert_array_equal(before[: cut + 1], after[: cut + 1])
        assert not np.array_equal(before, after, equal_nan=True)
