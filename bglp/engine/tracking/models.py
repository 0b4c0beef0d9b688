"""A saved system as an MLflow pyfunc model: its own files, the code that loads them, no pickle."""

import ast
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import mlflow.models
import mlflow.pyfunc
from mlflow.entities import LoggedModel
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bglp.engine.contract import Model
from bglp.files import PACKAGE

# MLflow adds itself, and nothing but a run needs the others.
_NOT_LISTED = ("bglp", "mlflow", "mlflow-skinny", "mlflow-tracing", "ray", "optuna")


def save_model(
    model: Model,
    logged: LoggedModel,
    sources: Mapping[str, bytes],
    packages: Collection[str],
    destination: Path,
) -> None:
    """Write `model` with bglp's code and the user's `sources`. It may import `packages` too."""
    with tempfile.TemporaryDirectory(prefix="bglp") as scratch:
        for name, source in sources.items():
            (file := Path(scratch, name)).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(source)
        imported = {*packages, *_imports(sources.values())}
        imported -= {"bglp", *(Path(Path(name).parts[0]).stem for name in sources)}
        mlflow.pyfunc.save_model(
            str(destination),
            loader_module=model.loader,
            data_path=str(model.folder),
            code_paths=[str(path) for path in (PACKAGE, *Path(scratch).iterdir())],
            mlflow_model=mlflow.models.Model(
                artifact_path=logged.artifact_location,
                run_id=logged.source_run_id,
                model_uuid=logged.model_id,
                model_id=logged.model_id,
            ),
            signature=mlflow.models.infer_signature(model.example_input, model.example_output),
            # Listed, since MLflow would otherwise load the model in a new process to find out.
            pip_requirements=_requirements(frozenset(imported)),
        )


@cache
def _requirements(imported: frozenset[str]) -> list[str]:
    """Pin bglp's dependencies, and what provides the `imported` packages, as they are installed."""
    try:
        declared = map(Requirement, metadata.requires("bglp") or ())
        names = {r.name for r in declared if not r.marker or r.marker.evaluate({"extra": ""})}
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        names = set()
        imported |= set(_imports(file.read_bytes() for file in PACKAGE.rglob("*.py")))
    if imported:
        providers = metadata.packages_distributions()
        names.update(name for package in imported for name in providers.get(package, ()))
    pins = []
    for name in sorted({canonicalize_name(name) for name in names} - set(_NOT_LISTED)):
        with suppress(metadata.PackageNotFoundError):
            # A build's label, as in 2.13.0+cpu, is on no public index.
            pins.append(f"{name}=={metadata.version(name).partition('+')[0]}")
    return pins


def _imports(sources: Iterable[bytes]) -> Iterator[str]:
    for source in sources:
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    yield node.module.partition(".")[0]
