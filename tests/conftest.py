import os
from pathlib import Path

import pytest

from tests.processes import Processes

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# As on a worker. Beside another test process, LightGBM's threads would mostly wait for each other.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("MLFLOW_TRACKING_URI", None)
LONGEST = (
    "test_endurance",
    "test_runs",
    "test_cluster",
    "test_tune",
    "test_api",
    "test_tutorial",
    "test_manual",
)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that parallel processes end together."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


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


@pytest.fixture(scope="module")
def processes():
    processes = Processes()
    yield processes
    processes.close()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Holds a module's runs, its store of fits and its MLflow store."""
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="session")
def family():
    """Returns the one parent run that wrote a folder, and its children by name."""

    def find(client, folder):
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        runs = client.search_runs(experiments)
        [parent] = [run for run in runs if run.data.tags.get("output_dir") == str(folder)]
        children = [r for r in runs if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
        named = {run.info.run_name: run for run in children}
        assert len(named) == len(children), "a child run is there twice"
        assert "RUNNING" not in {run.info.status for run in [parent, *children]}
        return parent, named

    return find
