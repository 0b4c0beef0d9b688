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
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from bglp.digest import digest
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.models import save_model

_KEY, _CONTENT, _PARENT = "bglp.key", "bglp.content", "mlflow.parentRunId"
_INHERITED = ("experiment", "dataset", "budget", "mlflow.user", "mlflow.source.name")
_TABLE = "by_subject.json"
_LONGEST_VALUE = 6000


class Ledger:
    def __init__(self, client: MlflowClient, address: Address) -> None:
        self._client, self._address = client, address
        self.run_id = self.page = ""
        self._current: set[str] = set()

    def begin(self, parent: Entry) -> None:
        client = self._client
        self._experiment = self._find_experiment(parent.tags["experiment"])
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
        metrics = [  # at a fixed time, so that MLflow knows a point when it is sent again
            Metric(_name(name), value, run.info.start_time, step)
            for name, points in entry.metrics.items()
            for step, value in points
        ]
        self._client.log_batch(run_id, metrics, _params(entry))
        if entry.table is not None or entry.model is not None:
            self._client.log_inputs(run_id, [self._dataset])
            with tempfile.TemporaryDirectory(prefix="bglp") as scratch:
                if entry.table is not None:
                    Path(scratch, _TABLE).write_text(entry.table, encoding="utf-8")
                if entry.model is not None:
                    save_model(entry.model, Path(scratch, "model"))
                self._client.log_artifacts(run_id, scratch)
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
        """A finished run also drops children that it has replaced, such as an earlier winner."""
        for (key, _), run in self._children.items():
            if key is not None and run.info.run_id not in self._current:
                if run.info.status == "RUNNING":
                    self._client.set_terminated(run.info.run_id, "KILLED")
                    self._client.delete_run(run.info.run_id)
                elif status == "FINISHED":
                    self._client.delete_run(run.info.run_id)
        self._client.set_terminated(self.run_id, status)

    def _find_experiment(self, name: str) -> str:
        if self._client.get_experiment_by_name(name) is None:
            location = folder.as_uri() if (folder := self._address.artifacts) else None
            # The tag makes the UI open on the runs, and not on traces of language models.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            try:
                return self._client.create_experiment(name, location, tags)
            except MlflowException:
                if self._client.get_experiment_by_name(name) is None:  # else another run won
                    raise
        experiment = self._client.get_experiment_by_name(name)
        assert experiment is not None
        if experiment.lifecycle_stage != "active":
            raise ValueError(
                f"its experiment {name} is deleted: restore it with "
                f"mlflow experiments restore -x {experiment.experiment_id}"
            )
        return experiment.experiment_id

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
