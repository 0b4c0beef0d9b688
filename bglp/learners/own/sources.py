"""What a piece of Python imports and reads, found without running it."""

import ast
import dis
import hashlib
import importlib.util
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

from bglp.utils.digest import digest

_BUILTINS_THAT_HIDE_CODE = frozenset({"eval", "exec", "globals", "__import__"})
_HIDE_CODE = frozenset(
    {"import_module", "instantiate", "run_module", "run_path", "spec_from_file_location"}
)
_READ_FILES = frozenset(
    {"load", "load_file", "loadtxt", "genfromtxt", "fromfile", "safe_load", "from_pretrained"}
    | {"load_from_checkpoint", "read", "readline", "readlines", "read_bytes", "read_text"}
    | {"read_csv", "read_excel", "read_json", "read_parquet", "read_pickle"}
)
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "yaml": "PyYAML"}


@dataclass
class Uses:
    """What some compiled code mentions, with the functions and classes inside it."""

    global_names: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)
    """Those of attributes too."""
    strings: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)
    """Dotted names that may be modules. Relative ones start with dots."""

    @classmethod
    def of(cls, code: CodeType) -> "Uses":
        uses = cls()
        for inner in nested(code):
            uses.names.update(inner.co_names)
            uses.strings.update(value for value in inner.co_consts if isinstance(value, str))
            constants: list = [0, None]
            for step in dis.get_instructions(inner):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    uses.global_names.add(step.argval)
                elif step.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
                    constants.append(step.argval)
                elif step.opname == "IMPORT_NAME":
                    level, members = constants[-2:]
                    module = "." * level + step.argval
                    prefix = f"{module}." if step.argval else module
                    uses.imports.update([module, *(prefix + name for name in members or ())])
        return uses

    @property
    def hiding(self) -> str | None:
        """A function in use that brings in code or data that no digest of the source covers."""
        found = self.global_names & _BUILTINS_THAT_HIDE_CODE | self.names & (
            _HIDE_CODE | _READ_FILES
        )
        return min(found, default=None)

    @property
    def variables(self) -> set[str]:
        """What may be the names of environment variables that it reads."""
        return self.strings if self.names & {"environ", "getenv"} else set()


@dataclass(frozen=True)
class Source:
    digest: str
    uses: Uses


_imported: dict[str, tuple[ModuleSpec, Source]] = {}


def source_of(spec: ModuleSpec) -> Source:
    """Read a module's file. Once it is imported, edits do not change what this process runs."""
    if spec.name in _imported and _imported[spec.name][0] is spec:
        return _imported[spec.name][1]
    source = read_source(spec)
    if getattr(sys.modules.get(spec.name), "__spec__", None) is spec:
        _imported[spec.name] = spec, source
    return source


def read_source(spec: ModuleSpec) -> Source:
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
def release_of(package: str) -> str | None:
    """Identify an installed package, or give None if no installer knows it.

    One that was installed from a folder or a repository changes under the same version.
    """
    try:
        distribution = metadata.distribution(_DISTRIBUTIONS.get(package, package))
    except metadata.PackageNotFoundError:
        if not (names := _distributions().get(package)):
            return None
        distribution = metadata.distribution(names[0])
    release = distribution.version.partition("+")[0]
    if distribution.read_text("direct_url.json") is None:
        return release
    lines = (distribution.read_text("RECORD") or "").splitlines()
    return f"{release} {digest([line for line in lines if line.startswith(package)])}"


def nested(code: CodeType) -> Iterator[CodeType]:
    """List some compiled code and all that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


@cache
def _analyse(content: bytes, is_python: bool) -> Source:
    uses = Uses()
    if is_python:
        with suppress(SyntaxError, ValueError):  # importing it will say so
            tree = ast.parse(content)
            tree.body = [statement for statement in tree.body if not _runs_as_script(statement)]
            uses = Uses.of(compile(tree, "<source>", "exec", dont_inherit=True))
    return Source(hashlib.sha256(content).hexdigest()[:32], uses)


def _runs_as_script(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"
