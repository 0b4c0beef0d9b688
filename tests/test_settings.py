"""Building checked settings, and finding the class that a `_target_` names."""

import sys

import pytest

from bglp.data.cohort import Dataset
from bglp.engine.options import StoreOptions
from bglp.errors import InputError
from bglp.utils.settings import build


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "needs_more.py").write_text("import not_installed\n")
    (tmp_path / "harmless.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("nowhere.Mine", "No module named 'nowhere'"),
        ("bglp.nowhere.Mine", "No module named 'bglp.nowhere'"),
        ("bglp.data.datasets.Mine", "has no attribute 'Mine'"),
        ("needs_more.Mine", "No module named 'not_installed'"),
        ("pathlib.Path", "is not a Dataset"),
    ],
)
def test_a_wrong_target_is_refused_once_with_its_cause(target, cause, module, caplog):
    with pytest.raises(InputError, match=f"^dataset: .*{cause}"):
        build(Dataset, {"_target_": target}, "dataset")
    assert not caplog.records


def test_settings_of_a_fixed_class_import_nothing_that_they_name(module):
    with pytest.raises(InputError, match=r"store\._target_ is not a setting"):
        build(StoreOptions, {"_target_": "harmless.Mine"}, "store")
    assert "harmless" not in sys.modules
