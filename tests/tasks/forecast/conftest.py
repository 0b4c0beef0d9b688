"""Three small finished runs, for the tests of what is done with saved systems."""

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import simulated_table
from tests.tasks.direct import run_directly

DRAWS = [{"lags": [30, 60], "depth": 3, "combiner": "ridge"}]


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    path = tmp_path_factory.mktemp("cohort") / "cohort.csv"
    table = simulated_table(["007", "b", "c"], days=3)
    table["heart_rate"] = np.random.default_rng(0).integers(55, 120, len(table))
    table.to_csv(path, index=False)
    return path


@pytest.fixture
def readings(cohort):
    return pd.read_csv(cohort, dtype={"patient": str}, parse_dates=["time"])


def trained(cohort, name, *overrides):
    data = ["dataset=files", f"dataset.path={cohort}", "budget=smoke"]
    return run_directly(cohort.with_name(name), *data, *overrides, draws=DRAWS)


@pytest.fixture(scope="session")
def folds(cohort):
    more = ["outputs=path", "preprocess.inputs=[heart_rate]", "quantiles=[0.9,0.05,0.5]"]
    return trained(cohort, "folds", "+experiment=best", "split.folds=3", *more)


@pytest.fixture(scope="session")
def personal(cohort):
    return trained(cohort, "personal", "+experiment=nested_lag_fusion", "seeds=2")


@pytest.fixture(scope="session")
def adapted(cohort):
    return trained(cohort, "adapted", "+experiment=best")
