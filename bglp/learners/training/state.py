"""A fitted network's state: its module's `state_dict`, and what the module was built with."""

import re

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Shape, State, stored
from bglp.learners.compiled.chain import TAPS, as_filters, as_module_state

SHAPE, SEED = "_shape_", "_seed_"


def make_state(weights: State, shape: Shape, seed: int) -> State:
    """Return a module's state with its shape and seed.

    The seed rebuilds whatever a constructor draws and leaves out of its `state_dict`.
    """
    sizes = shape if any(shape[4:]) else shape[:4]
    return weights | {SHAPE: np.array(sizes), SEED: np.array([seed])}


def built_with(state: State) -> tuple[Shape, int]:
    """Read the shape and the seed. Format 1 has the shape under another name, and no seed."""
    if is_format_1(state):
        shape, seed = stored(state, "shape", 4), 0
    else:
        shape, seed = stored(state, SHAPE, None), int(stored(state, SEED, 1)[0])
    if len(shape) not in (4, len(Shape._fields)) or shape.min() < 0 or shape[3] < 1:
        raise InputError(f"the saved model is damaged: its shape is {shape.tolist()}")
    return Shape(*map(int, shape)), seed


def is_format_1(state: State) -> bool:
    return "shape" in state and SHAPE not in state


def from_format_1(state: State) -> State:
    """Give a built-in network's weights of format 1 the names and shapes of its module."""
    try:
        return dict(_renamed(*named) for named in as_module_state(state).items())
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"the saved model is damaged ({error})") from None


def _renamed(name: str, weight: np.ndarray) -> tuple[str, np.ndarray]:
    if name == "front.weight":
        return name, as_filters(weight, TAPS)
    if name == "attention.score":
        return f"{name}.weight", weight[0]
    if name == "attention.key":
        return f"{name}.weight", weight.T
    if name.startswith("merge."):
        filters = as_filters(weight, 2) if name.endswith("weight") else weight
        return name.replace("merge", "convolutions"), filters
    return re.sub(r"^block\.(\d+)", r"blocks.\1.body", name), weight
