import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.tasks.spectra.datasets import File

WAVELENGTHS = [1000.5 + 10 * step for step in range(12)]
SPECTRA = np.random.default_rng(0).normal(size=(24, 12)).round(4)
GLUCOSE = np.arange(24) * 10 + 50.5


def table(header="{}", target="glucose"):
    columns = [header.format(wavelength) for wavelength in WAVELENGTHS]
    return pd.DataFrame(SPECTRA, columns=columns).assign(**{target: GLUCOSE})


@pytest.fixture
def load(tmp_path):
    def saved_and_read(frame, csv=None, **settings):
        frame.to_csv(tmp_path / "s.csv", **{"index": False} | (csv or {}))
        return File(path=str(tmp_path / "s.csv"), **{"target": "glucose"} | settings).load()

    return saved_and_read


def is_intact(spectra):
    return (
        spectra.wavelengths.tolist() == WAVELENGTHS
        and np.array_equal(spectra.samples.spectra, SPECTRA)
        and np.array_equal(spectra.samples.glucose, GLUCOSE)
    )


@pytest.mark.parametrize(
    ("frame", "csv"),
    [
        (table(), {}),
        (table("{} nm", "Glucose (mg/dL)"), {"index": True}),
        (table("X{}").assign(HbA1c=6, batch2="a"), {"encoding": "utf-16", "sep": "\t"}),
        (table().iloc[:, ::-1], {"encoding": "utf-8-sig"}),
        (table().rename(columns=lambda x: x.replace(".", ",")), {"sep": ";", "decimal": ","}),
        (table().rename(columns=lambda x: x.replace("1000.5", "1000\uff0e\uff15")), {}),
        (pd.concat([table(), table().mean().to_frame("Mean").T]), {"index": True}),
    ],
)
def test_one_table_saved_in_many_ways(load, frame, csv):
    assert is_intact(load(frame, csv))


def test_the_sheet_with_the_target_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
        pd.DataFrame({"a": range(50), "b": 1}).to_excel(book, sheet_name="log", index=False)
        table().to_excel(book, sheet_name="scans", index=False, startrow=2)
    assert is_intact(File(path=str(tmp_path / "s.xlsx"), target="glucose").load())


def test_what_is_left_out_or_repeated_is_said(load):
    frame = table().assign(operator="a")
    frame.loc[0, "glucose"] = frame.loc[1, "1010.5"] = np.nan
    frame.iloc[3, :12] = frame.iloc[2, :12]
    spectra = load(frame)
    assert spectra.samples.rows.tolist() == list(range(4, 26))
    notes = " ".join(spectra.notes)
    for part in ("reference: 2.", "empty: operator.", "in the spectrum: 3.", "spectrum: 5."):
        assert part in notes


def test_class_edges_follow_the_unit(load):
    assert load(table(target="glucose [mg/dl]")).class_edges == (70, 180)
    in_mmol = load(table(), unit="mmol/l")
    assert in_mmol.class_edges == pytest.approx((3.885, 9.991), abs=1e-3)
    assert "unlikely in mmol/L" in in_mmol.notes[0]
    not_blood = load(table(target="glucose (g/L)"))
    assert (not_blood.unit, not_blood.class_edges, not_blood.mg_dl_per_unit) == ("g/L", None, None)


def test_bands_take_only_their_columns(load):
    spectra = load(table(), bands={"b": (1060, 1105), "a": (1000, 1040.5)})
    assert spectra.bands == {"a": (0, 5), "b": (5, 10)}
    assert np.array_equal(spectra.samples.spectra, np.delete(SPECTRA, [5, 11], axis=1))


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (table(), {"target": "glucos"}, "no column 'glucos' to use; did you mean 'glucose'"),
        (table(), {"drop": ["glucose"]}, "which is dataset.target"),
        (table(), {"encoding": "klingon"}, "dataset.encoding='klingon'"),
        (table(), {"bands": {"a": (1000, 1060), "b": (1050, 1200)}}, "b overlaps"),
        (table(), {"bands": {"a": (4000, 5000)}}, "a holds 0 wavelengths"),
        (table(target="glucose (g/L)"), {"unit": "mg/dL"}, "says g/L"),
        (table().head(5), {}, "5 complete samples"),
        (table().head(0), {}, "no rows"),
        (table().assign(glucose=5), {}, "the same in every row"),
        (table().replace(50.5, -999), {}, "row 2, column 'glucose': '-999.0' is negative"),
        (table().astype(str).replace(str(SPECTRA[1, 0]), "sat"), {}, "row 3, .* 'sat' is not a"),
        (table().rename(columns={"1010.5": "1000.5"}), {}, "two columns for the wavelength 1000.5"),
        (table().iloc[:, -3:], {}, "at least 5 wavelengths as headers"),
    ],
)
def test_bad_input_is_refused_by_name(load, frame, settings, message):
    with pytest.raises(InputError, match=message):
        load(frame, **settings)
