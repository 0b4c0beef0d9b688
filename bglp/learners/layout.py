"""Where each of a network's weights lies in one flat vector, and how it starts."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bglp.learners.base import Floats, Inputs, State, stored

Activation = Literal["tanh", "relu"]
Cell = Literal["rnn", "gru", "lstm", "peephole"]
Init = Literal["default", "he_uniform"]
Loss = Literal["mse", "rmse", "mae", "huber"]


@dataclass
class Layout:
    steps: int
    channels: int
    static: int
    outputs: int
    init: Init = "default"
    activation: Activation = "tanh"
    """Of recurrent cells."""
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    bounds: list[float] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)

    @classmethod
    def of(
        cls, inputs: Inputs, outputs: int, init: Init = "default", activation: Activation = "tanh"
    ) -> "Layout":
        _, steps, channels = inputs.sequence.shape
        return cls(steps, channels, inputs.static.shape[1], outputs, init, activation)

    def reserve(self, name: str, shape: tuple[int, ...], bound: float) -> str:
        """Add a weight that starts uniform within plus and minus `bound`."""
        self.shapes[name] = shape
        self.bounds.append(bound)
        self.sizes.append(math.prod(shape))
        return name

    def draw(self, random: np.random.Generator) -> Floats:
        bounds = np.repeat(np.array(self.bounds, np.float32), self.sizes)
        return (2 * random.random(len(bounds), np.float32) - 1) * bounds

    def to_state(self, weights: Floats) -> State:
        """Name the weights. Any that lie beyond this layout's are dropped."""
        parts = np.split(weights, np.cumsum(self.sizes))
        named = zip(self.shapes.items(), parts, strict=False)
        state = {name: part.reshape(shape).copy() for (name, shape), part in named}
        return state | {"shape": np.array([self.steps, self.channels, self.static, self.outputs])}

    def from_state(self, state: State) -> Floats:
        parts = [stored(state, name, *shape).ravel() for name, shape in self.shapes.items()]
        return np.concatenate(parts, dtype=np.float32)
