"""A module's file and what it imports, found without running it."""

import ast
import dis
import hashlib
import importlib.util
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

from bglp.utils.digest import digest

_DISTRIBUTIONS = {"sklearn": "scikit-learn", "yaml": "PyYAML"}


@dataclass(frozen=True)
class ModuleSource:
    digest: str
    imports: frozenset[str]


@dataclass(frozen=True)
class Release:
    """The version of an installed package."""

    name: str
    is_published: bool
    """False if it was installed from a folder or a repository, as a user's own package is."""


_imported: dict[str, tuple[ModuleSpec, ModuleSource]] = {}


def source_of(spec: ModuleSpec) -> ModuleSource:
    """Read a module's file. Once it is imported, edits do not change what this process runs."""
    if spec.name in _imported and _imported[spec.name][0] is spec:
        return _imported[spec.name][1]
    source = read_source(spec)
    if getattr(sys.modules.get(spec.name), "__spec__", None) is spec:
        _imported[spec.name] = spec, source
    return source


def read_source(spec: ModuleSpec) -> ModuleSource:
    """Read a module's file as it is now."""
    path = Path(str(spec.origin))
    return _analyse(path.read_bytes().replace(b"\r\n", b"\n"), path.suffix == ".py")


def was_imported_before_an_edit(spec: ModuleSpec) -> bool:
    """Return whether a module's file is newer than the bytecode that importing it left in the
    cache."""
    cached = Path(spec.cached or "")
    writes = type(spec.loader) is SourceFileLoader and not sys.dont_write_bytecode
    if spec.name not in sys.modules or not writes or not os.access(cached.parent, os.W_OK):
        return False
    _, flags, modified, size = struct.unpack_from("<4I", cached.read_bytes())  # PEP 552
    now = Path(str(spec.origin)).stat()
    return not flags and (modified, size) != (int(now.st_mtime) % 2**32, now.st_size)


def find_module(name: str) -> ModuleSpec | None:
    """Find a module as `import` would, but without running it or its packages."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    package = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not package:
            return importlib.util.find_spec(name)
        if (parent := find_module(package)) and parent.submodule_search_locations:
            # By its last name, since a namespace package would ask for its parent to be imported.
            spec = PathFinder.find_spec(
                name.rpartition(".")[2], [*parent.submodule_search_locations]
            )
            if spec and spec.submodule_search_locations is not None:
                folders = [Path(folder, spec.name) for folder in parent.submodule_search_locations]
                spec.submodule_search_locations = [str(f) for f in folders if f.is_dir()]
            if spec:
                spec.name = name
            return spec
    return None


@cache
def release_of(package: str) -> Release | None:
    """Identify an installed package, or give None if no installer knows it."""
    try:
        distribution = metadata.distribution(_DISTRIBUTIONS.get(package, package))
    except metadata.PackageNotFoundError:
        if not (names := _distributions().get(package)):
            return None
        distribution = metadata.distribution(names[0])
    version = distribution.version.partition("+")[0]
    if distribution.read_text("direct_url.json") is None:
        return Release(version, is_published=True)
    lines = (distribution.read_text("RECORD") or "").splitlines()
    files = digest([line for line in lines if line.startswith(package)])
    # conda's packages say which folder they were built from.
    is_from_conda = (distribution.read_text("INSTALLER") or "").strip() == "conda"
    return Release(f"{version} {files}", is_from_conda)


def imports_of(code: CodeType) -> frozenset[str]:
    """List what the import statements in some code may load. Relative names start with dots."""
    names = set()
    for inner in _nested(code):
        constants: list = [0, None]
        for step in dis.get_instructions(inner):
            if step.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
                constants.append(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, members = constants[-2:]
                module = "." * level + step.argval
                prefix = f"{module}." if step.argval else module
                names.update([module, *(prefix + name for name in members or ())])
    return frozenset(names)


def globals_of(code: CodeType) -> set[str]:
    """List the global names whose values cloudpickle sends with a function."""
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}


def _nested(code: CodeType) -> Iterator[CodeType]:
    """List some compiled code and all that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


@cache
def _analyse(content: bytes, is_python: bool) -> ModuleSource:
    imports: frozenset[str] = frozenset()
    if is_python:
        with suppress(SyntaxError, ValueError):  # importing it will say so
            tree = ast.parse(content)
            tree.body = [statement for statement in tree.body if not _runs_as_script(statement)]
            imports = imports_of(compile(tree, "<source>", "exec", dont_inherit=True))
    return ModuleSource(hashlib.sha256(content).hexdigest()[:32], imports)


def _runs_as_script(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"
