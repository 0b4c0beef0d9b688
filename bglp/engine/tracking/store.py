"""Opening MLflow's store, and telling an outage from a refusal."""

import os
import re
import sqlite3
from pathlib import Path

import requests
import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from bglp.engine.credentials import redact
from bglp.engine.tracking.address import Address
from bglp.errors import causes
from bglp.files import is_full_disk

_UNREACHABLE = (
    ConnectionError,
    TimeoutError,
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    requests.exceptions.RetryError,
    sqlalchemy.exc.OperationalError,
    sqlalchemy.exc.InterfaceError,
)
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
_POOL = "MLFLOW_SQLALCHEMYSTORE_POOLCLASS"


def open_store(address: Address) -> MlflowClient:
    """Connect to the store, from a process that has `address.environment()`."""
    if (file := address.file) is not None and not file.exists():
        # Built aside and renamed, since a migration that is raced or killed ruins the file.
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file.with_name(f".{file.name}.lock")):
            if not file.exists():
                (scratch := file.with_name(f".{file.name}.new")).unlink(missing_ok=True)
                _create_database(scratch)
                scratch.replace(file)
    client = MlflowClient()
    client.search_experiments(max_results=1)
    return client


def _create_database(file: Path) -> None:
    """Create MLflow's tables in `file` and close it, since Windows cannot rename an open file."""
    chosen = os.environ.get(_POOL, "")
    os.environ[_POOL] = "NullPool"
    try:
        MlflowClient(f"sqlite:///{file}").search_experiments(max_results=1)
    finally:
        os.environ[_POOL] = chosen


def is_unsupported(error: MlflowException) -> bool:
    """Return whether the server has no such request, as MLflow 2 has none for logged models."""
    return (_proxy_status(error) or error.get_http_status_code()) in (404, 405, 501)


def is_outage(error: BaseException) -> bool:
    """Return whether the store may accept the same request later."""
    if is_full_disk(error):
        return False
    for cause in causes(error):
        if isinstance(getattr(cause, "orig", None), sqlite3.Error):  # a file is never unreachable
            return "locked" in str(cause)
        if isinstance(cause, _UNREACHABLE):
            return True
        if isinstance(cause, requests.HTTPError) and cause.response is not None:
            return cause.response.status_code in _BUSY_STATUSES
    if isinstance(error, MlflowException):
        if status := _proxy_status(error):
            return status in _BUSY_STATUSES
        return error.error_code in ("TEMPORARILY_UNAVAILABLE", "REQUEST_LIMIT_EXCEEDED")
    return False


def _proxy_status(error: MlflowException) -> int | None:
    """Return the HTTP status of an answer that was not in MLflow's JSON, as a proxy's is not."""
    found = re.search(r"error code (\d+)", error.message)
    return int(found[1]) if found else None


def root_cause(error: BaseException) -> str:
    """Describe an error in one line, without credentials."""
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    *_, root = causes(error)
    return redact(" ".join(str(root).split()) or type(root).__name__)[:600]
