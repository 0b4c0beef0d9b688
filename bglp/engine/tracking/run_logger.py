"""A run and its children in MLflow. Every write can be repeated without making a duplicate."""

import getpass
import json
import re
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import (
    Dataset,
    DatasetInput,
    InputTag,
    LoggedModel,
    LoggedModelOutput,
    LoggedModelStatus,
    Metric,
    Param,
    Run,
    RunTag,
)

from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.experiments import find_experiment
from bglp.engine.tracking.models import save_model
from bglp.utils.digest import digest

_KEY, _CONTENT, _PARENT = "bglp.key", "bglp.content", "mlflow.parentRunId"
_INHERITED = ("experiment", "dataset", "budget", "mlflow.user", "mlflow.source.name")
_TABLE = "by_subject.json"
_MODEL = "model"
"""Every logged model's name, so that runs:/RUN_ID/model finds it."""
_LONGEST_VALUE = 6000


class RunLogger:
    def __init__(self, client: MlflowClient, address: Address) -> None:
        self._client, self._address = client, address
        self.run_id = self.page = ""
        self._current: set[str] = set()

    def begin(self, parent: Entry) -> None:
        client = self._client
        self._parent = parent
        self._experiment = find_experiment(client, parent.tags["experiment"], self._address)
        tags = parent.tags | {_KEY: parent.key, "mlflow.source.name": "bglp.tune"}
        with suppress(KeyError, OSError):  # a container's user may have no name
            tags["mlflow.user"] = getpass.getuser()
        self._inherited = {key: tags[key] for key in _INHERITED if key in tags}
        if found := self._search(f"tags.`{_KEY}` = '{parent.key}'"):
            self.run_id = found[0].info.run_id
            client.update_run(self.run_id, status="RUNNING")
        else:
            run = client.create_run(self._experiment, tags=_fitted(tags), run_name=parent.name)
            self.run_id = run.info.run_id
        self.page = f"#/experiments/{self._experiment}/runs/{self.run_id}"
        run_tags = [RunTag(*pair) for pair in _fitted(tags).items()]
        client.log_batch(self.run_id, params=_params(parent), tags=run_tags)
        self._dataset = _dataset(parent.tags["dataset"], parent.tags["data_fingerprint"])
        client.log_inputs(self.run_id, [self._dataset])
        self.refresh()

    def refresh(self) -> None:
        """List the children again: a server that went down may have made one and never said."""
        if not self.run_id:
            return
        children = self._search(f"tags.`{_PARENT}` = '{self.run_id}'")
        self._children = {(r.data.tags.get(_KEY), r.data.tags.get(_CONTENT)): r for r in children}

    def add(self, entry: Entry) -> None:
        content = digest(entry.params, entry.tags, entry.metrics, entry.table)
        run = self._children.get((entry.key, content))
        started, ended = (round(1000 * moment) for moment in entry.period or (time.time(),) * 2)
        if run is None:
            tags = self._inherited | entry.tags
            tags |= {_KEY: entry.key, _CONTENT: content, _PARENT: self.run_id}
            if entry.table is not None:
                tags["mlflow.loggedArtifacts"] = json.dumps([{"path": _TABLE, "type": "table"}])
            run = self._client.create_run(self._experiment, started, _fitted(tags), entry.name)
        run_id = run.info.run_id
        self._current.add(run_id)
        if run.info.status != "RUNNING":
            return
        model_id = self._log_model(run_id, entry) if entry.model else None
        dataset = self._dataset.dataset
        of_model = {"dataset_name": dataset.name, "dataset_digest": dataset.digest}
        metrics = [  # at a fixed time, so that MLflow knows a point when it is sent again
            Metric(_name(name), value, run.info.start_time, step, model_id=model_id, **of_model)
            if model_id and "/" not in name
            else Metric(_name(name), value, run.info.start_time, step)
            for name, points in entry.metrics.items()
            for step, value in points
        ]
        self._client.log_batch(run_id, metrics, _params(entry))
        if entry.table is not None or entry.model is not None:
            self._client.log_inputs(run_id, [self._dataset])
        if entry.table is not None:
            self._client.log_text(run_id, entry.table, _TABLE)
        self._client.set_terminated(run_id, entry.status, ended)

    def summarise(self, headline: Mapping[str, float]) -> None:
        logged, now = self._client.get_run(self.run_id).data.metrics, round(1000 * time.time())
        metrics = [Metric(_name(name), value, now, 0) for name, value in headline.items()]
        self._client.log_batch(self.run_id, [m for m in metrics if logged.get(m.key) != m.value])

    def attach(self, path: Path) -> None:
        if path.is_dir():
            self._client.log_artifacts(self.run_id, str(path), path.name)
        else:
            self._client.log_artifact(self.run_id, str(path))

    def close(self, status: str) -> None:
        """End the MLflow run.

        A finished run also drops children that it has replaced, such as an earlier winner.
        """
        for (key, _), run in self._children.items():
            if key is not None and run.info.run_id not in self._current:
                if run.info.status == "RUNNING":
                    self._client.set_terminated(run.info.run_id, "KILLED")
                    self._delete(run)
                elif status == "FINISHED":
                    self._delete(run)
        self._client.set_terminated(self.run_id, status)

    def _log_model(self, run_id: str, entry: Entry) -> str:
        assert entry.model is not None
        client, tags = self._client, _fitted(self._inherited | entry.tags)
        [model, *_] = self._models_of(run_id) or [
            client.create_logged_model(
                self._experiment, _MODEL, run_id, tags, _fitted(entry.params)
            )
        ]
        if model.status != LoggedModelStatus.READY:
            with tempfile.TemporaryDirectory(prefix="bglp") as scratch:
                folder = Path(scratch, _MODEL)
                save_model(entry.model, model, self._parent.sources, self._parent.packages, folder)
                client.log_model_artifacts(model.model_id, str(folder))
            client.finalize_logged_model(model.model_id, LoggedModelStatus.READY)
        outputs = client.get_run(run_id).outputs
        if not (outputs and outputs.model_outputs):
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
        return model.model_id

    def _models_of(self, run_id: str) -> list[LoggedModel]:
        condition = f"source_run_id = '{run_id}'"
        return list(self._client.search_logged_models([self._experiment], condition))

    def _delete(self, run: Run) -> None:
        for model in self._models_of(run.info.run_id):
            self._client.delete_logged_model(model.model_id)
        self._client.delete_run(run.info.run_id)

    def _search(self, condition: str) -> list[Run]:
        page = self._client.search_runs([self._experiment], condition)
        runs = list(page)
        while page.token:
            page = self._client.search_runs([self._experiment], condition, page_token=page.token)
            runs += page
        return runs


def _dataset(name: str, fingerprint: str) -> DatasetInput:
    source = json.dumps({"tags": {"fingerprint": fingerprint}})
    dataset = Dataset(name[:500], fingerprint[:8], "code", source)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _params(entry: Entry) -> list[Param]:
    return [Param(*pair) for pair in _fitted(entry.params).items()]


def _fitted(values: Mapping[str, str]) -> dict[str, str]:
    return {_name(key): value[:_LONGEST_VALUE] for key, value in values.items()}


def _name(text: str) -> str:
    """`text` as a name that MLflow accepts. One that had to change gets a mark to stay distinct."""
    parts = [re.sub(r"[^\w.\- ]|^\.|^$", "_", part) for part in text.split("/")]
    name = "/".join(parts)[:240]
    return name if name == text else f"{name}-{digest(text)[:6]}"
