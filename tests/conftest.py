import os
from pathlib import Path

import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real cohorts, which is no part of the repository."""
    folder = Path(os.environ.get("BGLP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real cohorts: point BGLP_TEST_DATA at them")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["BGLP_CACHE"] = str(tmp_path_factory.mktemp("cache"))
