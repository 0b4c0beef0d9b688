"""A learner's code beyond bglp's: the user's modules and definitions, and the libraries they use.

This finds what workers must be sent, and what to name once it is edited. It cannot find all that
the code depends on, such as a file that it opens, so it never vouches for a fit of another run.
"""

import importlib.util
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from bglp.learners.own.sources import (
    find_module,
    globals_of,
    imports_of,
    read_source,
    release_of,
    source_of,
    was_imported_before_an_edit,
)
from bglp.learners.own.values import attributes_of, fingerprint
from bglp.learners.targets.faults import is_installed, is_python_or_bglp
from bglp.learners.targets.names import is_importable
from bglp.utils.digest import digest


@dataclass
class Code:
    """The user's code and the libraries that a learner depends on."""

    is_own: bool = False
    """Whether any of it is the user's. The rest is identified by its libraries' releases."""
    parts: dict[str, str] = field(default_factory=dict)
    """A digest of each of the user's modules, and of each object of theirs that is in no module."""
    modules: set[str] = field(default_factory=set)
    """The user's modules, which a node must be able to import."""
    libraries: dict[str, str] = field(default_factory=dict)
    """The release of each installed package that it imports."""
    definitions: list[Any] = field(default_factory=list)
    """The classes and functions that it reaches and that no other process can import."""
    version: Any = None
    """The `version` of its entry, by which the user vouches for what cannot be seen."""

    @property
    def digest(self) -> str:
        return digest(self.parts, self.libraries)

    def changed_from(self, parts: Mapping[str, str]) -> list[str]:
        """Name the parts that differ from those recorded earlier."""
        return sorted(name for name in self.parts.keys() & parts if self.parts[name] != parts[name])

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
    """Find the code behind classes, functions and other objects, given by name."""
    code = Code()
    found: dict[str, set[str]] = defaultdict(set)
    imports = {name.rpartition(".")[0] for name in objects if "<" not in name}
    for value in objects.values():
        if is_importable(value):
            imports.add(value.__module__)
            continue
        code.is_own = True
        if not isinstance(value, type | FunctionType):
            found[f"the given {type(value).__name__}"].add(fingerprint(value))
        sent = _Sent(value)
        imports |= sent.modules
        code.definitions += sent.definitions.values()
    for definition in filter(_is_the_users, code.definitions):
        for name, value in _parts_of(definition):
            found[name].add(fingerprint(value))
        if isinstance(definition, FunctionType):
            imports |= _absolute(imports_of(definition.__code__), "")
    code.parts |= {name: digest(sorted(digests)) for name, digests in found.items()}
    _follow(imports, code)
    return code


def _follow(modules: Iterable[str], code: Code) -> None:
    """Add modules to `code`, with their packages and all that they import. None is run."""
    waiting, seen = list(modules), {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        package, top = name.rpartition(".")[0], name.partition(".")[0]
        if package not in seen:
            waiting += [name, package]
            continue
        seen.add(name)
        if not package or top in code.modules:
            waiting += _add(name, code)


def _add(name: str, code: Code) -> set[str]:
    """Add one module, and return what it imports."""
    if not (spec := find_module(name)):
        code.is_own |= name in sys.modules  # it was made in memory
        return set()
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    if spec.origin in ("built-in", "frozen") or is_python_or_bglp(place):
        return set()
    if "." not in name and is_installed(place) and (release := release_of(name)):
        code.libraries[name] = release.name
        code.is_own |= not release.is_published
        return set()
    code.is_own = True
    code.modules.add(name)
    if spec.origin is None:  # a folder without __init__.py
        return set()
    try:
        source = source_of(spec)
    except OSError:  # as in a zip file
        return set()
    code.parts[name] = source.digest
    return _absolute(source.imports, spec.parent or "")


def _absolute(imports: Iterable[str], package: str) -> set[str]:
    names: set[str] = set()
    for name in imports:
        with suppress(ImportError):  # relative, with no package
            module = importlib.util.resolve_name(name, package)
            if module.endswith(".*"):
                module = module.removesuffix(".*")
                members = getattr(sys.modules.get(module), "__all__", ())
                names.update(f"{module}.{member}" for member in members)
            names.add(module)
    return names


class _Sent(cloudpickle.Pickler):
    """What goes to a worker with an object: modules by name, and other definitions whole."""

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()
        self.definitions: dict[int, Any] = {}
        # The try-out reports what cannot be sent.
        with Path(os.devnull).open("wb") as nowhere, suppress(Exception):
            super().__init__(nowhere)
            self.dump(value)

    def persistent_id(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif callable(value) and is_importable(value):
            self.modules.add(value.__module__)
        elif isinstance(value, type | FunctionType) and value.__module__ != "builtins":
            self.definitions[id(value)] = value


def _is_the_users(definition: Any) -> bool:
    """Tell whether a definition is the user's, and not a library's wrapper or generated method."""
    if isinstance(definition, type):
        return True
    file = definition.__code__.co_filename
    return not is_installed(file) and not is_python_or_bglp(file)


def _parts_of(definition: Any) -> Iterator[tuple[str, Any]]:
    """List by name what a class or function with no file consists of."""
    name = definition.__qualname__
    if isinstance(definition, type):
        yield name, definition.__bases__
        yield from ((f"{name}.{key}", value) for key, value in attributes_of(definition).items())
        return
    yield name, definition
    code, scope = definition.__code__, definition.__globals__
    yield from ((key, scope[key]) for key in globals_of(code) & scope.keys())
    for key, cell in zip(code.co_freevars, definition.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            yield key, cell.cell_contents
