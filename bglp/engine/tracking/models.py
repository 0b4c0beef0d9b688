"""A saved system as an MLflow pyfunc model: its own files, a loader's name, and no pickle."""

from pathlib import Path

import mlflow.pyfunc
from mlflow.models import infer_signature

import bglp
from bglp.engine.contract import Model


def save_model(model: Model, destination: Path) -> None:
    mlflow.pyfunc.save_model(
        str(destination),
        loader_module=model.loader,
        data_path=str(model.folder),
        signature=infer_signature(model.example_input, model.example_output),
        # Listed, since MLflow would otherwise load the model in a new process to find out.
        pip_requirements=[f"bglp=={bglp.__version__}"],
    )
