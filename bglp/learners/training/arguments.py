"""Which inputs a module's `forward` asks for."""

from collections.abc import Callable, Collection
from functools import cache
from inspect import Parameter, signature
from typing import NamedTuple

OPTIONAL = ("person", "future")
"""Inputs that a module is given only if it names them."""


class Signature(NamedTuple):
    """The names of the inputs that a `forward` is given, in its own order."""

    by_position: tuple[str, ...]
    by_name: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.by_position + self.by_name


def signature_of(forward: Callable[..., object], available: Collection[str] = ()) -> Signature:
    """Match an unbound `forward` to the inputs, where the `available` include `OPTIONAL` ones.

    Its first parameter gets the sequence, whatever it is called. Its second gets the static
    features if it is required or is called `static`, unless it names one of the `available`.
    """
    return _signature_of(forward, tuple(name for name in OPTIONAL if name in available))


@cache
def _signature_of(forward: Callable[..., object], available: tuple[str, ...]) -> Signature:
    rest = list(signature(forward).parameters.values())[2:]
    by_position = ["sequence"]
    if rest and rest[0].name not in available and _is_static(rest[0]):
        by_position.append("static")
        rest = rest[1:]
    required = [parameter.name for parameter in rest if parameter.default is Parameter.empty]
    if "future" in required and "future" not in available:
        raise ValueError("forward needs `future`: name its inputs in preprocess.announced")
    names = [parameter.name for parameter in rest]
    if not set(names) & set(OPTIONAL):
        return Signature(tuple(by_position), ())
    offered = {*available, "static"} - set(by_position)
    return Signature(tuple(by_position), tuple(name for name in names if name in offered))


def _is_static(second: Parameter) -> bool:
    positional = second.kind <= Parameter.POSITIONAL_OR_KEYWORD
    return positional and (second.name == "static" or second.default is Parameter.empty)
