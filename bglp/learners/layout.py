"""Where each of a network's weights lies in one flat vector, and how it starts."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bglp.learners.base import Floats, State, stored

Init = Literal["default", "he_uniform"]


@dataclass
class Layout:
    steps: int
    channels: int
    static: int
    outputs: int
    init: Init = "default"
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    bounds: list[float] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)

    def reserve(self, name: str, shape: tuple[int, ...], bound: float) -> str:
        """Add a weight that starts uniform within plus and minus `bound`."""
        self.shapes[name] = shape
        self.bounds.append(bound)
        self.sizes.append(math.prod(shape))
        return name

    def reserve_dense(
        self, name: str, inputs: int, outputs: int, fan: int | None = None
    ) -> tuple[str, str]:
        """Add a weight and a bias. By default they start within 1 / sqrt(fan or inputs)."""
        weight_bound = bias_bound = 1 / math.sqrt(fan or inputs)
        if self.init == "he_uniform":
            weight_bound, bias_bound = math.sqrt(6 / inputs), 0.0
        weight = self.reserve(f"{name}.weight", (outputs, inputs), weight_bound)
        return weight, self.reserve(f"{name}.bias", (outputs,), bias_bound)

    def draw(self, random: np.random.Generator) -> Floats:
        bounds = np.repeat(np.array(self.bounds, np.float32), self.sizes)
        return (2 * random.random(len(bounds), np.float32) - 1) * bounds

    def to_state(self, weights: Floats) -> State:
        """Return flat weights as arrays by name. Any that lie beyond this layout's are dropped."""
        parts = np.split(weights, np.cumsum(self.sizes))
        named = zip(self.shapes.items(), parts, strict=False)
        return {name: part.reshape(shape).copy() for (name, shape), part in named}

    def from_state(self, state: State) -> Floats:
        parts = [stored(state, name, *shape).ravel() for name, shape in self.shapes.items()]
        return np.concatenate(parts, dtype=np.float32)
