from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d
from scipy.signal import savgol_filter

from bglp.data.checks.smoothness import too_smooth
from bglp.data.datasets import Demo
from tests.data.writers import read

PEOPLE = Demo(people=2, days=10).load().people
SMOOTHERS = {
    "mean of 3": lambda x: uniform_filter1d(x, 3),
    "mean of 5": lambda x: uniform_filter1d(x, 5),
    "Gaussian": lambda x: gaussian_filter1d(x, 1),
    "Savitzky-Golay": lambda x: savgol_filter(x, 7, 2),
    "median of 5": lambda x: median_filter(x, 5),
}


def smoothed(someone, smoother, decimals):
    glucose = smoother(someone.readings["glucose"].to_numpy(float)).round(decimals)
    return replace(someone, readings=someone.readings.assign(glucose=glucose))


@pytest.mark.parametrize("smoother", SMOOTHERS.values(), ids=SMOOTHERS)
@pytest.mark.parametrize("decimals", [0, 6])
def test_only_the_smoothed_person_is_named(smoother, decimals):
    assert too_smooth([PEOPLE[0], smoothed(PEOPLE[1], smoother, decimals)]) == [PEOPLE[1].id]


@pytest.mark.parametrize("length", [0, 1, 61, 500])
def test_a_short_or_level_record_is_not_accused(length):
    short = replace(PEOPLE[0], readings=PEOPLE[0].readings[:length])
    assert not too_smooth([short, smoothed(PEOPLE[1], lambda x: np.full_like(x, 99), 0)])


def test_people_who_prove_nothing_alone_are_judged_together(real_data):
    files = sorted((real_data / "shanghai_t2dm").rglob("*.xls*"))[:12]
    people = [read(path).people[0] for path in files]
    people = [smoothed(someone, SMOOTHERS["mean of 5"], 0) for someone in people]
    assert sum(len(too_smooth([someone])) for someone in people) < 6
    assert len(too_smooth(people)) > 10


@pytest.mark.slow
def test_no_real_sensor_is_accused(real_data):
    """AZT1D's publisher stored a centred mean of five for one person: the values are fifths."""
    folders = ["t1d_uom", "azt1d", "bris_t1d", "hall2018", "shanghai_t2dm", "exports", "hupa_ucm"]
    paths = [*(real_data / x for x in folders), *(real_data / "glucobench").iterdir()]
    cohorts = [read(path).people for path in paths]
    assert [name for people in cohorts for name in too_smooth(people)] == ["Subject 8"]
    [averaged] = [someone for someone in cohorts[1] if someone.id == "Subject 8"]
    shares = np.bincount(np.rint(5 * averaged.readings["glucose"]).astype(int) % 5)
    assert shares / shares.sum() == pytest.approx([0.2] * 5, abs=0.02)
