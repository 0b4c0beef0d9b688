"""Finding a finished run's files."""

import atexit
import logging
import os
import re
import shutil
import tempfile
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from bglp.engine.tracking.address import NO_TELEMETRY, Address
from bglp.errors import InputError

_SETTINGS = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
}


def run_folder(reference: str | Path, tracking_uri: str | None = None) -> Path:
    """An output folder, or the artifacts of the MLflow run (or its child) with that id."""
    if (folder := Path(reference).expanduser()).is_dir():
        return folder
    run_id = str(reference)
    if not re.fullmatch("[0-9a-f]{32}", run_id):
        raise InputError(f"{reference} is neither an output folder nor an MLflow run id")
    address = Address.of(tracking_uri)
    if address.file is not None and not address.file.is_file():
        raise InputError(f"there is no MLflow store at {address.file} to hold the run {run_id}")

    os.environ.update(NO_TELEMETRY | _SETTINGS)
    from bglp.engine.tracking.store import root_cause

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    try:
        return _artifacts(address, run_id)
    except InputError:
        raise
    except Exception as error:  # each kind of store has errors of its own
        raise InputError(f"cannot read run {run_id} from {address}: {root_cause(error)}") from None


def _artifacts(address: Address, run_id: str) -> Path:
    client = address.client()
    run = client.get_run(run_id)
    if parent := run.data.tags.get("mlflow.parentRunId"):
        run = client.get_run(parent)
    if not client.list_artifacts(run.info.run_id):
        raise InputError(f"the MLflow run {run_id} has no results: it is {run.info.status.lower()}")
    location = urlsplit(run.info.artifact_uri)
    if location.scheme == "file":
        return Path(url2pathname(location.path))
    scratch = tempfile.mkdtemp(prefix="bglp")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    (folder := Path(scratch, run.info.run_id)).mkdir()
    return Path(client.download_artifacts(run.info.run_id, "", str(folder)))
