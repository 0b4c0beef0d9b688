"""A forecaster on disk: JSON and safetensors, never a pickle."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import Field, NonNegativeInt
from safetensors import SafetensorError
from safetensors.numpy import load_file
from safetensors.numpy import save as to_bytes

from bglp.errors import InputError
from bglp.files import atomic, write_text
from bglp.learners.base import State
from bglp.learners.catalogue import learner_config, load_learner
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.cases import Outputs
from bglp.stacking.graph import Node, in_order
from bglp.stacking.intervals import Band
from bglp.stacking.low_risk import LowClassifier, LowRisk
from bglp.stacking.model import by_prefix, models_from_arrays, models_to_arrays, with_prefix
from bglp.stacking.night_risk import NightRisk
from bglp.stacking.outline import TUNED
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.inference.forecaster import Description, Forecaster, Training
from bglp.tasks.forecast.inference.samples import name_changed_forecasts, samples_of
from bglp.utils.settings import Settings, build
from bglp.utils.terminal import notice
from bglp.utils.version import __version__
from bglp.utils.wording import listed

FORMAT_VERSION = 3
SYSTEMS_FOLDER = "systems"
MANIFEST, WEIGHTS = "system.json", "weights.safetensors"
START = "start"
"""The folder, inside a system's, of the system that it started from."""

AnyClassifier = TypeVar("AnyClassifier", bound=LowClassifier)


class _SavedNode(Settings):
    name: str
    kind: str
    learner: dict[str, Any]
    lag_min: int | None
    inputs: tuple[NonNegativeInt, ...]
    """The nodes that it combines, by their places in the manifest."""
    personal: bool
    last_reading: bool = True
    along_horizon: bool = False
    from_start: bool = False
    preprocess: Preprocess | None = None
    code: dict[str, str] = Field(default_factory=dict)
    """A digest of each part of the user's code that it reached in training."""
    sample: tuple[float, ...] = ()
    """Its forecasts for a made-up person, if its code is not bglp's."""
    backends: tuple[str, ...] = ()
    """The devices, kernels and libraries that fitted it."""


class _SavedTraining(Settings):
    seed: int
    tested: tuple[str, ...]
    people: tuple[str | None, ...]
    outputs: Outputs
    systems: dict[str, NonNegativeInt | None]
    """The system, and those of the run's systems that it contains."""
    low_risk: NonNegativeInt | None = None
    """The number of its classifier of lows, which the trainings of one fold share."""
    night_risk: NonNegativeInt | None = None
    """The number of its classifier of the night, which the trainings of one fold share."""


class _Manifest(Settings):
    format_version: int = FORMAT_VERSION
    bglp_version: str = __version__
    description: Description
    nodes: tuple[_SavedNode, ...]
    trainings: tuple[_SavedTraining, ...] = Field(min_length=1)
    has_start: bool = False


def save(forecaster: Forecaster, folder: Path) -> None:
    nodes = in_order(node for training in forecaster.trainings for node in training.trained.nodes)
    place = {node.identity: number for number, node in enumerate(nodes)}
    arrays: State = {}
    trainings = []
    numbers: dict[int, int] = {}

    def stored(prefix: str, risk: LowClassifier | None) -> int | None:
        if risk is None:
            return None
        number = numbers.setdefault(id(risk), len(numbers))
        arrays.update(with_prefix(f"{prefix}/{number}", risk.to_arrays()))
        return number

    for number, training in enumerate(forecaster.trainings):
        trained = training.trained
        for identity, models in trained.models.items():
            arrays |= with_prefix(f"{number}/models/{place[identity]}", models_to_arrays(models))
        for name, bands in trained.bands.items():
            for column, band in enumerate(bands):
                arrays |= with_prefix(f"{number}/bands/{name}/{column}", vars(band))
        systems = {name: place[n.identity] if n else None for name, n in trained.systems.items()}
        trainings.append(
            _SavedTraining(
                seed=training.seed,
                tested=training.tested,
                people=trained.people,
                outputs=trained.outputs,
                systems=systems,
                low_risk=stored("lows", training.low_risk),
                night_risk=stored("nights", training.night_risk),
            )
        )
    samples = samples_of(forecaster)
    saved_nodes = [
        _SavedNode(
            name=node.name,
            kind=node.kind,
            learner=learner_config(node.learner),
            lag_min=node.lag_min,
            inputs=tuple(place[below.identity] for below in node.inputs),
            personal=node.personal,
            last_reading=node.last_reading,
            along_horizon=node.along_horizon,
            from_start=node.from_start,
            preprocess=node.preprocess,
            code=node.code.parts,
            sample=tuple(samples.get(node.identity, ())),
            backends=_backends(forecaster, node),
        )
        for node in nodes
    ]
    manifest = _Manifest(
        description=forecaster.description,
        nodes=tuple(saved_nodes),
        trainings=tuple(trainings),
        has_start=forecaster.start is not None,
    )
    # If this is cut short, an earlier system here must not open with some of the new weights.
    (folder / MANIFEST).unlink(missing_ok=True)
    if forecaster.start:
        save(forecaster.start, folder / START)
    with atomic(folder / WEIGHTS) as scratch:
        scratch.write_bytes(to_bytes({k: np.asarray(a, order="C") for k, a in arrays.items()}))
    write_text(folder / MANIFEST, manifest.model_dump_json())


def load(folder: Path, name: str | None = None, trusted: bool = False) -> Forecaster:
    """Return the folder's system, or the one inside it called `name`.

    Unless `trusted`, a learner from outside bglp is refused: importing it runs its code.
    """
    manifest = _manifest(folder)
    name = name or manifest.description.name
    with _refusing_damage(folder):
        nodes: list[Node] = []
        for saved in manifest.nodes:
            inputs = tuple(nodes[place] for place in saved.inputs)
            learner = load_learner(saved.learner, str(folder), trusted)
            shape = saved.model_dump(
                exclude={"learner", "inputs", "preprocess", "code", "sample", "backends"}
            )
            nodes.append(Node(learner=learner, inputs=inputs, preprocess=saved.preprocess, **shape))
        _name_changed_code(manifest.nodes, nodes)
        arrays = by_prefix(load_file(folder / WEIGHTS))
        lows = _classifiers(LowRisk, arrays.get("lows", {}))
        nights = _classifiers(NightRisk, arrays.get("nights", {}))
        trainings = [
            _training(saved, name, nodes, by_prefix(arrays[str(number)]), lows, nights)
            for number, saved in enumerate(manifest.trainings)
        ]
    start = load(folder / START, trusted=trusted) if manifest.has_start else None
    loaded = Forecaster(manifest.description.model_copy(update={"name": name}), trainings, start)
    samples = {now.identity: then.sample for then, now in zip(manifest.nodes, nodes, strict=True)}
    name_changed_forecasts(loaded, samples)
    return loaded


def find(run: Path, name: str | None) -> Path:
    """Return the folder that holds a system. `run` is an output folder, or a system's own."""
    folders = [run] if (run / MANIFEST).is_file() else sorted((run / SYSTEMS_FOLDER).glob("*/"))
    if not folders:
        raise InputError(f"{run} holds no trained forecaster: has its run finished?")
    if name is None and len(folders) == 1:
        return folders[0]
    if own := [folder for folder in folders if folder.name == (name or TUNED)]:
        return own[0]
    if holding := [folder for folder in folders if name in _manifest(folder).trainings[0].systems]:
        return holding[0]
    cause = f"{run} has no system called {name or TUNED}"
    raise InputError(f"{cause}: choose with --system among {', '.join(f.name for f in folders)}")


def _manifest(folder: Path) -> _Manifest:
    with _refusing_damage(folder):
        content = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was saved by a newer bglp: upgrade to read it")
        return build(_Manifest, content, str(folder / MANIFEST))


def _backends(forecaster: Forecaster, node: Node) -> tuple[str, ...]:
    used = (training.trained.backends.get(node.identity) for training in forecaster.trainings)
    return tuple(sorted(set(filter(None, used))))


def _name_changed_code(saved: Sequence[_SavedNode], nodes: Sequence[Node]) -> None:
    changed = {
        part
        for then, now in zip(saved, nodes, strict=True)
        if then.code
        for part in now.code.changed_from(then.code)
    }
    if changed:
        notice(
            f"{listed(sorted(changed))} changed after this system was trained: "
            "its old weights now run through the new code"
        )


def _classifiers(
    kind: type[AnyClassifier], arrays: State
) -> dict[int | None, AnyClassifier | None]:
    """Return the saved classifiers by number. None, for a training without one, maps to None."""
    return {None: None, **{int(n): kind.from_arrays(own) for n, own in by_prefix(arrays).items()}}


def _training(
    saved: _SavedTraining,
    name: str,
    nodes: list[Node],
    arrays: dict[str, State],
    lows: dict[int | None, LowRisk | None],
    nights: dict[int | None, NightRisk | None],
) -> Training:
    place = saved.systems[name]
    models = {
        nodes[int(number)].identity: models_from_arrays(own)
        for number, own in by_prefix(arrays["models"]).items()
    }
    stored = by_prefix(by_prefix(arrays.get("bands", {})).get(name, {}))
    bands = [Band(**stored[str(column)]) for column in range(len(stored))]
    root = None if place is None else nodes[place]
    trained = Trained(saved.outputs, {name: root}, models, {name: bands}, saved.people)
    risks = lows[saved.low_risk], nights[saved.night_risk]
    return Training(saved.seed, saved.tested, trained.only(name), *risks)


@contextmanager
def _refusing_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, SafetensorError, FileNotFoundError) as error:
        raise InputError(f"the system in {folder} is damaged ({error})") from None
