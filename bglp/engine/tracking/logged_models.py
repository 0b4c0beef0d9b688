"""A system's model in MLflow: among its run's artifacts, and as a logged model."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import mlflow.models
from mlflow import MlflowClient
from mlflow.entities import LoggedModel, LoggedModelOutput, LoggedModelStatus, Run
from mlflow.exceptions import MlflowException

from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.models import save_model
from bglp.engine.tracking.names import fitted, model_name
from bglp.engine.tracking.store import is_unsupported
from bglp.engine.tracking.uploads import Sending, artifacts_in, upload

_FOLDER = "model"
"""So that runs:/RUN_ID/model finds it, whatever the logged model's name, and on any server."""


class ModelLogger:
    """Logs the models of one run's systems, with the user's code that `parent` carries."""

    def __init__(self, client: MlflowClient, parent: Entry, sending: Sending) -> None:
        self._client, self._parent, self._sending = client, parent, sending
        self.has_logged_models = True
        """False once the server has shown that it has none."""

    def log(self, run: Run, entry: Entry, tags: dict[str, str]) -> str | None:
        """Log the model of `entry` once, and return its id if the server has logged models."""
        client, run_id = self._client, run.info.run_id
        logged = next(iter(self.of(run)), None)
        if logged is None and self.has_logged_models:
            logged = client.create_logged_model(
                run.info.experiment_id, model_name(entry.name), run_id, tags, fitted(entry.params)
            )
        if logged is None:
            self._upload(run, entry, None)
            return None
        if logged.status != LoggedModelStatus.READY:
            self._upload(run, entry, logged)
            client.finalize_logged_model(logged.model_id, LoggedModelStatus.READY)
        outputs = client.get_run(run_id).outputs
        if not (outputs and outputs.model_outputs):
            client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step=0)])
        return logged.model_id

    def of(self, run: Run) -> Sequence[LoggedModel]:
        """Return the logged models that came from `run`."""
        condition = f"source_run_id = '{run.info.run_id}'"
        try:
            return self._client.search_logged_models([run.info.experiment_id], condition)
        except MlflowException as error:
            if not is_unsupported(error):
                raise
        self.has_logged_models = False
        return []

    def _upload(self, run: Run, entry: Entry, logged: LoggedModel | None) -> None:
        assert entry.model is not None
        client, parent, run_id = self._client, self._parent, run.info.run_id
        about = mlflow.models.Model(artifact_path=_FOLDER, run_id=run_id)
        if logged:
            about.artifact_path = logged.artifact_location
            about.model_id = about.model_uuid = logged.model_id
        if announced := entry.tags.get("announced"):  # for a copy that leaves the store
            about.metadata = {"announced": announced}
        with tempfile.TemporaryDirectory(prefix="bglp") as scratch:
            folder = Path(scratch, _FOLDER)
            save_model(entry.model, about, parent.sources, parent.packages, folder)

            def send(root: Path, location: str, log: Callable[[str, str | None], None]) -> None:
                for artifact in artifacts_in(folder, root):
                    upload(artifact, location, log, self._sending)

            send(folder.parent, run.info.artifact_uri, partial(client.log_artifact, run_id))
            if logged:
                log = partial(client.log_model_artifact, logged.model_id)
                send(folder, logged.artifact_location, log)
