"""What users stored with release 0.1.0. These files are never made again.

v0_1_0 holds a simulated cohort, the learners of that release's manual, two saved systems with
some of their forecasts, and an archive of a working folder with a run and its MLflow store.
"""

import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

RELEASE = Path(__file__).with_name("v0_1_0")
RUN_ID = "562fdee51b6244848c769882aa104ad7"
# What made `run`, in the working folder.
OVERRIDES = (
    "+experiment=multi_lag_stacking",
    "budget=smoke",
    "dataset=files",
    "dataset.path=simulated.csv",
    "horizons=[30]",
    "stack.lags=[30]",
    "stack.members.lstm_dense=null",
    "stack.combiners.stack=null",
    "stack.members.mlp.settings.hidden=4",
    "search.space.learners.subset=[plsr,mlp]",
    "search.space.depth.choice=[1]",
    "output_dir=run",
)
_MADE_IN = "/srv/study"


def working_folder(folder):
    """Lay out `run`, `mlruns` and `simulated.csv` as if they had been made in `folder`."""
    with tarfile.open(RELEASE / "study.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    shutil.copy(RELEASE / "simulated.csv", folder)
    paths = {"experiments": "artifact_location", "runs": "artifact_uri", "tags": "value"}
    with closing(sqlite3.connect(folder / "mlruns" / "mlflow.db")) as store, store:
        for table, column in paths.items():
            moved = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
            store.execute(moved, (_MADE_IN, str(folder)))
    return folder
