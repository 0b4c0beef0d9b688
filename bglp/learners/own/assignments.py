"""What a script or a notebook has set in a user's modules since importing them.

A worker imports those modules from their files, and so would miss `my_models.ALPHA = 10`. The
modules are imported once more here, and whatever the caller's copies hold otherwise is sent.
"""

import importlib
import pickle
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from types import FunctionType, ModuleType
from typing import Any, Self

import cloudpickle

from bglp.errors import InputError
from bglp.learners.own.values import attributes_of, fingerprint
from bglp.learners.targets.faults import explain

Place = tuple[str, ...]
"""A module's name, and the attributes that lead from it to a value."""

_left_by_models: dict[Place, str] = {}
"""What models stored in their own modules as they ran, such as a cache, and no caller set."""


@dataclass(frozen=True)
class Assignments:
    """The values that a caller has set in a user's modules, for workers to set too."""

    digests: dict[Place, str] = field(default_factory=dict)
    """A digest of each value, except those that differ at every import, such as a time."""
    pickled: bytes = pickle.dumps({})
    note: str | None = None

    @classmethod
    def find(cls, modules: Collection[str]) -> Self:
        """Find the assignments, by comparing the imported `modules` with a fresh import of them."""
        names = _imported(modules)
        held = _values(names)
        digests = _fingerprints(held)
        try:
            fresh = _after_a_fresh_import(names)
            changed = [
                place
                for place, digest in digests.items()
                if digest not in (fresh.get(place), _left_by_models.get(place))
                # Importing a submodule adds it to its package.
                and (place in fresh or not isinstance(held[place], ModuleType))
            ]
            again = _after_a_fresh_import(names) if changed else fresh
        except (Exception, SystemExit) as error:
            return cls(
                note=f"your modules cannot be imported twice ({explain(error)}), so what was set "
                "in them after their import does not reach the workers"
            )
        steady = [place for place in changed if fresh.get(place) == again.get(place)]
        sent = {}
        for place in changed:
            if not (fault := _why_unsendable(place, held[place])):
                sent[place] = held[place]
            elif place in steady:
                raise InputError(
                    f"{'.'.join(place).removesuffix('.__code__')} is not what its file makes it, "
                    f"and cannot be sent to workers ({fault}): make the change in the file"
                )
        return cls({place: digests[place] for place in steady}, cloudpickle.dumps(sent))

    def within(self, modules: Collection[str]) -> dict[str, str]:
        """Return the digests of the assignments in these modules, by dotted name."""
        return {".".join(at): digest for at, digest in self.digests.items() if at[0] in modules}

    def apply(self) -> None:
        """Make the assignments in this process."""
        for (module, *path, name), value in pickle.loads(self.pickled).items():
            setattr(reduce(getattr, path, importlib.import_module(module)), name, value)


@contextmanager
def running_models(modules: Collection[str], given: Assignments) -> Iterator[None]:
    """Keep what the block stores in `modules` from being taken for the caller's in a later run."""
    before = _fingerprints(_values(_imported(modules)))
    try:
        yield
    finally:
        for place, digest in _fingerprints(_values(_imported(modules))).items():
            if digest != before.get(place) and place not in given.digests:
                _left_by_models[place] = digest


def _imported(modules: Collection[str]) -> list[str]:
    """Return the imported modules, except compiled ones, which cannot be imported twice."""
    held = (name for name in sorted(modules) if name in sys.modules)
    return [n for n in held if (getattr(sys.modules[n], "__file__", "") or ".py").endswith(".py")]


def _after_a_fresh_import(names: list[str]) -> dict[Place, str]:
    held = {name: sys.modules.pop(name) for name in names}
    try:
        with warnings.catch_warnings(action="ignore"):  # the first import has shown them
            for name in names:
                importlib.import_module(name)
        return _fingerprints(_values(names))
    finally:
        sys.modules.update(held)


def _values(modules: list[str]) -> dict[Place, Any]:
    return dict(found for name in modules for found in _inside((name,), sys.modules[name]))


def _inside(place: Place, owner: type | ModuleType) -> Iterator[tuple[Place, Any]]:
    """Yield the place and the value of everything in a module or a class.

    A class or function that is defined there is pickled by name, so its parts stand for it.
    """
    for name, value in attributes_of(owner).items():
        here = (*place, name)
        is_definition = isinstance(value, type | FunctionType)
        if not is_definition or (value.__module__, *value.__qualname__.split(".")) != here:
            yield here, value
        elif isinstance(value, type):
            yield from _inside(here, value)
        else:
            for part in ("__code__", "__defaults__", "__kwdefaults__"):
                yield (*here, part), getattr(value, part)


def _fingerprints(values: dict[Place, Any]) -> dict[Place, str]:
    return {place: fingerprint(value) for place, value in values.items()}


def _why_unsendable(place: Place, value: Any) -> str | None:
    if place[-1] == "__code__":
        return "they find a function of that name in the file"
    try:
        cloudpickle.dumps(value)
    except Exception as error:
        return explain(error)
    return None
