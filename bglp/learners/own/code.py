"""A learner's code: all of the user's that it reaches, wherever that lives.

A module is identified by its file, and leads on to all that it imports. A class or function of a
notebook or a script is identified by its bytecode, and leads on to the values that it mentions.
"""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from bglp.learners.own.faults import is_installed, is_python_or_bglp
from bglp.learners.own.names import is_importable
from bglp.learners.own.sources import (
    Uses,
    find_module,
    nested,
    read_source,
    release_of,
    source_of,
    was_imported_before_an_edit,
)
from bglp.utils.digest import digest

_GENERATED = re.compile(r"__\w+__|_abc_impl|set_\w+_request")
"""What Python and scikit-learn add to a class, which differs between processes."""
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)


@dataclass
class Code:
    parts: dict[str, str] = field(default_factory=dict)
    """A digest for each of the user's modules, and for each object that is in none."""
    modules: set[str] = field(default_factory=set)
    """The user's modules, which a node must be able to import."""
    surroundings: dict[str, str] = field(default_factory=dict)
    """The releases of the libraries that it imports, and the environment variables it reads."""
    unknown: str | None = None
    """Why the parts may not be all that it depends on."""
    definitions: list[Any] = field(default_factory=list)
    """The classes and functions that it reaches and that no other process can import."""

    @property
    def digest(self) -> str | None:
        """None if it cannot be identified, and its fits must not be reused by another run."""
        return None if self.unknown else digest(self.parts, self.surroundings)

    def changed_from(self, parts: Mapping[str, str]) -> list[str]:
        """Name the parts that differ from those recorded earlier."""
        return sorted(name for name in self.parts if self.parts[name] != parts.get(name))

    def edited_since_import(self) -> list[str]:
        """Name the files that no longer hold the code that this process runs."""
        specs = filter(None, map(find_module, sorted(self.modules & self.parts.keys())))
        edited = []
        for spec in specs:
            with suppress(OSError):
                changed = read_source(spec).digest != self.parts[spec.name]
                if changed or was_imported_before_an_edit(spec):
                    edited.append(str(spec.origin))
        return edited


def identify(objects: Mapping[str, Any]) -> Code:
    """Follow classes, functions and other objects, given by name, to all that they reach."""
    walk = _Walk()
    for name, value in sorted(objects.items()):
        try:
            description = walk.describe(value)
        except Exception as error:  # whatever an object raises when it is asked for its state
            walk.give_up(f"{name} uses a value that cannot be compared between runs ({error})")
        else:
            if not is_importable(value):
                walk.code.parts[str(name)] = digest(description)
    return walk.code


class _Walk:
    def __init__(self) -> None:
        self.code = Code()
        self._followed: set[str] = set()
        self._open: list[int] = []

    def give_up(self, reason: str) -> None:
        self.code.unknown = self.code.unknown or reason

    def follow(self, name: str) -> None:
        """Take in a module, its packages and all that they import."""
        if name in self._followed:
            return
        self._followed.add(name)
        package, top = name.rpartition(".")[0], name.partition(".")[0]
        if package:
            self.follow(package)
            if top not in self.code.modules:
                return
        if not (spec := find_module(name)):
            if name in sys.modules:
                self.give_up(f"the module {name} has no file")
            return
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
        if spec.origin in ("built-in", "frozen") or is_python_or_bglp(place):
            return
        if not package and is_installed(place) and (release := release_of(name)):
            self.code.surroundings[name] = release
            return
        self.code.modules.add(name)
        if spec.origin is None:  # a folder without __init__.py
            return
        try:
            source = source_of(spec)
        except OSError:
            self.give_up(f"the file of the module {name} cannot be read")
            return
        self.code.parts[name] = source.digest
        self._take_in(source.uses, spec.parent or "", Path(spec.origin).name)

    def describe(self, value: Any) -> Any:
        """Give plain values that are equal, in any process, just when the objects are."""
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) in self._open:
            return ["enclosing", self._open.index(id(value))]
        self._open.append(id(value))
        try:
            return self._describe(value)
        finally:
            self._open.pop()

    def _describe(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [type(value).__name__, *map(self.describe, value)]
        if type(value) in (set, frozenset):
            return ["set", *sorted(digest(self.describe(inner)) for inner in value)]
        if type(value) is dict:
            return ["dict", *map(self.describe, value.items())]
        if isinstance(value, ModuleType):
            self.follow(value.__name__)
            return value.__name__
        if is_importable(value):
            self.follow(value.__module__)
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, property):
            return self.describe((value.fget, value.fset))
        if isinstance(value, cached_property):
            return self.describe(value.func)
        if callable(getattr(value, "__wrapped__", None)):  # cached, static and class methods
            return [type(value).__name__, self.describe(value.__wrapped__)]
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return [str(value.dtype), self.describe(value.detach().cpu().double().numpy())]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return digest(value)
        return self._state(value)

    def _class(self, kind: type) -> Any:
        if kind.__module__ == "builtins":
            return kind.__qualname__
        self.code.definitions.append(kind)
        own = [
            (name, inner)
            for name, inner in sorted(vars(kind).items())
            if isinstance(inner, FunctionType) or not _GENERATED.fullmatch(name)
        ]
        return [kind.__name__, self.describe(kind.__bases__), self.describe(own)]

    def _function(self, function: FunctionType) -> Any:
        self.code.definitions.append(function)
        uses, scope = Uses.of(function.__code__), function.__globals__
        path = "" if scope.get("__name__") == "__main__" else scope.get("__file__") or ""
        if is_python_or_bglp(path) or is_installed(path):
            uses = Uses()  # a library's wrapper, whose closure holds the user's function
        self._take_in(uses, scope.get("__package__") or "", function.__qualname__)
        mentioned = [(name, scope[name]) for name in sorted(uses.global_names & scope.keys())]
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        for value in (*dict(mentioned).values(), *cells):
            if isinstance(value, ModuleType):
                self._follow_attributes(value.__name__, uses.names)
        bytecode = list(map(self._bytecode, nested(function.__code__)))
        values = function.__defaults__, function.__kwdefaults__, cells, mentioned
        return [bytecode, self.describe(values)]

    def _bytecode(self, code: CodeType) -> Any:
        constants = [None if isinstance(value, CodeType) else value for value in code.co_consts]
        steps = hashlib.sha256(code.co_code + code.co_exceptiontable).hexdigest()
        return [steps, code.co_names, code.co_varnames, self.describe(constants)]

    def _state(self, value: Any) -> Any:
        """Any other object is what a worker would be sent of it."""
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [self.describe(type(value)), reduced]
        items = [part if part is None else list(part) for part in reduced[3:5]]
        return self.describe([*reduced[:3], *items])

    def _take_in(self, uses: Uses, package: str, where: str) -> None:
        if uses.hiding:
            self.give_up(f"{where} calls {uses.hiding}, which may bring in other code or data")
        self.code.surroundings |= {
            f"${name}": digest(os.environ[name]) for name in uses.variables if name in os.environ
        }
        for name in sorted(uses.imports):
            with suppress(ImportError):  # relative, with no package
                name = importlib.util.resolve_name(name, package)
                if name == "__main__":
                    self.give_up(f"{where} imports __main__")
                self.follow(name.removesuffix(".*"))
                if name.endswith(".*"):
                    loaded = sys.modules.get(name.removesuffix(".*"))
                    self._follow_attributes(name.removesuffix(".*"), getattr(loaded, "__all__", ()))

    def _follow_attributes(self, module: str, names: Iterable[str]) -> None:
        """`package.module.function` needs only the package to be mentioned by name."""
        self.follow(module)
        if module in self.code.modules:
            for name in sorted(names):
                if find_module(f"{module}.{name}"):
                    self._follow_attributes(f"{module}.{name}", names)
