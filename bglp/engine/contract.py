"""What a task and the engine promise each other. Imports neither Ray, Optuna nor MLflow."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from bglp.engine.revisions import CodeRecord, Revisions
from bglp.engine.space import Search
from bglp.utils.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Arrays = dict[str, np.ndarray]
Params = dict[str, Any]
Device = Literal["cpu", "gpu"]
Status = Literal["complete", "pruned", "failed"]
Job = TypeVar("Job")
JobResult = TypeVar("JobResult")
TUNED = "tuned"
"""The system that comes of the run's own `search.space`."""


class FitStore(Protocol):
    """Trained models by key, shared among workers and runs so that each is trained once."""

    def obtain(
        self, keys: Sequence[str], compute: Callable[[Sequence[str]], Sequence[Arrays]]
    ) -> list[Arrays]:
        """Return the fit for each key, calling `compute` only with keys that nobody has made.

        Keys are hex digests. A key that another worker is computing is waited for.
        """


class Checkpoints(Protocol):
    """The state of unfinished fits, by hex digest. It outlasts a worker, and the run itself."""

    @property
    def seconds(self) -> float:
        """How often a running fit is to be saved."""

    def save(self, key: str, state: Arrays) -> None:
        """Keep `state` in place of any earlier one."""

    def load(self, key: str) -> Arrays | None:
        """Return the last state saved, or None if it is missing or damaged."""

    def drop(self, key: str) -> None:
        """Forget the state, if there is one."""


class NoCheckpoints:
    """`Checkpoints` that keep nothing, for training outside a run's workers."""

    seconds = math.inf

    def save(self, key: str, state: Arrays) -> None:
        pass

    def load(self, key: str) -> Arrays | None:
        return None

    def drop(self, key: str) -> None:
        pass


class Point(NamedTuple):
    """A point of a learning curve."""

    curve: str
    step: int
    value: float


@dataclass(frozen=True)
class Worker:
    """The data and services that a job or a trial is given, in the process where it runs."""

    data: Any
    """`Workload.data`, read-only. The same object for the life of the process."""
    device: str
    """PyTorch's name for it: cuda or mps if this job or trial asked for a GPU, and else cpu."""
    fits: FitStore
    checkpoints: Checkpoints = field(default_factory=NoCheckpoints)
    plot: Callable[[Point], None] = lambda point: None
    """Adds a point to a curve in MLflow while the work runs, without waiting for it."""
    revisions: Revisions = field(default_factory=Revisions)
    """Which state of the user's code this run has."""


@dataclass(frozen=True)
class StudySpec:
    """One study to run: the search for one system in one fold."""

    name: str
    """The fold's name."""
    search: Search
    """Its `minutes` and `callbacks` are ignored: the run's own `search` sets them for all."""
    system: str = TUNED
    score_name: str = "score"
    maximise: bool = False
    defaults: Callable[[Params], Params] | None = None
    """Returns, for MLflow, the values of the parameters that a trial did not draw. Driver only."""
    tags: Mapping[str, str] = field(default_factory=dict)
    """Tags for the MLflow run of each of its trials."""
    code: Collection[str] | None = None
    """The entries of `Workload.code` that its trials may run. None is all of them."""

    @property
    def key(self) -> str:
        """The study's name in optuna.db: its fold, after its system unless that is `tuned`."""
        return self.name if self.system == TUNED else f"{self.system}/{self.name}"

    def loss(self, score: float) -> float:
        """Return a score with the sign that makes lower better."""
        return -score if self.maximise else score


@dataclass(frozen=True)
class Step:
    """A trial's validation score so far, in its study's direction. Its last step is its result."""

    score: float
    final: bool = False
    """Set on the last step, so that a trial with nothing left to do is never pruned."""
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Learning curves to record, by name."""
    done: float | None = None
    """The share of the trial's training that is behind it. Tune sees it as `percent_done`."""


TrialObjective = Callable[[Worker, StudySpec, Params], Iterator[Step]]
"""Yields a trial's steps, and is not resumed once the trial is pruned.

A trial that was paused, or lost its worker, starts it again, so steps should be cheap to repeat.
"""


@dataclass(frozen=True)
class Trial:
    """A trial that has ended. `steps` holds the score that it reported at each step."""

    study: str
    """The `name` of its study."""
    number: int
    params: Params
    status: Status
    score: float | None
    steps: tuple[float, ...]
    seconds: float
    error: str | None = None
    system: str = TUNED

    def is_of(self, study: StudySpec) -> bool:
        return (self.study, self.system) == (study.name, study.system)


@dataclass(frozen=True)
class PyfuncModel:
    """A saved model to offer through MLflow's pyfunc flavour."""

    folder: Path
    loader: str
    """A module whose `_load_pyfunc(folder)` returns an object with `predict(table)`."""
    example_input: "pd.DataFrame"
    example_output: "pd.DataFrame"
    params: Mapping[str, Any] = field(default_factory=dict)
    """What a request may set, with the defaults."""
    packages: Sequence[str] = ()
    """What it imports from bglp's optional extras."""


@dataclass(frozen=True)
class SystemRecord:
    """One scored system, recorded as a child run."""

    name: str
    params: Mapping[str, Any]
    tags: Mapping[str, str]
    metrics: Mapping[str, float]
    """Headline figures, such as rmse_30."""
    by_subject: "pd.DataFrame | None" = None
    """One row per subject, indexed by its id (any text), one column per metric."""
    model: PyfuncModel | None = None
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Learning curves to record, by name."""


class RunHandle(Protocol):
    """A task's handle on the cluster, the search and the record."""

    @property
    def output_dir(self) -> Path: ...

    @property
    def slots(self) -> int:
        """How many jobs can run at once."""

    @property
    def has_gpu(self) -> bool:
        """Whether the cluster has a GPU that the settings let this run use."""

    @property
    def memory(self) -> int | None:
        """The bytes that the driver and all workers share, or None on someone else's Ray."""

    @property
    def warnings(self) -> Sequence[str]:
        """What workers have warned of so far, once each. The terminal has shown them."""

    def device_for(self, preferred: Device) -> Device:
        """Return `preferred`, unless `cluster.device` overrides it or there is no GPU."""

    def map(
        self,
        function: Callable[[Worker, Job], JobResult],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
        size: Callable[[Job], float] | None = None,
    ) -> list[JobResult]:
        """Run jobs across the cluster, started in order, behind a progress bar.

        `device` is asked on the driver what each job needs. Without it, all run on CPUs.
        `size` is a job's expected time, in any unit. Without it, all count the same.
        """

    def stream(
        self,
        function: Callable[[Worker, Job], JobResult],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
        size: Callable[[Job], float] | None = None,
    ) -> Iterator[JobResult]:
        """As `map`, for results too large to hold at once: at most two for each slot are held.

        Take them all before giving the run other work.
        """

    def search(
        self,
        objective: TrialObjective,
        studies: Sequence[StudySpec],
        device: Callable[[StudySpec, Params], Device] | None = None,
        final_trials: float = 0,
    ) -> list[Trial]:
        """Run the studies side by side, none learning from another.

        `device` is asked on the driver what each trial needs, and must not call `map`.
        `final_trials` is how long the work after the search takes for each study, counted in
        trials: that much of `search.minutes` is kept back.
        Writes trials.csv. Call it once, even if no study has trials.
        """

    def release(self) -> None:
        """Give up the cluster, and with a private Ray its memory, once no more work is to come."""

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        """Record the systems, and `headline` on the parent run."""


@dataclass(frozen=True)
class Workload:
    """What a task gives the engine to run, once its data is read and its settings are checked."""

    data: Any
    """Sent to each worker once."""
    fingerprint: str
    """A digest of the data."""
    dataset: str
    """The data's name, saying so if it is simulated."""
    tags: Mapping[str, str]
    execute: Callable[[RunHandle], None]
    """Runs on the driver. What it writes to `output_dir` becomes the run's artifacts."""
    modules: Sequence[str] = ()
    """The names of the user's own modules, whose source is sent to nodes that lack it."""
    code: Mapping[str, CodeRecord] = field(default_factory=dict)
    """The user's code by learner name. A resume keeps no trial that was scored with other code."""
    prepare_worker: Callable[[], None] | None = None
    """Called once in each worker's process, with the user's modules in place. It may refuse."""


@dataclass(frozen=True)
class Thinned:
    """A setting that the budget holds below the paper's."""

    setting: str
    used: str
    paper: str


class Task(Settings):
    """What a run computes, such as forecasting or risk. A file of conf/task names each subclass.

    Its fields are the top-level config keys that are not in `EngineOptions`.
    """

    experiment: str
    seed: int

    @abstractmethod
    def prepare(self, budget: str, thinned: Sequence[Thinned], search: Search) -> Workload:
        """Read the data, say what was read, and refuse bad settings, all before Ray starts."""
