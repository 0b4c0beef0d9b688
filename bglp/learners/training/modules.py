"""Calling, saving and restoring any `nn.Module`, without disturbing the process around it."""

import inspect
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from bglp.errors import InputError
from bglp.learners.base import Examples, Floats, Inputs, Shape, State, stored

PREDICT_ROWS = {"cpu": 1024}


def takes_static(module: nn.Module) -> bool:
    """Return whether `forward` has a second parameter that is required, or is called `static`."""
    return _takes_static(type(module).forward)


def inputs_of(module: nn.Module, sequence: Tensor, static: Tensor) -> tuple[Tensor, ...]:
    return (sequence, static) if takes_static(module) else (sequence,)


def build(make: Callable[[Shape], nn.Module], shape: Shape, seed: int) -> nn.Module:
    """Make a module whose first weights, those of lazy layers too, come from `seed` alone."""
    with seeded(seed):
        module = make(shape)
        if any(map(nn.parameter.is_lazy, module.parameters())):
            zeros = torch.zeros(2, shape.steps, shape.channels), torch.zeros(2, shape.static)
            with torch.no_grad():
                module.eval()(*inputs_of(module, *zeros))
    return module.train()


def forecast(module: nn.Module, inputs: Inputs, outputs: int, device: str) -> Floats:
    """Run a module that is on `device` in evaluation mode, and leave it in the mode it had."""
    result = np.empty((len(inputs), outputs), np.float32)
    chunk = PREDICT_ROWS.get(torch.device(device).type, 16384)
    dtype = next((p.dtype for p in module.parameters() if p.is_floating_point()), torch.float32)
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    with torch.no_grad(), seeded(0, device), without_tf32():
        for start in range(0, len(inputs), chunk):
            part = slice(start, start + chunk)
            rows = [np.array(x[part]) for x in (inputs.sequence, inputs.static)]
            found = module(
                *inputs_of(module, *(torch.from_numpy(x).to(device, dtype) for x in rows))
            )
            require_shape(found, result[part].shape)
            result[part] = found.float().cpu().numpy()
    for layer, training in modes:
        layer.training = training
    return result


def require_shape(found: object, expected: tuple[int, ...]) -> None:
    """Refuse a forecast of another shape, which a loss would broadcast in silence."""
    if not isinstance(found, Tensor) or found.shape != expected:
        what = tuple(found.shape) if isinstance(found, Tensor) else f"a {type(found).__name__}"
        raise ValueError(f"forward returned {what}, not a tensor of shape {tuple(expected)}")


def weights_of(module: nn.Module) -> State:
    """Copy a module's `state_dict` into arrays."""
    state = {}
    for name, value in module.state_dict().items():
        if not isinstance(value, Tensor):
            raise ValueError(f"its state_dict holds {name}, and only tensors can be saved")
        wide = value.float() if value.dtype == torch.bfloat16 else value  # NumPy has no bfloat16
        state[name] = wide.cpu().numpy().copy()
    return state


def load_weights(module: nn.Module, state: State) -> None:
    """Load a module's weights from a state, which may come from a file."""
    wanted = module.state_dict()
    arrays = {name: stored(state, name, *value.shape) for name, value in wanted.items()}
    try:
        module.load_state_dict({name: torch.from_numpy(a.copy()) for name, a in arrays.items()})
    except (RuntimeError, TypeError) as error:
        raise InputError(f"the saved model does not fit its network ({error})") from None


def resident(examples: Examples, later: bool, device: str) -> list[Tensor]:
    """Put the examples on the device, in the order of a batch. They are only ever indexed."""
    arrays = [examples.inputs.sequence, examples.inputs.static, examples.targets]
    if later and examples.later is not None:
        arrays.append(examples.later)
    with warnings.catch_warnings():  # Ray's arrays are read-only
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return [torch.from_numpy(np.ascontiguousarray(a, np.float32)).to(device) for a in arrays]


def gather(tables: list[Tensor], rows: np.ndarray) -> list[Tensor]:
    """Copy these rows of each table, with the leading axes of `rows`."""
    index = torch.from_numpy(rows.ravel()).to(tables[0].device)
    return [table.index_select(0, index).unflatten(0, rows.shape) for table in tables]


def epoch_seed(number: int) -> int:
    """Return the seed of an epoch's noise.

    Dropout and other noise follow the epoch alone, so that a pack can share its draws.
    """
    return 2**31 + number


def reseed(seed: int, device: str) -> None:
    """Seed the global generators, which are the ones that a user's module draws from."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch.device(device).type == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)


@contextmanager
def seeded(seed: int, device: str = "cpu") -> Iterator[None]:
    """Seed the global generators, and put them back afterwards."""
    place = torch.device(device)
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng([place] if place.type == "cuda" else []):
            reseed(seed, device)
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


@contextmanager
def without_tf32() -> Iterator[None]:
    """Turn TF32 off for the block. cuDNN would round to ten bits, and a GPU's forecasts would not
    be those of a CPU."""
    cudnn = torch.backends.cudnn
    with cudnn.flags(
        cudnn.enabled,
        benchmark=cudnn.benchmark,
        deterministic=cudnn.deterministic,
        allow_tf32=False,
    ):
        yield


@contextmanager
def training_arithmetic() -> Iterator[None]:
    """Flush denormal numbers, since vanishing gradients and idle moments are slow otherwise."""
    torch.set_flush_denormal(True)
    try:
        with without_tf32(), torch.enable_grad():
            yield
    finally:
        torch.set_flush_denormal(False)


@cache
def _takes_static(forward: Callable[..., object]) -> bool:
    parameters = list(inspect.signature(forward).parameters.values())[2:]
    if not parameters or parameters[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return False
    return parameters[0].name == "static" or parameters[0].default is inspect.Parameter.empty
