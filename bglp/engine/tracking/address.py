"""Where MLflow's store is, and how to start a process that uses it. Never imports MLflow."""

import os
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from bglp.engine.credentials import redact
from bglp.errors import InputError, import_extra
from bglp.utils.terminal import program

_NO_TELEMETRY = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
# MLflow's own defaults, which is where a plain `mlflow ui` looks.
_DEFAULT_FILE, _DEFAULT_ARTIFACTS = Path("mlflow.db"), Path("mlruns")
_EARLIER_DEFAULT_FILE = Path("mlruns", "mlflow.db")


@dataclass(frozen=True)
class Address:
    """A tracking URI, with its local paths made absolute."""

    uri: str = field(repr=False)
    artifact_location: str | None = field(default=None, repr=False)
    """The one that the user named, if any."""

    @classmethod
    def of(cls, uri: str | None, artifact_location: str | None = None) -> Self:
        """Take any URI as MLflow would, and the path of a file as that of a SQLite database.

        Whether it is a store is for MLflow to say.
        """
        default = _EARLIER_DEFAULT_FILE if _EARLIER_DEFAULT_FILE.is_file() else _DEFAULT_FILE
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{default}"
        if (path := local_path(uri)) and _is_database_file(path):
            uri = f"{_SQLITE}{path}"
        if file := _sqlite_file(uri):
            if file.is_dir():
                raise InputError(f"the tracking URI {uri} is a folder: name a file in it")
            uri = "".join([_SQLITE, str(file), *uri.partition("?")[1:]])
        elif uri.startswith("postgresql://"):  # SQLAlchemy's default driver varies by release
            import_extra("psycopg2", "postgres")
            uri = uri.replace("postgresql", "postgresql+psycopg2", 1)
        elif uri != "databricks" and (folder := local_path(uri)):
            uri = folder.as_uri()
        if artifact_location and (folder := local_path(artifact_location)):
            artifact_location = folder.as_uri()
        return cls(uri, artifact_location)

    def __str__(self) -> str:
        return redact(self.uri)

    @property
    def is_server(self) -> bool:
        return self._scheme in ("http", "https")

    @property
    def is_database(self) -> bool:
        return self._scheme in _DATABASES

    @property
    def file(self) -> Path | None:
        return _sqlite_file(self.uri)

    @property
    def local_store(self) -> Path | None:
        """The SQLite file, or the folder of a file store."""
        return local_path(self.uri) if self._scheme == "file" else self.file

    @property
    def artifacts(self) -> str | None:
        """Where a new experiment keeps its artifacts, or None to leave that to MLflow."""
        if self.artifact_location or not self.is_database or self.file == _DEFAULT_FILE.resolve():
            return self.artifact_location
        folder = self.file.parent if self.file else _DEFAULT_ARTIFACTS.resolve()
        return (folder / "artifacts").as_uri()

    @property
    def local_paths(self) -> list[Path]:
        """The files and folders on this machine that the store writes to."""
        artifacts = self.artifacts or (str(_DEFAULT_ARTIFACTS) if self.is_database else None)
        paths = (self.local_store, local_path(artifacts) if artifacts else None)
        return [path for path in paths if path is not None]

    def how_to_open(self, page: str) -> str:
        """Return a link to a `run_page` on a server, or else the command that opens it."""
        if self.is_server:
            return link(str(self), page)
        if not (self.is_database or self.local_store):
            return str(self)
        first, *words = program("ui").split()
        if first == "python":
            python, here = Path(sys.executable), Path.cwd()
            first = str(python.relative_to(here) if python.is_relative_to(here) else python)
        return shlex.join([first, *words, str(self), "--run", page.rpartition("/")[2]])

    def environment(self) -> dict[str, str]:
        """Return the environment of a process in which this store is MLflow's own.

        MLflow is only ever imported in such a process: it configures logging on import, and takes
        its settings from the environment. An argument would also show a password to `ps`.
        """
        uri, login = self.uri, {}
        if self.is_server and (parts := urlsplit(uri)).username is not None:
            # Out of the URI, which MLflow quotes in its errors.
            login["MLFLOW_TRACKING_USERNAME"] = unquote(parts.username)
            login["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password or "")
            uri = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        # A notebook may have found bglp on a path that it added itself.
        found_in = str(Path(__file__).parents[3])
        path = [folder for folder in sys.path if folder and Path(folder).is_absolute()]
        imports = {"PYTHONPATH": os.pathsep.join([*path, found_in]), "PYTHONSAFEPATH": "1"}
        return os.environ | _NO_TELEMETRY | imports | login | {"MLFLOW_TRACKING_URI": uri}

    @property
    def _scheme(self) -> str:
        return self.uri.partition(":")[0].partition("+")[0]


def run_page(experiment_id: str, run_id: str) -> str:
    """Return the place of a run's page in the MLflow UI."""
    return f"#/experiments/{experiment_id}/runs/{run_id}"


def link(server: str, page: str) -> str:
    """Return the URL of a page of the MLflow UI at `server`."""
    # Without the query, the UI shows its menus for language models.
    return f"{server.rstrip('/')}/{page}?workflowType=machine_learning"


def local_path(uri: str) -> Path | None:
    """Return the absolute path of a `file:` URI or a plain path, and None for any other URI."""
    if uri.startswith("file:"):
        return Path(url2pathname(urlsplit(uri).path)).resolve()
    has_scheme = ":" in uri.partition("/")[0] and not Path(uri).drive
    return None if has_scheme else Path(uri).expanduser().resolve()


def _is_database_file(path: Path) -> bool:
    return path.is_file() or (path.suffix in (".db", ".sqlite", ".sqlite3") and not path.exists())


def _sqlite_file(uri: str) -> Path | None:
    name = uri.removeprefix(_SQLITE).partition("?")[0]
    if not uri.startswith(_SQLITE) or name.startswith((":memory:", "file:")):
        return None
    return Path(name).expanduser().resolve()
