"""What goes into each MLflow run, as plain values."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from bglp.engine.contract import Model, SystemRecord, Trial, Workload
from bglp.engine.folder import Identity, flatten
from bglp.engine.sources import source_files
from bglp.utils.settings import TARGET
from bglp.utils.version import __version__

_MOST_SUBJECT_POINTS = 12_000
"""Across all systems. MLflow takes a few thousand a second, so the rest are in the table alone."""
_MOST_CURVE_POINTS = 100


@dataclass(frozen=True)
class Entry:
    key: str
    """Finds the run again after a crash or an outage."""
    name: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    """Steps and values, by name."""
    status: str = "FINISHED"
    period: tuple[float, float] | None = None
    table: str | None = None
    """Every metric of every subject, in the JSON of MLflow's tables."""
    model: Model | None = None
    sources: dict[str, bytes] = field(default_factory=dict)
    """Of a parent: the user's code, by path, which its children's models carry."""
    packages: frozenset[str] = frozenset()
    """Of a parent: the packages whose classes its models may be made of."""


class Outcome(Protocol):
    """A trial that has ended."""

    @property
    def trial(self) -> Trial: ...

    @property
    def curves(self) -> Mapping[str, Sequence[float]]: ...

    @property
    def ended(self) -> float: ...


def parent_entry(
    workload: Workload, config: Mapping[str, Any], identity: Identity, folder: Path
) -> Entry:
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
        sources=source_files(workload.modules),
        packages=frozenset(target.partition(".")[0] for target in _targets(learners)),
    )


def trial_entry(outcome: Outcome, name_the_study: bool) -> Entry:
    trial = outcome.trial
    metrics = {f"curve/{name}": _thinned(curve) for name, curve in outcome.curves.items()}
    metrics |= {"score_so_far": list(enumerate(trial.steps)), "seconds": [(0, trial.seconds)]}
    if trial.status == "complete" and trial.score is not None:
        metrics["score"] = [(0, trial.score)]
    tags = {"kind": "trial", "study": trial.study, "status": trial.status}
    return Entry(
        key=f"trial/{trial.study}/{trial.number}",
        name=f"trial {trial.number}" + (f" of {trial.study}" if name_the_study else ""),
        params=_texts(trial.params),
        tags=tags | ({"error": trial.error} if trial.error else {}),
        metrics=metrics,
        status="FAILED" if trial.status == "failed" else "FINISHED",
        period=(outcome.ended - trial.seconds, outcome.ended),
    )


def system_entries(systems: Sequence[SystemRecord], headline: Collection[str]) -> Iterator[Entry]:
    rows = sum(len(system.by_subject) for system in systems if system.by_subject is not None)
    charted = max(_MOST_SUBJECT_POINTS // max(rows, 1), 1)
    for system in systems:
        metrics = {name: [(0, float(value))] for name, value in system.metrics.items()}
        tags, table = {**system.tags, "kind": "system", "system": system.name}, None
        if (by_subject := system.by_subject) is not None:
            # An id can be any text and a metric's name cannot, so a subject is a step.
            names = list(by_subject.select_dtypes("number"))
            names.sort(key=lambda name: not any(figure.endswith(name) for figure in headline))
            for name in names[:charted]:
                metrics[f"by_subject/{name}"] = list(enumerate(by_subject[name].astype(float)))
            listed = by_subject.set_axis(by_subject.index.astype(str).rename("subject"))
            table = listed.reset_index().rename_axis("step").reset_index()
            table = table.to_json(orient="split", index=False, double_precision=15)
        yield Entry(
            key=f"system/{system.name}",
            name=system.name,
            params=_texts(flatten(system.params)),
            tags=_texts(tags),
            metrics=metrics,
            table=table,
            model=system.model,
        )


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
