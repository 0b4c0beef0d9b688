"""Where MLflow's store is. Imports MLflow only when asked for a client."""

import os
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import unquote, urlsplit

from bglp.engine.credentials import redact
from bglp.errors import InputError, import_extra

if TYPE_CHECKING:
    from mlflow import MlflowClient

NO_TELEMETRY = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
CLASSIC_VIEW = "?workflowType=machine_learning"
"""Without this in a link, the UI opens on its pages for language models."""
_SQLITE = "sqlite:///"
_DEFAULT = Path("mlruns", "mlflow.db")
_SERVERS = ("http", "https")
_DATABASES = ("postgresql", "mysql", "mssql")


@dataclass(frozen=True)
class Address:
    uri: str = field(repr=False)

    @classmethod
    def of(cls, given: str | None) -> Self:
        uri = given or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{_DEFAULT}"
        if uri.startswith(_SQLITE):
            path = Path(uri.removeprefix(_SQLITE)).expanduser().resolve()
            if path.is_dir():
                raise InputError(f"the tracking URI {uri} is a folder: name a file in it")
            return cls(f"{_SQLITE}{path}")
        scheme, separator, _ = uri.partition("://")
        if not separator or scheme.partition("+")[0] not in _SERVERS + _DATABASES:
            raise InputError(
                f"the tracking URI {redact(uri)} is no MLflow store: "
                "give sqlite:///FILE, postgresql://HOST/DATABASE or http://HOST:PORT"
            )
        if scheme == "postgresql":  # SQLAlchemy's default driver differs between its releases
            import_extra("psycopg2", "postgres")
            return cls(uri.replace("postgresql", "postgresql+psycopg2", 1))
        return cls(uri)

    def __str__(self) -> str:
        return redact(self.uri)

    @property
    def is_server(self) -> bool:
        return self.uri.partition("://")[0] in _SERVERS

    @property
    def file(self) -> Path | None:
        return Path(self.uri.removeprefix(_SQLITE)) if self.uri.startswith(_SQLITE) else None

    @property
    def artifacts(self) -> Path | None:
        """A server has its own place for them."""
        return None if self.is_server else (self.file or _DEFAULT.resolve()).with_name("artifacts")

    @property
    def local_paths(self) -> list[Path]:
        return [path for path in (self.file, self.artifacts) if path is not None]

    def how_to_open(self, page: str) -> str:
        """A link to `page` on a server, or else the command that starts the UI."""
        if self.is_server:
            return f"{str(self).rstrip('/')}/{page}{CLASSIC_VIEW}"
        python = Path(sys.executable)
        python = python.relative_to(Path.cwd()) if python.is_relative_to(Path.cwd()) else python
        return shlex.join([str(python), "-m", "bglp.ui", str(self)])

    def client(self) -> "MlflowClient":
        os.environ.update(NO_TELEMETRY)
        uri = self.uri
        if self.is_server and (parts := urlsplit(uri)).username is not None:
            # Out of the URI, which MLflow quotes in its errors.
            os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(parts.username)
            os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password or "")
            uri = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        from mlflow import MlflowClient

        return MlflowClient(uri)
