from itertools import product

import numpy as np
import pytest

from bglp.evaluate.cg_ega import VERDICTS, verdict
from tests.evaluate.scored import scored

WORKED = {
    "accurate": [(100, 130, 0, 0), (60, 85, -2.5, -2.5), (60, 85, 2.5, 2.5)],
    "benign": [(100, 100, 0, 2.5), (60, 65, 2.5, 0), (250, 250, 2.5, 0)],
    "erroneous": [(120, 120, -1.5, 1.5), (60, 85, 0, 0), (60, 65, -2.5, 0), (260, 150, 0, 0)],
}


def verdicts(cases):
    return [VERDICTS[place] for place in verdict(*np.array(cases, float).T)]


@pytest.mark.parametrize("expected", WORKED)
def test_worked_examples(expected):
    assert set(verdicts(WORKED[expected])) == {expected}


def first(zones):
    return next(zone for zone, holds in zones.items() if holds)


def by_the_zones(g, f, r, q):
    """The rules zone by zone, with their fractions cleared so that borders are exact."""
    m = 20 if abs(r) >= 2 else 10 if abs(r) >= 1 else 0
    point = first(
        {
            "A": (g <= 70 and f <= 70 + m) or 4 * g - 5 * m <= 5 * f <= 6 * g + 5 * m,
            "E": (g <= 70 and f > 180 + m) or (g > 180 and f < 70 - m),
            "D": g <= 70 or (g > 240 and f < 180 - m),
            "C": 17 * (f - 180 - m) > 22 * (g - 70) or (g <= 180 and 5 * (f + 182 + m) < 7 * g),
            "B": True,
        }
    )
    side = "u" if q > r else "l"
    rate = first(
        {
            "A": abs(q - r) <= 1 or min(r / 2, 2 * r) <= q <= max(r / 2, 2 * r),
            "B": abs(q - r) <= 2 or min(q, r) >= 1 or max(q, r) <= -1,
            f"{side}C": abs(r) <= 1,
            f"{side}D": abs(q) <= 1,
            f"{side}E": True,
        }
    )
    benign = ("uC", "lC", "lD", "lE" if g <= 70 else "uD")
    if point not in ("A" if g <= 70 else "AB"):
        return "erroneous"
    return "accurate" if rate in ("A", "B") else "benign" if rate in benign else "erroneous"


def test_every_border_is_where_the_zones_put_it():
    rates = np.arange(-5, 5.1, 0.5)
    levels = product((40, 65, 70, 71, 104, 150, 180, 181, 240, 241), range(340), (0, 1, -2))
    cases = [(g, f, r, r) for g, f, r in levels]
    cases += [(g, g, r, q) for g, r, q in product((70, 100, 200), rates, rates)]
    assert verdicts(cases) == [by_the_zones(*case) for case in cases]


def test_rates_are_per_minute_and_never_taken_across_a_gap():
    # At 15 minutes a change of 30 is rate zone B, and one of 45 is C. The gap hides a worse one.
    got = scored([100] * 4 + [180], [100, 130, 85, 85, 20], minutes=[0, 15, 30, 45, 90])
    shares = got[[f"cg_ega_{name}_eu" for name in VERDICTS]]
    assert shares.tolist() == pytest.approx([200 / 3, 100 / 3, 0])
    assert got.filter(regex="cg_ega_.*_hyp").isna().tolist() == [True] * 6
