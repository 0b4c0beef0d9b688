"""A saved system as an MLflow pyfunc model: its own files, the code that loads them, no pickle."""

import ast
import io
import shutil
import tempfile
import threading
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import mlflow.models
import mlflow.pyfunc
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bglp.engine.contract import PyfuncModel
from bglp.engine.tracking import unpacking
from bglp.files import PACKAGE

# MLflow adds itself, and nothing but a run needs the others.
_NOT_LISTED = ("bglp", "mlflow", "mlflow-skinny", "mlflow-tracing", "ray", "optuna")
_LOADER = "bglp_unpacking"
_SAVING = threading.Lock()
"""MLflow does not promise that models can be saved by several threads at once."""


def save_model(
    model: PyfuncModel,
    about: mlflow.models.Model,
    sources: Mapping[str, bytes],
    packages: Collection[str],
    destination: Path,
) -> None:
    """Write `model` with bglp's code and the user's `sources`. It may import `packages` too."""
    imported = {*packages, *model.packages, *_imports(sources.values())}
    imported -= {"bglp", *(Path(Path(name).parts[0]).stem for name in sources)}
    examples = model.example_input, model.example_output
    with _SAVING, tempfile.TemporaryDirectory(prefix="bglp") as scratch:
        _write_archive(Path(scratch, unpacking.ARCHIVE), sources)
        shutil.copyfile(unpacking.__file__, Path(scratch, f"{_LOADER}.py"))
        mlflow.pyfunc.save_model(
            str(destination),
            loader_module=_LOADER,
            model_config={"loader": model.loader},
            data_path=str(model.folder),
            code_paths=[str(path) for path in Path(scratch).iterdir()],
            mlflow_model=about,
            # MLflow drops from a request any of `params` that the signature does not name.
            signature=mlflow.models.infer_signature(*examples, dict(model.params) or None),
            # Listed, since MLflow would otherwise load the model in a new process to find out.
            pip_requirements=_requirements(frozenset(imported)),
        )


def _write_archive(path: Path, sources: Mapping[str, bytes]) -> None:
    """Zip bglp and the user's `sources`, since a server takes one request for each file."""
    path.write_bytes(_own_archive())
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name in sorted(set(sources) - set(archive.namelist())):
            archive.writestr(name, sources[name])


@cache
def _own_archive() -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(PACKAGE.rglob("*")):
            if file.is_file() and file.parent.name != "__pycache__":
                archive.writestr(file.relative_to(PACKAGE.parent).as_posix(), file.read_bytes())
    return content.getvalue()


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
