"""What users stored with each release. These files are never made again.

v0_1_0 holds a simulated cohort, the learners of that release's manual, two saved systems with
some of their forecasts, and an archive of a working folder with a run and its MLflow store.

v0_2_0 holds a user's models and configs, and an archive of a working folder on the same cohort:

    finished   +experiment=mine, with a module, a LightningModule and two estimators
    halted     the same command, ended by SIGTERM after three of its six trials
    started    +experiment=started, which corrects the pretrained forecaster
    mlflow.db and mlruns, whose models are whole but for their copies of bglp's source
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
RELEASE_2 = RELEASE.with_name("v0_2_0")
RUN_IDS_2 = {
    "finished": "106be03673c84ec483d130c7f8dbf507",
    "halted": "d0dfe21be2714c7498bcc47931b27c53",
    "started": "29aa5bac9d304341af5f4227a71a9e34",
}
# What made `finished` and `halted`, with --config-dir my_conf and an output_dir.
OVERRIDES_2 = (
    "+experiment=mine",
    "budget=smoke",
    "dataset=files",
    "dataset.path=simulated.csv",
    "cluster.workers=1",
)
_MADE_IN = "/srv/study"


def working_folder(folder, release=RELEASE):
    """Lay out a release's runs, MLflow store and cohort as if they had been made in `folder`."""
    with tarfile.open(release / "study.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    shutil.copy(RELEASE / "simulated.csv", folder)
    paths = {"experiments": "artifact_location", "runs": "artifact_uri", "tags": "value"}
    paths["logged_models"] = "artifact_location"
    with closing(sqlite3.connect(next(folder.rglob("mlflow.db")))) as store, store:
        for table, column in paths.items():
            moved = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
            store.execute(moved, (_MADE_IN, str(folder)))
    return folder
