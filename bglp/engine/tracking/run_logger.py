"""A run and its children in MLflow. Every write can be repeated without making a duplicate.

Threads may call one method at once, each for another entry or file.
"""

import getpass
import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag

from bglp.engine.tracking.address import Address, run_page
from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.experiments import find_experiment
from bglp.engine.tracking.logged_models import ModelLogger
from bglp.engine.tracking.names import fitted, key_name
from bglp.engine.tracking.uploads import Artifact, Sending, upload
from bglp.utils.digest import digest

_KEY, _CONTENT, _PARENT = "bglp.key", "bglp.content", "mlflow.parentRunId"
_DESCRIPTION, _DESCRIBED = "mlflow.note.content", "bglp.description"
_HAS_MODEL = "bglp.model"
_INHERITED = ("experiment", "dataset", "budget", "mlflow.user", "mlflow.source.name")
_TABLE = "by_subject.json"
_NO_LOGGED_MODELS = (
    "this MLflow server has no logged models, so each model is only an artifact of its system's "
    "run, at runs:/RUN_ID/model"
)


class RunLogger:
    """Carries out the `Tracker`'s requests, each by the method of the request's name.

    `tell` is given any note for the user.
    """

    def __init__(
        self, client: MlflowClient, address: Address, sending: Sending, tell: Callable[[str], None]
    ) -> None:
        self._client, self._address, self._sending, self._tell = client, address, sending, tell
        self.run_id = self.page = ""
        self._current: dict[str, Run] = {}
        """By key, the runs that this process has created or taken up."""
        self._kept: set[str] = set()
        """The ids of those that have ended."""
        self._plotted: dict[str, set[tuple[str, int]]] = defaultdict(set)
        """By key, the names and steps that were sent while it ran."""

    def begin(self, parent: Entry) -> None:
        """Create the parent run, or find it again by its key."""
        client = self._client
        self._models = ModelLogger(client, parent, self._sending)
        self._experiment = find_experiment(client, parent.tags["experiment"], self._address)
        tags = parent.tags | {_KEY: parent.key, "mlflow.source.name": "bglp.tune"}
        with suppress(KeyError, OSError):  # a container's user may have no name
            tags["mlflow.user"] = getpass.getuser()
        self._inherited = {key: tags[key] for key in _INHERITED if key in tags}
        if found := self._search(f"tags.`{_KEY}` = '{parent.key}'"):
            run = found[0]
            client.update_run(run.info.run_id, status="RUNNING")
        else:
            tags |= _described(None, parent.description)
            run = client.create_run(self._experiment, tags=fitted(tags), run_name=parent.name)
        self._run = self._current[parent.key] = run
        self.run_id = run.info.run_id
        self.page = run_page(self._experiment, self.run_id)
        client.log_batch(self.run_id, params=_params(parent), tags=_tags(tags))
        self._dataset = _dataset(parent.tags["dataset"], parent.tags["data_fingerprint"])
        client.log_inputs(self.run_id, [self._dataset])
        self.refresh()

    def refresh(self) -> None:
        """List the children again: a server that went down may have made one and never said."""
        if not self.run_id:
            return
        self._children: dict[str, list[Run]] = defaultdict(list)
        for run in self._search(f"tags.`{_PARENT}` = '{self.run_id}'"):
            if key := run.data.tags.get(_KEY):
                self._children[key].append(run)

    def add(self, entry: Entry) -> None:
        """Record a child that has ended, or the progress of the parent or a child that runs."""
        client = self._client
        content = digest(entry.params, entry.tags, entry.metrics, entry.table, entry.description)
        started, ended = (round(1000 * moment) for moment in entry.period or (time.time(),) * 2)
        run = self._current[entry.key] = self._child(entry, content, started)
        run_id, plotted = run.info.run_id, self._plotted[entry.key]
        if run.info.status != "RUNNING" and entry.status != "RUNNING":
            self._kept.add(run_id)
            if run.data.tags.get(_CONTENT) == content:
                return
        points = [(name, *point) for name, points in entry.metrics.items() for point in points]
        metrics = [  # at a fixed time, so that MLflow knows a point when it is sent again
            Metric(key_name(name), value, run.info.start_time, step)
            for name, step, value in points
            if (name, step) not in plotted
        ]
        if entry.status == "RUNNING":
            client.log_batch(run_id, metrics, _params(entry))
            plotted.update((name, step) for name, step, _ in points)
            return
        tags = entry.tags | {_CONTENT: content} | _described(run, entry.description)
        if entry.table is not None:
            tags["mlflow.loggedArtifacts"] = json.dumps([{"path": _TABLE, "type": "table"}])
            client.log_text(run_id, entry.table, _TABLE)
        if entry.table is not None or entry.model is not None:
            client.log_inputs(run_id, [self._dataset])
        client.log_batch(run_id, metrics, _params(entry), _tags(tags))
        client.set_terminated(run_id, entry.status, ended)
        self._kept.add(run_id)

    def add_model(self, entry: Entry) -> None:
        """Log the model of a child that has been added, with the child's headline metrics."""
        run = self._current.get(entry.key)
        if run is None or run.info.run_id not in self._kept or _HAS_MODEL in run.data.tags:
            return
        tags = self._inherited | entry.tags | _described(None, entry.description)
        metrics = []
        if model_id := self._models.log(run, entry, fitted(tags)):
            dataset = self._dataset.dataset
            of_model = {"dataset_name": dataset.name, "dataset_digest": dataset.digest}
            of_model["model_id"] = model_id
            metrics = [
                Metric(key_name(name), value, run.info.start_time, step, **of_model)
                for name, points in entry.metrics.items()
                for step, value in points
                if "/" not in name
            ]
        else:
            self._tell(_NO_LOGGED_MODELS)
        done = _tags({_HAS_MODEL: model_id or "artifact"})
        self._client.log_batch(run.info.run_id, metrics, tags=done)

    def summarise(self, headline: Mapping[str, float]) -> None:
        """Log on the parent those of the `headline` figures that have changed."""
        logged, now = self._client.get_run(self.run_id).data.metrics, round(1000 * time.time())
        metrics = [Metric(key_name(name), value, now, 0) for name, value in headline.items()]
        self._client.log_batch(self.run_id, [m for m in metrics if logged.get(m.key) != m.value])

    def describe(self, description: str) -> None:
        tags = _described(self._client.get_run(self.run_id), description)
        self._client.log_batch(self.run_id, tags=_tags(tags))

    def attach(self, artifact: Artifact) -> None:
        log = partial(self._client.log_artifact, self.run_id)
        upload(artifact, self._run.info.artifact_uri, log, self._sending)

    def close(self, status: str) -> None:
        """End the MLflow run, and drop the children that never ended: a resume makes them again.

        A finished run also drops children that it has replaced, such as an earlier winner.
        """
        children = chain(self._current.values(), *self._children.values())
        for run_id, run in {run.info.run_id: run for run in children}.items():
            if run_id in self._kept or run_id == self.run_id:
                continue
            if run.info.status == "RUNNING":
                self._client.set_terminated(run_id, "KILLED")
            if run.info.status == "RUNNING" or status == "FINISHED":
                self._delete(run)
                self._current.pop(run.data.tags[_KEY], None)
        self._client.set_terminated(self.run_id, status)

    def _child(self, entry: Entry, content: str, started: int) -> Run:
        """Find the run of `entry`, or create it."""
        if run := self._current.get(entry.key):
            return run
        for run in self._children.get(entry.key, ()):
            if run.data.tags.get(_CONTENT) == content or _agrees(run, entry):
                return run
        tags = self._inherited | entry.tags | {_KEY: entry.key, _PARENT: self.run_id}
        tags |= _described(None, entry.description)
        return self._client.create_run(self._experiment, started, fitted(tags), entry.name)

    def _delete(self, run: Run) -> None:
        if run.data.tags.get("kind") == "system":
            for model in self._models.of(run):
                self._client.delete_logged_model(model.model_id)
        self._client.delete_run(run.info.run_id)

    def _search(self, condition: str) -> list[Run]:
        page = self._client.search_runs([self._experiment], condition)
        runs = list(page)
        while page.token:
            page = self._client.search_runs([self._experiment], condition, page_token=page.token)
            runs += page
        return runs


def _agrees(run: Run, entry: Entry) -> bool:
    """Return whether `run` holds the results of `entry`, though perhaps not all that it says.

    So a run that an earlier release recorded keeps its id and its model when it is resumed.
    """
    params = fitted(entry.params)
    latest = {key_name(name): points[-1][1] for name, points in entry.metrics.items() if points}
    return (
        entry.status != "RUNNING"
        and all(params.get(key, value) == value for key, value in run.data.params.items())
        and all(
            math.isnan(value) or latest.get(key, value) == value
            for key, value in run.data.metrics.items()
        )
    )


def _described(run: Run | None, description: str) -> dict[str, str]:
    """Return the tags that describe a run, or none if someone has written their own words there."""
    tags = run.data.tags if run else {}
    is_edited = tags.get(_DESCRIPTION) and digest(tags[_DESCRIPTION]) != tags.get(_DESCRIBED)
    if is_edited or not description:
        return {}
    return {_DESCRIPTION: description, _DESCRIBED: digest(description)}


def _dataset(name: str, fingerprint: str) -> DatasetInput:
    source = json.dumps({"tags": {"fingerprint": fingerprint}})
    dataset = Dataset(name[:500], fingerprint[:8], "code", source)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _params(entry: Entry) -> list[Param]:
    return [Param(*pair) for pair in fitted(entry.params).items()]


def _tags(tags: Mapping[str, str]) -> list[RunTag]:
    return [RunTag(*pair) for pair in fitted(tags).items()]
