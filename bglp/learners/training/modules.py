"""Calling, saving and restoring any `nn.Module`, without disturbing the process around it."""

import random
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bglp.errors import InputError
from bglp.learners.base import Floats, Inputs, Shape, State, stored
from bglp.learners.training.arguments import signature_of

PREDICT_ROWS = {"cpu": 1024}


def takes_static(module: nn.Module, available: Collection[str] = ()) -> bool:
    """Return whether a module is given the static features, beside these other inputs."""
    return "static" in signature_of(type(module).forward, available).names


def arguments_of(
    module: nn.Module, inputs: Mapping[str, Tensor]
) -> tuple[tuple[Tensor, ...], dict[str, Tensor]]:
    """Pick the inputs that `forward` takes: those to pass by position, and those by name."""
    by_position, by_name = signature_of(type(module).forward, inputs)
    return tuple(inputs[name] for name in by_position), {name: inputs[name] for name in by_name}


def call(module: nn.Module, inputs: Mapping[str, Tensor]) -> Tensor:
    """Call a module with those of the inputs that it takes."""
    by_position, by_name = arguments_of(module, inputs)
    return module(*by_position, **by_name)


def tensors_of(
    inputs: Inputs, device: str = "cpu", dtype: torch.dtype = torch.float32
) -> dict[str, Tensor]:
    """Copy inputs to a device, since a module may write to them."""
    return {
        name: torch.from_numpy(np.array(array)).to(device, None if name == "person" else dtype)
        for name, array in inputs.arrays().items()
    }


def build(make: Callable[[Shape], nn.Module], shape: Shape, seed: int) -> nn.Module:
    """Make a module whose first weights, those of lazy layers too, come from `seed` alone."""
    with seeded(seed):
        module = make(shape)
        if any(map(nn.parameter.is_lazy, module.parameters())):
            inputs = tensors_of(shape.made_up(2, np.random.default_rng(0)))
            with torch.no_grad():
                call(module.eval(), {name: torch.zeros_like(x) for name, x in inputs.items()})
    return module.train()


def forecast(
    module: nn.Module, inputs: Inputs, outputs: int, device: str, quantiles: Sequence[float] = ()
) -> Floats:
    """Run a module that is on `device` in evaluation mode, and leave it in the mode it had.

    With `quantiles`, it must give a last axis for them.
    """
    levels = [len(quantiles)] if quantiles else []
    result = np.empty((len(inputs), outputs, *levels), np.float32)
    chunk = PREDICT_ROWS.get(torch.device(device).type, 16384)
    dtype = next((p.dtype for p in module.parameters() if p.is_floating_point()), torch.float32)
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    with torch.no_grad(), seeded(0, device), without_tf32(device):
        for start in range(0, len(inputs), chunk):
            part = slice(start, start + chunk)
            found = call(module, tensors_of(inputs.take(part), device, dtype))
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


def resident(tables: Mapping[str, np.ndarray], device: str) -> dict[str, Tensor]:
    """Put tables on the device. They are only ever indexed."""
    plain = {
        name: np.ascontiguousarray(table, np.int64 if name == "person" else np.float32)
        for name, table in tables.items()
    }
    with warnings.catch_warnings():  # Ray's arrays are read-only
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return {name: torch.from_numpy(table).to(device) for name, table in plain.items()}


def gather(tables: Mapping[str, Tensor], rows: np.ndarray) -> list[Tensor]:
    """Copy these rows of each table, with the leading axes of `rows`."""
    index = torch.from_numpy(rows.ravel()).to(tables["sequence"].device)
    return [table.index_select(0, index).unflatten(0, rows.shape) for table in tables.values()]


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
def without_tf32(device: str) -> Iterator[None]:
    """Turn TF32 off for the block.

    cuDNN would round to ten bits, and a GPU's forecasts would not be those of a CPU.
    """
    if torch.device(device).type != "cuda":
        yield
        return
    cudnn: Any = torch.backends.cudnn

    def use(for_convolutions: str, for_recurrence: str) -> None:
        # A model's code may read the older flag, which torch refuses unless it agrees with these.
        cudnn.allow_tf32 = for_convolutions == for_recurrence == "tf32"
        cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision = for_convolutions, for_recurrence

    before = cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision
    use("ieee", "ieee")
    try:
        yield
    finally:
        use(*before)


@contextmanager
def training_arithmetic(device: str) -> Iterator[None]:
    """Flush denormal numbers, since vanishing gradients and idle moments are slow otherwise."""
    torch.set_flush_denormal(True)
    try:
        with without_tf32(device), torch.enable_grad():
            yield
    finally:
        torch.set_flush_denormal(False)
