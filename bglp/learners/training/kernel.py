"""The interface of a kernel, which does the arithmetic of training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

from bglp.learners.base import Fitted, Floats, Inputs, State
from bglp.learners.training.member import PackMember


class Kernel(ABC):
    """A way to train networks. It holds each member's weights and optimiser state."""

    def fit(self, members: Sequence[PackMember]) -> list[Fitted]:
        """Take the members through their epochs together, until the last has stopped or paused."""
        for member in members:
            if (saved := member.resume()) is not None:
                self.restore(member, saved)
        while learning := [member for member in members if not (member.done or member.is_paused)]:
            for member in members:
                member.save(partial(self.snapshot, member))
            # They may resume at different epochs, and a pack shares its epoch's random draws.
            first = min(member.epochs for member in learning)
            learning = [member for member in learning if member.epochs == first]
            for member, loss in zip(learning, self.train(learning), strict=True):
                member.end_epoch(loss, partial(self.predict, member), partial(self.state, member))
        for member in members:
            if member.monitor.until < 1:
                member.save(partial(self.snapshot, member), now=True)
        return [member.result(self.state(member)) for member in members]

    @abstractmethod
    def train(self, members: Sequence[PackMember]) -> list[float]:
        """Take each member through its next epoch, and return its mean training loss."""

    @abstractmethod
    def predict(self, member: PackMember, inputs: Inputs) -> Floats: ...

    @abstractmethod
    def state(self, member: PackMember) -> State:
        """Copy the member's weights, as its module's `state_dict` names them."""

    @abstractmethod
    def snapshot(self, member: PackMember) -> Any:
        """Return a member's weights and optimiser state, in values that a checkpoint can hold."""

    @abstractmethod
    def restore(self, member: PackMember, snapshot: Any) -> None: ...
