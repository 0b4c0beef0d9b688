import pytest

LOADER = """\
from pathlib import Path

import bglp.utils.wording
import yaml

class Scaler:
    def __init__(self, folder):
        self.factor = yaml.safe_load(Path(folder, "factor.txt").read_text())

    def predict(self, table, params=None):
        return table * self.factor + params["offset"]

_load_pyfunc = Scaler
"""


@pytest.fixture(scope="module")
def users_code(tmp_path_factory):
    package = tmp_path_factory.mktemp("code") / "lab"
    package.mkdir()
    for name, text in {"__init__": "", "scaling": LOADER, "private": "TOKEN = 1"}.items():
        (package / f"{name}.py").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(package.parent)
        yield
