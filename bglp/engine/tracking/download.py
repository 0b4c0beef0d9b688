"""The process that fetches a run's artifacts: `download RUN_ID FOLDER` answers in JSON."""

import json
import sys
from pathlib import Path

from mlflow import MlflowClient

from bglp.engine.tracking.address import local_path
from bglp.engine.tracking.store import root_cause
from bglp.files import naming


def artifacts(run_id: str, scratch: Path) -> Path:
    """Return the folder of a run's artifacts, or of its parent's, copied only if it is remote."""
    client = MlflowClient()
    run = client.get_run(run_id)
    if parent := run.data.tags.get("mlflow.parentRunId"):
        run = client.get_run(parent)
    if not client.list_artifacts(run.info.run_id):
        raise ValueError(f"it has no results, and is {run.info.status.lower()}")
    if folder := local_path(run.info.artifact_uri):
        return folder
    with naming(scratch):
        (folder := scratch / run.info.run_id).mkdir()
        return Path(client.download_artifacts(run.info.run_id, "", str(folder)))


if __name__ == "__main__":
    try:
        answer = {"folder": str(artifacts(sys.argv[1], Path(sys.argv[2])))}
    except Exception as error:  # each kind of store has errors of its own
        answer = {"fault": root_cause(error)}
    print(f"\n{json.dumps(answer)}")
