"""Many copies of a module as one function, by `torch.func.vmap`, and whether a module allows it."""

import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from bglp.learners.base import Shape
from bglp.learners.training.modules import arguments_of, call, seeded, tensors_of
from bglp.learners.training.objective import trainable

PROBE_ROWS = 4


class Stacked:
    """Runs a template module on the tensors of many copies, which share their random draws."""

    def __init__(self, template: nn.Module) -> None:
        """Take the template over: its own weights go unused, and its layers may be changed."""
        self.template = template
        named = dict(template.named_parameters())
        self.learned = [name for name, weight in named.items() if weight.requires_grad]
        self.fixed = [name for name in named if name not in self.learned]
        self.fixed += dict(template.named_buffers())
        every = [
            *template.named_parameters(remove_duplicate=False),
            *template.named_buffers(remove_duplicate=False),
        ]
        self._tied = len(every) > len(self.learned) + len(self.fixed)
        self._mapped = vmap(self._single, randomness="same")
        for layer in template.modules():
            if type(layer) is nn.Conv1d and layer.groups == 1 and layer.padding_mode == "zeros":
                layer.forward = partial(_convolve_by_product, layer)  # type: ignore[method-assign]

    def __call__(self, tensors: Sequence[Tensor], *inputs: Tensor, **named: Tensor) -> Tensor:
        """Run all the copies.

        `tensors` are the learned ones and then the fixed. All have a leading axis of copies.
        """
        return self._mapped(*tensors, *inputs, *named.values(), names=tuple(named))

    def alone(self, tensors: Sequence[Tensor], *inputs: Tensor, **named: Tensor) -> Tensor:
        """Run a single copy without vmap's cost, but with other random draws."""
        arguments = (x.squeeze(0) for x in (*tensors, *inputs, *named.values()))
        return self._single(*arguments, names=tuple(named))[None]

    def fixed_of(self, module: nn.Module) -> list[Tensor]:
        named = dict(module.named_parameters()) | dict(module.named_buffers())
        return [named[name] for name in self.fixed]

    def _single(self, *arguments: Tensor, names: Sequence[str]) -> Tensor:
        """Run one copy, as vmap calls it.

        vmap maps only what comes by position, so the last arguments are those with `names`.
        """
        tensors = dict(zip([*self.learned, *self.fixed], arguments, strict=False))
        cut = len(arguments) - len(names)
        inputs, named = (
            arguments[len(tensors) : cut],
            dict(zip(names, arguments[cut:], strict=True)),
        )
        return functional_call(self.template, tensors, inputs, named, tie_weights=self._tied)


@contextmanager
def batchable_operations() -> Iterator[None]:
    """Use operations that vmap can batch, for the block.

    Fused attention has no batching rule. What else has none is run in turn, which is right.
    """
    fused = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        with sdpa_kernel(SDPBackend.MATH), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There is a performance drop")
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(fused)


def has_fused_recurrence(module: nn.Module) -> bool:
    """Return whether it holds one of torch's recurrent layers, which vmap cannot batch."""
    return any(isinstance(layer, nn.RNNBase) for layer in module.modules())


def can_stack(make: Callable[[int], nn.Module], shape: Shape) -> bool:
    """Try whether copies of a module, made from seeds, train under vmap as they do alone."""
    module = make(1)
    if has_fused_recurrence(module) or any(w.dtype != torch.float32 for w in module.parameters()):
        return False
    with seeded(0), torch.enable_grad(), batchable_operations():
        inputs = tensors_of(shape.made_up(PROBE_ROWS, np.random.default_rng(0)))
        try:
            return _is_stateless(module, inputs) and _agrees(Stacked(make(0)), module, inputs)
        except Exception:  # vmap has many ways to refuse, and the loop reports a module's own fault
            return False


def _is_stateless(module: nn.Module, inputs: Mapping[str, Tensor]) -> bool:
    """Whether training changes only parameters and buffers, in place. Copies share all else."""

    def held() -> list[object]:
        values = [value for layer in module.modules() for value in vars(layer).values()]
        return [*values, *module.buffers()]

    def drawn() -> tuple[float, float]:
        return random.random(), np.random.random()  # noqa: NPY002

    with seeded(0):
        undisturbed = drawn()
    before, forecasts = held(), []
    for _ in range(2):
        with seeded(0):
            forecasts.append(call(module, {name: x.clone() for name, x in inputs.items()}))
            if drawn() != undisturbed:
                return False
    return list(map(id, before)) == list(map(id, held())) and torch.equal(*forecasts)


def _agrees(stacked: Stacked, module: nn.Module, inputs: Mapping[str, Tensor]) -> bool:
    """Whether a module gives its own forecasts and gradients through another's template."""
    weights = trainable(module)
    tensors = [torch.stack([x, x]) for x in (*weights, *stacked.fixed_of(module))]
    tensors = [x.detach().requires_grad_(x.requires_grad) for x in tensors]

    def forecast_twice(tensors: Sequence[Tensor]) -> Tensor:
        doubled = {name: torch.stack([x, x]) for name, x in inputs.items()}
        by_position, by_name = arguments_of(module, doubled)
        return stacked(tensors, *by_position, **by_name)

    forecast_twice([x.clone() for x in tensors]).sum().backward()

    stacked.template.eval()  # without dropout, whose draws vmap may lay out otherwise
    found = forecast_twice(tensors)[1]
    expected = call(module.eval(), inputs)
    slopes = partial(torch.autograd.grad, allow_unused=True, materialize_grads=True)
    found_slopes = slopes(found.square().sum(), tensors[: len(weights)])
    pairs = (
        (found, expected),
        (
            torch.cat([slope[1].flatten() for slope in found_slopes]),
            torch.cat([slope.flatten() for slope in slopes(expected.square().sum(), weights)]),
        ),
    )
    return all((ours - theirs).norm() <= 1e-4 * theirs.norm() for ours, theirs in pairs)


def _convolve_by_product(layer: nn.Conv1d, x: Tensor) -> Tensor:
    """`nn.Conv1d` as a matrix product. vmap would make it a grouped convolution, which is slow."""
    (taps,), (stride,), (dilation,) = layer.kernel_size, layer.stride, layer.dilation
    reach = dilation * (taps - 1)
    if isinstance(layer.padding, str):
        before, after = (reach // 2, reach - reach // 2) if layer.padding == "same" else (0, 0)
    else:
        before = after = layer.padding[0]
    x = functional.pad(x.mT, (0, 0, before, after)) if after else x.mT
    length = x.shape[-2]
    if taps == stride and dilation == 1 and length % taps == 0:
        windows = x.unflatten(-2, (-1, taps)).flatten(-2)
    else:
        starts = range(0, reach + 1, dilation)
        windows = torch.cat([x[..., s : length - reach + s : stride, :] for s in starts], -1)
    return functional.linear(windows, layer.weight.mT.flatten(1), layer.bias).mT
