"""What goes into each MLflow run, as plain values."""

import json
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bglp.engine.contract import Params, PyfuncModel, StudySpec, SystemRecord, Workload
from bglp.engine.folder import Identity, flatten
from bglp.engine.sources import source_files
from bglp.engine.tracking.descriptions import description, of_system, of_trial
from bglp.engine.tracking.names import key_part
from bglp.engine.trials import TrialRecord
from bglp.utils.settings import TARGET
from bglp.utils.version import __version__

if TYPE_CHECKING:
    import pandas as pd

SCORE_SO_FAR = "score_so_far"
_UNUSED = "unused"
"""A searched setting that does not apply to a trial. MLflow would draw a missing one as a value."""
_MOST_NAMED_SUBJECTS = 200
"""Each makes a chart in the UI."""
_MOST_SUBJECT_POINTS = 12_000
"""Across all systems. MLflow takes a few thousand a second, so the rest are in the table alone."""
_MOST_CURVE_POINTS = 100


@dataclass(frozen=True)
class Entry:
    """The content of one MLflow run: a bglp run, or one of its trials or systems."""

    key: str
    """Finds the run again after a crash or an outage."""
    name: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    """Steps and values, by name."""
    status: str = "FINISHED"
    description: str = ""
    period: tuple[float, float] | None = None
    table: str | None = None
    """Every metric of every subject, in the JSON of MLflow's tables."""
    model: PyfuncModel | None = None
    sources: dict[str, bytes] = field(default_factory=dict)
    """Of a parent: the user's code, by path, which its children's models carry."""
    packages: frozenset[str] = frozenset()
    """Of a parent: the packages whose classes its models may be made of."""


def parent_entry(
    workload: Workload, config: Mapping[str, Any], identity: Identity, folder: Path
) -> Entry:
    """Return the entry of the run itself, whose children are its trials and systems."""
    # MLflow never lets a parameter change, so the settings that a resume may change are tags.
    free = {key: value for key, value in flatten(config).items() if key not in identity.settings}
    shared = {key: config[key] for key in ("experiment", "budget", "seed") if key in config}
    tags = {
        **{key: value for key, value in free.items() if value is not None},
        **shared,
        "dataset": workload.dataset,
        **workload.tags,
        "kind": "run",
        "output_dir": str(folder),
        "data_fingerprint": workload.fingerprint,
        "code_version": identity.code,
        "bglp_version": __version__,
    }
    name = f"{config['experiment']} on {workload.dataset}"
    if "budget" in config:
        name += f", {config['budget']}"
    learners = {key: config.get(key) for key in ("learner", "models")}
    return Entry(
        key=identity.id,
        name=f"{name}, seed {config['seed']}",
        params=_texts(identity.settings),
        tags=_texts(tags),
        description=description(workload.tags),
        sources=source_files(workload.modules),
        packages=frozenset(target.partition(".")[0] for target in _targets(learners)),
    )


def trial_key(study: StudySpec, number: int) -> str:
    return f"trial/{study.key}/{number}"


def curve_name(name: str) -> str:
    return f"curve/{name}"


def running_entry(study: StudySpec, number: int, params: Params, name_the_study: bool) -> Entry:
    """Return the entry of a trial that has just started."""
    defaults = study.defaults(params) if study.defaults else {}
    tags = {"kind": "trial", "study": study.name, "system": study.system, "status": "running"}
    tags |= {"score": study.score_name, "direction": "maximise" if study.maximise else "minimise"}
    return Entry(
        key=trial_key(study, number),
        name=f"trial {number}" + (f" of {study.key}" if name_the_study else ""),
        params=_texts({**dict.fromkeys(study.search.space, _UNUSED), **defaults, **params}),
        tags={**study.tags, **tags},
        status="RUNNING",
        description=description(study.tags, *of_trial(study, None)),
        period=(time.time(),) * 2,
    )


def trial_entry(study: StudySpec, record: TrialRecord, name_the_study: bool) -> Entry:
    """Return the entry of a trial that has ended."""
    trial = record.trial
    metrics = _curves(record.curves)
    metrics |= {SCORE_SO_FAR: list(enumerate(trial.steps)), "seconds": [(0, trial.seconds)]}
    if trial.status == "complete" and trial.score is not None:
        metrics["score"] = metrics[study.score_name] = [(0, trial.score)]
    running = running_entry(study, trial.number, trial.params, name_the_study)
    error = {"error": trial.error} if trial.error else {}
    return replace(
        running,
        tags=running.tags | {"status": trial.status} | error,
        metrics=metrics,
        status={"complete": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}[trial.status],
        description=description(study.tags, *of_trial(study, trial)),
        period=(record.ended - trial.seconds, record.ended),
    )


def system_entries(systems: Sequence[SystemRecord], headline: Collection[str]) -> Iterator[Entry]:
    """Yield an entry for each system. Metrics that end a `headline` name are charted first."""
    rows = sum(len(system.by_subject) for system in systems if system.by_subject is not None)
    charted = max(_MOST_SUBJECT_POINTS // max(rows, 1), 1)
    for system in systems:
        metrics = {name: [(0, float(value))] for name, value in system.metrics.items()}
        tags = _texts({**system.tags, "kind": "system", "system": system.name})
        table = leading = None
        if system.by_subject is not None:
            by_subject = system.by_subject.rename(index=str).rename_axis("subject")
            numbers = by_subject.select_dtypes("number").astype(float)
            first = [name for name in numbers if any(key.endswith(name) for key in headline)]
            names = [*first, *(name for name in numbers if name not in first)][:charted]
            leading = numbers[names[: max(len(first), 1)]]
            for name in names:
                metrics[f"by_subject/{name}"] = list(enumerate(numbers[name]))
            metrics |= _by_id(leading)
            table = by_subject.reset_index().rename_axis("step").reset_index()
            table = table.to_json(orient="split", index=False, double_precision=15)
        yield Entry(
            key=f"system/{system.name}",
            name=system.name,
            params=_texts(flatten(system.params)),
            tags=tags,
            metrics=metrics | _curves(system.curves),
            description=description(tags, *of_system(system.params.get("made_of"), leading)),
            table=table,
            model=system.model,
        )


def _by_id(by_subject: "pd.DataFrame") -> dict[str, list[tuple[int, float]]]:
    """Return a metric for each subject, so that MLflow can compare systems on each."""
    if len(by_subject) > _MOST_NAMED_SUBJECTS:
        return {}
    return {
        f"by_id/{name}/{key_part(str(subject))}": [(0, value)]
        for name in by_subject
        for subject, value in by_subject[name].dropna().items()
    }


def _curves(curves: Mapping[str, Sequence[float]]) -> dict[str, list[tuple[int, float]]]:
    return {curve_name(name): _thinned(curve) for name, curve in curves.items()}


def _targets(config: Any) -> Iterator[str]:
    if isinstance(config, Mapping):
        if TARGET in config:
            yield str(config[TARGET])
        config = list(config.values())
    if isinstance(config, list | tuple):
        for part in config:
            yield from _targets(part)


def _thinned(curve: Sequence[float]) -> list[tuple[int, float]]:
    stride = max(-(-len(curve) // _MOST_CURVE_POINTS), 1)
    return list(enumerate(curve))[::-stride][::-1]  # counted from the end, to keep the last point


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
        for key, value in values.items()
    }
