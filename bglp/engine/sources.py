"""The source files of the user's modules."""

import importlib.util
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from bglp.files import atomic

OWN_CODE = "own_code"
"""The folder, in a run's, of the user's modules as they were trained. Nothing imports from it."""


def source_files(modules: Iterable[str]) -> dict[str, bytes]:
    """Read `modules` and the packages above them, each by its path below a folder of sys.path.

    None is imported, since the user's code may name a module that it never runs.
    """
    return {name: file.read_bytes() for module in modules for name, file in _files(module)}


def write_sources(sources: Mapping[str, bytes], folder: Path) -> None:
    """Write below `folder` the files that `source_files` has read."""
    for name, content in sources.items():
        with atomic(folder / name) as scratch:
            scratch.write_bytes(content)


def _files(module: str) -> Iterator[tuple[str, Path]]:
    top, *below = module.split(".")
    spec = None
    with suppress(ValueError):  # a module that was made in memory has no spec
        spec = importlib.util.find_spec(top)
    if spec is None or top == "__main__":
        return
    if spec.submodule_search_locations is None and str(spec.origin).endswith(".py"):
        yield f"{top}.py", Path(str(spec.origin))
    paths = [Path(*below[:depth], "__init__.py") for depth in range(len(below) + 1)]
    if below:
        paths.append(Path(*below[:-1], f"{below[-1]}.py"))
    for path in paths:
        found = (Path(folder, path) for folder in spec.submodule_search_locations or ())
        if file := next(filter(Path.is_file, found), None):
            yield (top / path).as_posix(), file
