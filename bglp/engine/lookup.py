"""Finding a finished run's files."""

import atexit
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bglp.engine.credentials import redact
from bglp.engine.tracking.address import Address
from bglp.errors import InputError

_SETTINGS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1"}


def run_folder(reference: str | Path, tracking_uri: str | None = None) -> Path:
    """Return an output folder, or the artifacts of the MLflow run (or its child) with that id."""
    if (folder := Path(reference).expanduser()).is_dir():
        return folder
    run_id = str(reference)
    if not re.fullmatch("[0-9a-f]{32}", run_id):
        raise InputError(f"{reference} is neither an output folder nor an MLflow run id")
    address = Address.of(tracking_uri)
    if (store := address.local_store) and not store.exists():
        raise InputError(f"there is no MLflow store at {store} to hold the run {run_id}")

    scratch = tempfile.mkdtemp(prefix="bglp")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    command = [sys.executable, "-m", "bglp.engine.tracking.download", run_id, scratch]
    env = address.environment() | _SETTINGS
    done = subprocess.run(command, env=env, capture_output=True, text=True, errors="replace")
    if done.returncode:
        *_, last = ["its reader died", *done.stderr.strip().splitlines()]
        answer = {"fault": redact(last)}
    else:
        answer = json.loads(done.stdout.splitlines()[-1])
    if "fault" in answer:
        raise InputError(f"cannot read run {run_id} from {address}: {answer['fault']}")
    return Path(answer["folder"])
