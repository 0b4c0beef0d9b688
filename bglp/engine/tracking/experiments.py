"""Finding or creating the MLflow experiment of a run."""

import os

import mlflow.artifacts
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from bglp.engine.tracking.address import Address, local_path

# This makes the UI open on the runs, and not on traces of language models.
_TAGS = {"mlflow.experimentKind": "custom_model_development"}


def find_experiment(client: MlflowClient, name: str, address: Address) -> str:
    """Return the id of the experiment called `name`, or of the one that the environment names."""
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or name
    wanted = address.artifact_location
    if client.get_experiment_by_name(name) is None:
        if wanted:  # an experiment keeps its location for good, so first see that it works
            mlflow.artifacts.list_artifacts(artifact_uri=wanted)
        try:
            return client.create_experiment(name, address.artifacts, _TAGS)
        except MlflowException:
            if client.get_experiment_by_name(name) is None:  # else another run won
                raise
    experiment = client.get_experiment_by_name(name)
    assert experiment is not None
    if experiment.lifecycle_stage != "active":
        raise ValueError(
            f"its experiment {name} is deleted: restore it with "
            f"mlflow experiments restore -x {experiment.experiment_id}"
        )
    if wanted and _place(wanted) != _place(experiment.artifact_location):
        raise ValueError(
            f"its experiment {name} keeps its artifacts in {experiment.artifact_location}, which "
            "MLflow cannot change: drop tracking.artifact_location, or name a new experiment in "
            "MLFLOW_EXPERIMENT_NAME"
        )
    return experiment.experiment_id


def _place(location: str) -> str:
    return str(local_path(location) or location.rstrip("/"))
