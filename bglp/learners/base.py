"""What every learner is. Members and combiners are both learners; only their inputs differ."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from bglp.errors import InputError
from bglp.utils.settings import Settings

Floats = NDArray[np.float32]
State = dict[str, np.ndarray]
Preference = Literal["cpu", "gpu", "either"]

MEDIAN = 0.5


@dataclass(frozen=True)
class Inputs:
    """Scaled inputs, one row per forecast.

    A member's `sequence` is (rows, steps, channels), oldest step first, glucose in channel 0.
    A combiner's is (rows, forecasts to combine, outputs), on the scale of its targets.
    `static` is (rows, features) and may have no columns.
    """

    sequence: Floats
    static: Floats
    person: NDArray[np.int64] | None = None
    """(rows,): each row's person, as an index below `people`. 0 is anyone not trained on.

    It is given only to a learner that `needs_person`.
    """
    future: Floats | None = None
    """(rows, steps to the horizon, announced inputs), if any are announced. See `needs_future`."""
    people: int = 0
    """The size of a table that `person` indexes: the people trained on, and one more."""

    def __len__(self) -> int:
        return len(self.sequence)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that it has, by name."""
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}

    def take(self, rows: slice | np.ndarray) -> Self:
        """Return some of the rows."""
        some: dict[str, Any] = {name: array[rows] for name, array in self.arrays().items()}
        return replace(self, **some)

    def flat(self) -> Floats:
        rows, steps, channels = self.sequence.shape
        return np.hstack([self.sequence.reshape(rows, steps * channels), self.static])


class Shape(NamedTuple):
    """The sizes that a model is built for."""

    steps: int
    channels: int
    static: int
    outputs: int
    people: int = 0
    ahead: int = 0
    announced: int = 0
    """The number of announced inputs. `ahead` and this are the last two axes of `Inputs.future`."""

    @classmethod
    def of(cls, inputs: Inputs, outputs: int) -> Self:
        _, steps, channels = inputs.sequence.shape
        future = () if inputs.future is None else inputs.future.shape[1:]
        return cls(steps, channels, inputs.static.shape[1], outputs, inputs.people, *future)

    def made_up(self, rows: int, random: np.random.Generator) -> Inputs:
        """Draw inputs of this shape, between 0 and 1, to try a model on."""
        sequence = random.random((rows, self.steps, self.channels), np.float32)
        static = random.random((rows, self.static), np.float32)
        person = random.integers(self.people, size=rows) if self.people else None
        future = None
        if self.ahead:
            future = random.random((rows, self.ahead, self.announced), np.float32)
        return Inputs(sequence, static, person, future, self.people)


class Units(NamedTuple):
    """The way back to mg/dL: a scaled target times `spread`, plus `offset`."""

    offset: Floats
    """(rows, outputs), or (rows, 1)."""
    spread: Floats
    """(outputs,)."""


@dataclass(frozen=True)
class Examples:
    """Inputs with the targets to learn from them."""

    inputs: Inputs
    targets: Floats
    """(rows, outputs), scaled, finite."""
    later: Floats | None = None
    """The real stretch after the targets, shaped and scaled like them; see `needs_later`."""
    units: Units | None = None
    """How to turn the targets into mg/dL, or None where they are not glucose."""


@dataclass(frozen=True)
class Problem:
    """One model to fit. Rows are in order of person, then time."""

    train: Examples
    validation: Examples | None
    """Examples for stopping early and choosing sizes. They are never trained on."""
    seed: int

    @property
    def shape(self) -> Shape:
        return Shape.of(self.train.inputs, self.train.targets.shape[1])


@dataclass(frozen=True)
class Fitted:
    """The result of a fit: the model's state, and its learning curves."""

    state: State
    """All that `predict` needs, as plain numeric arrays, so that saving needs no pickle."""
    curve: Sequence[float] = field(default=())
    """Loss by epoch, on validation examples where there are any."""
    validation_rmse: Sequence[float] = field(default=())
    """RMSE by epoch, in mg/dL at the last output, whatever the loss. It needs `Examples.units`."""


class Learner(Settings):
    """A kind of model: its settings as fields, with `fit` and `predict`.

    Importing a learner must not import torch.
    """

    _version: Any = PrivateAttr(None)
    """The `version` of its entry, by which a user vouches for its code. It is not a setting."""

    @abstractmethod
    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        """Fit one model to each problem. Problems have the same shapes, but for their rows."""

    @abstractmethod
    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        """Return (rows, outputs). A row's forecast depends on that row alone."""

    def with_quantiles(self, quantiles: tuple[float, ...]) -> Self:
        """Return the learner for a run that has these levels, which rise and include `MEDIAN`.

        One that can forecast them itself keeps them in a field, and names them in `own_quantiles`.
        """
        return self

    @property
    def own_quantiles(self) -> tuple[float, ...]:
        """The levels of `predict_quantiles`, which is then called in place of `predict`."""
        return ()

    def predict_quantiles(self, state: State, inputs: Inputs, device: str) -> Floats:
        """Return (rows, outputs, `own_quantiles`), on the targets' scale. They may cross."""
        raise NotImplementedError(f"{type(self).__name__} has no quantiles of its own")

    @property
    def needs_later(self) -> bool:
        """Whether training examples must carry `later`."""
        return False

    @property
    def needs_person(self) -> bool:
        """Whether its inputs must carry `person` and `people`."""
        return False

    @property
    def needs_future(self) -> bool:
        """Whether its inputs must carry `future`, where the run has announced inputs."""
        return False

    def count_parameters(self, state: State) -> int | None:
        """Count a fitted model's weights, or return None for one that has none, such as trees."""
        return None

    @property
    def stops_early(self) -> bool:
        """Whether it needs validation rows to know when to stop, and so cannot train on them."""
        return getattr(self, "patience", None) is not None

    @property
    def preferred_device(self) -> Preference:
        """Where it trains if there is a GPU and no setting decides. "either" takes the GPU."""
        return "gpu"

    def backend(self, device: str, state: State | None = None) -> str:
        """Name the kernel and the libraries that fit it on `device`, in this process.

        The kernel of a user's module can depend on its shapes, which a fitted `state` tells.
        """
        return f"{device}; {releases('numpy')}"

    def check_installed(self) -> None:
        """Raise `InputError` if an optional package is missing. Called before any work starts."""


class OneByOne(Learner):
    """A learner that gains nothing from seeing several problems at once."""

    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        return [self.fit_one(problem) for problem in problems]

    @abstractmethod
    def fit_one(self, problem: Problem) -> Fitted: ...

    @property
    def preferred_device(self) -> Preference:
        return "cpu"

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("numpy")


def median_of(quantiles: Floats, levels: Sequence[float]) -> Floats:
    """Return the point forecast among quantiles that lie along the last axis, and may cross."""
    return np.sort(quantiles)[..., levels.index(MEDIAN)]


def pinball(truth: np.ndarray, quantile: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """Return the loss of each forecast of a quantile, which the true one minimises."""
    miss = truth - quantile
    return np.maximum(level * miss, (level - 1) * miss)


@cache
def releases(*libraries: str) -> str:
    """List installed libraries with their versions. CPU and CUDA builds count as the same."""
    return ", ".join(f"{name} {version(name).partition('+')[0]}" for name in libraries)


def stored(state: State, name: str, *shape: int | None) -> np.ndarray:
    """Return an array of a state, which may come from a file. None in `shape` is any length."""
    if name not in state:
        raise InputError(f"the saved model is damaged: it has no '{name}'")
    found = state[name].shape
    if len(found) != len(shape) or any(
        n not in (m, None) for m, n in zip(found, shape, strict=True)
    ):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(
            f"the saved model does not fit its inputs: '{name}' has shape {found}, not ({wanted})"
        )
    return state[name]
