import numpy as np
import pytest
from matplotlib.path import Path

from bglp.errors import InputError
from bglp.evaluate import clarke_zone, dts_zone, parkes_zone
from bglp.evaluate.options import Scoring
from tests.evaluate.scored import scored

CLARKE = {
    "A": [(100, 120), (100, 80), (69, 20), (70, 84), (60, 72), (115, 138), (50, -10)],
    "B": [(100, 121), (100, 79), (100, 210), (70, 100), (240, 100), (150, 28), (300, 180)],
    "C": [(100, 211), (150, 27), (179, 60), (71, 182)],
    "D": [(69, 100), (50, 70), (50, 179), (241, 179), (400, 71)],
    "E": [(70, 180), (20, 400), (180, 70), (400, 0)],
}

# Pfützner et al. 2013: a zone and all milder ones as one outline, up its left and down its right.
PARKES_OUTLINES = {
    1: [
        "0,50 30,50 140,170 280,380 430,550 550,550 550,450 385,300 170,145 50,30 50,0",
        "0,60 30,60 50,80 70,110 260,550 550,550 550,250 260,130 120,30 120,0",
        "0,100 25,100 50,125 80,215 125,550 550,550 550,150 250,40 250,0",
        "0,150 35,155 50,550 550,550 550,0",
    ],
    2: [
        "0,50 30,50 230,330 440,550 550,550 550,450 330,230 90,80 50,30 50,0",
        "0,60 30,60 280,550 550,550 550,250 260,130 90,0",
        "0,80 25,80 35,90 125,550 550,550 550,160 410,110 250,40 250,0",
        "0,200 35,200 50,550 550,550 550,0",
    ],
}


@pytest.mark.parametrize("zone", CLARKE)
def test_clarke_on_both_sides_of_its_lines(zone):
    assert list(clarke_zone(*np.transpose(CLARKE[zone]))) == [zone] * len(CLARKE[zone])


@pytest.mark.parametrize("kind", [1, 2])
def test_parkes_agrees_with_the_published_polygons(kind):
    pairs = np.random.default_rng(0).uniform(0, 550, (50_000, 2))
    outside = np.zeros(len(pairs), int)
    for outline in PARKES_OUTLINES[kind]:
        corners = np.array([corner.split(",") for corner in f"0,0 {outline}".split()], float)
        outside += ~Path(corners).contains_points(pairs)
    assert (parkes_zone(*pairs.T, kind) == np.array(list("ABCDE"))[outside]).all()


@pytest.mark.parametrize(
    ("kind", "pair", "zone"),
    [
        # Published packages get these three wrong.
        (1, (500, 135), "C"),
        (1, (540, 425), "B"),
        (2, (400, 280), "B"),
        # On a line.
        (1, (85, 110), "A"),
        (1, (50, 10), "A"),
        # Beyond the grid: the lower line of B is at 495.5 here, and the upper one at 629.3.
        (1, (600, 490), "B"),
        (1, (600, 500), "A"),
        (1, (500, 625), "A"),
        (1, (500, 635), "B"),
        (1, (40, -30), "A"),
    ],
)
def test_parkes_at_its_edges(kind, pair, zone):
    assert parkes_zone(*pair, kind) == zone


@pytest.mark.parametrize(
    ("reference", "prediction", "fault"),
    [([100], [np.nan], "prediction holds NaN"), ([-1], [90], "negative"), ([1, 2], [1], "shape")],
)
def test_what_lies_in_no_zone_is_an_error(reference, prediction, fault):
    with pytest.raises(ValueError, match=fault):
        clarke_zone(reference, prediction)
    with pytest.raises(ValueError, match=fault):
        parkes_zone(reference, prediction, 2)


def test_parkes_needs_a_diabetes_type():
    with pytest.raises(ValueError, match="must be 1 or 2"):
        parkes_zone([100], [100], 3)


def test_surveillance_risks_are_klonoffs(real_data):
    risks = Scoring(seg_table=real_data / "tables" / "RiskPairData.rda").risks()
    truth, forecast = np.array([100, 70, 54, 180, 300]), np.array([120.4, 99.6, 180, 54, 40])
    published = [0.2010, 1.1807, 2.5394, 1.9746, 2.8804]
    assert risks.risk(truth, forecast) == pytest.approx(published, abs=1e-4)
    assert risks.risk(np.array([700]), np.array([-5])) == risks.values[600, 0]

    got = scored(truth, forecast, risks=risks)
    assert got["seg_risk"] == pytest.approx(np.mean(published), abs=1e-4)
    assert got["seg_no_risk"] == 20


def test_surveillance_is_left_out_without_its_table(tmp_path, monkeypatch):
    monkeypatch.setenv("BGLP_CACHE", str(tmp_path))
    assert Scoring().risks() is None
    assert "seg_risk" not in scored([100], [120])


def test_a_missing_or_wrong_surveillance_table_is_refused(tmp_path):
    scoring = Scoring(seg_table=tmp_path / "grid.rda")
    with pytest.raises(InputError, match="seg_table: there is no file"):
        scoring.check()
    scoring.seg_table.write_text("REF,BGM,RiskFactor\n")
    with pytest.raises(InputError, match="is not the surveillance grid"):
        scoring.check()


DTS = {
    "A": [(100, 119), (100, 120), (100, 80), (20, 60), (62, -10), (1000, 1200)],
    "B": [(100, 121), (100, 79), (40, 70), (63, 0), (1000, 1201)],
    "C": [(50, 100), (200, 100)],
    "D": [(50, 150)],
    "E": [(50, 200), (239, 50)],
}


@pytest.mark.parametrize("zone", DTS)
def test_dts_zones(zone):
    assert set(dts_zone(*np.transpose(DTS[zone]))) == {zone}
    assert scored(*np.transpose(DTS[zone]))[f"dts_{zone.lower()}"] == 100


def test_the_dts_lines_trace_its_risk_formula():
    reference, prediction = np.mgrid[1:601, 1:601]
    risk = np.log(np.maximum(prediction, 50) / np.maximum(reference, 50))
    risk = np.where(risk > 0, 2.75 * risk, -2.25 * risk)
    by_formula = np.array(list("ABCDE"))[np.digitize(risk, [0.5, 1.5, 2.5, 3.5])]
    assert (dts_zone(reference, prediction) != by_formula).sum() == 1887
