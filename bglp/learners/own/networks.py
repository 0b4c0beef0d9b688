"""A user's `nn.Module` or LightningModule as a learner."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Floats, Inputs, Shape, State, median_of
from bglp.learners.targets.constructors import instantiate, is_unified, parameters, with_shape
from bglp.learners.targets.names import locate
from bglp.learners.trainable import USUAL_SHAPE, Trainable
from bglp.learners.training.arguments import OPTIONAL, signature_of
from bglp.learners.training.member import PackMember, thinned
from bglp.learners.training.settings import TrainingSettings
from bglp.learners.training.state import make_state
from bglp.utils.settings import TARGET

if TYPE_CHECKING:
    from torch import nn

CHECKED_ROWS = 16
QUANTILES = "quantiles"
SET_QUANTILES = "set quantiles=[0.1,0.5,0.9]"


class OwnModule(Trainable):
    """A user's `nn.Module`, trained by the shared settings in the fastest kernel that it allows."""

    shared: ClassVar[frozenset[str]] = frozenset(TrainingSettings.model_fields)
    """The settings of training that apply to it."""

    constructor: dict[str, Any]
    """The `_target_` and its arguments."""
    quantiles: tuple[float, ...] = ()
    """The run's levels, if the constructor takes them."""

    @property
    def takes_quantiles(self) -> bool:
        """Whether its constructor names `quantiles`, and its config leaves them to the run."""
        return QUANTILES in parameters(locate(self.constructor[TARGET])).keys() - self.constructor

    def with_quantiles(self, quantiles: tuple[float, ...]) -> Self:
        return self.model_copy(update={QUANTILES: quantiles}) if self.takes_quantiles else self

    @property
    def own_quantiles(self) -> tuple[float, ...]:
        return self.quantiles

    def predict_quantiles(self, state: State, inputs: Inputs, device: str) -> Floats:
        return super().predict(state, inputs, device)

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        made = super().predict(state, inputs, device)
        return median_of(made, self.quantiles) if self.quantiles else made

    @property
    def needs_person(self) -> bool:
        """Whether the module is given each row's person.

        Unless its constructor takes `people`, a required second parameter of `forward` is the
        static features, whatever its name.
        """
        people = parameters(locate(self.constructor[TARGET])).get("people")
        is_open = people is not None and "people" not in self.constructor
        if people and is_open and people.default is Parameter.empty:
            return True
        if "person" not in signature_of(self._forward(), OPTIONAL).names:
            return False
        return is_open or "person" not in self._positional_names()

    @property
    def needs_future(self) -> bool:
        return "future" in signature_of(self._forward(), OPTIONAL).names

    def _forward(self) -> Callable[..., object]:
        """The `forward` of the user's module. A function is called to see which class it builds."""
        from bglp.learners.training.modules import seeded

        kind = locate(self.constructor[TARGET])
        if not isinstance(kind, type):
            with seeded(0):
                kind = type(self._module(USUAL_SHAPE))
        forward: Callable[..., object] = kind.forward
        return forward

    def _positional_names(self) -> list[str]:
        count = len(signature_of(self._forward(), ["future"]).by_position)
        return list(signature(self._forward()).parameters)[1 : 1 + count]

    def _module(self, shape: Shape) -> "nn.Module":
        named = parameters(locate(self.constructor[TARGET])).get(QUANTILES)
        if named and named.default is named.empty and self.takes_quantiles and not self.quantiles:
            raise InputError(f"{self.constructor[TARGET]} takes the run's levels: {SET_QUANTILES}")
        levels = {QUANTILES: self.quantiles} if self.quantiles else {}
        module: nn.Module = instantiate(with_shape(self.constructor, shape) | levels)
        return module

    def _check_restores(self, trained: "nn.Module", member: PackMember, shape: Shape) -> None:
        from bglp.learners.training.modules import forecast, weights_of

        inputs = thinned(member.problem.train, CHECKED_ROWS).inputs
        restored = self._restore(make_state(weights_of(trained), shape, member.problem.seed))
        trained = trained.cpu().to(next(restored.parameters()).dtype)
        before, after = (
            forecast(own, inputs, shape.outputs, "cpu", self.quantiles)
            for own in (trained, restored)
        )
        if not np.allclose(before, after, 0.01, 0.01, equal_nan=True):
            raise ValueError(
                "it forecasts otherwise once it is rebuilt from its state_dict: "
                "keep all that it learns in parameters and buffers"
            )


class OwnLightningModule(OwnModule):
    """A user's LightningModule, which runs its own steps and optimisers in a Trainer."""

    shared = frozenset({"epochs", "max_steps", "batch_size", "patience", "trainer"})

    @property
    def stops_early(self) -> bool:
        hook = getattr(locate(self.constructor[TARGET]), "configure_callbacks", None)
        has_callbacks = hook and not hook.__qualname__.startswith("LightningModule.")
        return super().stops_early or bool(has_callbacks)

    @property
    def _needs_trainer(self) -> bool:
        return True

    @property
    def _lightning_package(self) -> str:
        return "lightning" if is_unified(locate(self.constructor[TARGET])) else "pytorch-lightning"

    def _start_in_trainer(self, member: PackMember, shape: Shape) -> tuple[Any, "nn.Module"]:
        from bglp.learners.training.modules import build

        module = build(self._module, shape, member.problem.seed)
        return module, module

    def _for_lightning(self, network: "nn.Module", shape: Shape) -> Any:
        return network
