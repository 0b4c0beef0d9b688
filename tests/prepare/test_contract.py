"""What every file of conf/preprocess promises."""

import numpy as np
import pytest

from bglp.config import configure, options
from bglp.prepare.features import FEATURES
from bglp.prepare.preprocess import Prepared, Preprocess
from tests.cohorts import person, timeline, wandering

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
    parts = [prepared.windows(origins, 60), prepared.features[origins], prepared.latest(origins)]
    return np.hstack(
        [part.reshape(last + 1, -1) for part in [*parts, prepared.difficulty[origins]]]
    )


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
