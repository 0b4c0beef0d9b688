"""What a task and the engine promise each other. Imports neither Ray, Optuna nor MLflow."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

import numpy as np

from bglp.engine.space import Search
from bglp.utils.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Arrays = dict[str, np.ndarray]
Params = dict[str, Any]
Device = Literal["cpu", "gpu"]
Job = TypeVar("Job")
Result = TypeVar("Result")


class FitStore(Protocol):
    def obtain(
        self, keys: Sequence[str], compute: Callable[[Sequence[str]], Sequence[Arrays]]
    ) -> list[Arrays]:
        """Return the fit for each key, calling `compute` only with keys that nobody has made.

        Keys are hex digests. A key that another worker is computing is waited for.
        """


@dataclass(frozen=True)
class Worker:
    """What a function is given on the machine where it runs."""

    data: Any
    """`Workload.data`, read-only. The same object for the life of the process."""
    device: str
    """PyTorch's name for it: cuda or mps if this job or trial asked for a GPU, and else cpu."""
    fits: FitStore


@dataclass(frozen=True)
class Step:
    """A trial's validation score so far, lower being better. Its last step is its result."""

    score: float
    final: bool = False
    """Set on the last step, so that a trial with nothing left to do is never pruned."""
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Learning curves to record, by name."""


Objective = Callable[[Worker, str, Params], Iterator[Step]]
"""Called with a study's name and a trial's parameters. Not resumed once the trial is pruned."""


@dataclass(frozen=True)
class Trial:
    study: str
    number: int
    params: Params
    status: Literal["complete", "pruned", "failed"]
    score: float | None
    steps: tuple[float, ...]
    seconds: float
    error: str | None = None


@dataclass(frozen=True)
class Model:
    """A saved model to offer through MLflow's pyfunc flavour."""

    folder: Path
    loader: str
    """A module whose `_load_pyfunc(folder)` returns an object with `predict(table)`."""
    example_input: "pd.DataFrame"
    example_output: "pd.DataFrame"
    params: Mapping[str, Any] = field(default_factory=dict)
    """What a request may set, with the defaults."""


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
    model: Model | None = None


class Run(Protocol):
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
    def warnings(self) -> Sequence[str]:
        """What workers have warned of so far, once each. The terminal has shown them."""

    def choose_device(
        self, name: str, preferred: Device | Literal["either"], faster: Callable[[], Device]
    ) -> Device:
        """Return the device for the work called `name`, heeding the cluster and its settings.

        `faster` is called only if the choice is still open, and its answer is kept for a resume.
        """

    def map(
        self,
        function: Callable[[Worker, Job], Result],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
    ) -> list[Result]:
        """Run jobs across the cluster, started in order, behind a progress bar.

        `device` is asked on the driver what each job needs. Without it, all run on CPUs.
        """

    def search(
        self,
        objective: Objective,
        studies: Sequence[str],
        device: Callable[[Params], Device] | None = None,
        final_trials: float = 0,
    ) -> list[Trial]:
        """Search the configured space once for each study, none learning from another.

        `device` is asked on the driver what each trial needs, and must not call `map`.
        `search.minutes` keeps back the time of `final_trials` for each study, for what follows.
        Writes trials.csv. Returns nothing under `search=none`.
        """

    def release(self) -> None:
        """Give up the cluster, and with a private Ray its memory, once no more work is to come."""

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        """Record the systems, and `headline` on the parent run."""


@dataclass(frozen=True)
class Workload:
    """A task with its data read and every setting checked."""

    data: Any
    """Sent to each worker once."""
    fingerprint: str
    """A digest of the data."""
    dataset: str
    """The data's name, saying so if it is simulated."""
    tags: Mapping[str, str]
    execute: Callable[[Run], None]
    """Runs on the driver. What it writes to `output_dir` becomes the run's artifacts."""
    modules: Sequence[str] = ()
    """The names of the user's own modules, whose source is sent to nodes that lack it."""
    code: Mapping[str, str | None] = field(default_factory=dict)
    """A digest of the user's code by learner name, or None where it cannot be identified.

    A resume keeps no trial that was scored with other code.
    """


@dataclass(frozen=True)
class Thinned:
    """A setting that the budget holds below the paper's."""

    setting: str
    used: str
    paper: str


class Task(Settings):
    """A kind of study. Its fields are the top-level config keys that the engine does not own."""

    experiment: str
    seed: int

    @abstractmethod
    def prepare(self, budget: str, thinned: Sequence[Thinned], search: Search) -> Workload:
        """Read the data, say what was read, and refuse bad settings, all before Ray starts."""
