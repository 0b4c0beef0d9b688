"""Where Hydra finds the primary config and the config groups."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Override
from omegaconf import OmegaConf

from bglp.config.overrides import quoted
from bglp.engine.folder import STATE
from bglp.errors import InputError
from bglp.utils.settings import TARGET

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it alongside.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_PRIMARY = CONFIG_DIR / "config.yaml"
_STORED = "given_config"


def options(group: str, folders: Sequence[Path] = ()) -> list[str]:
    """List the options of a config group, in conf/ and in `folders`."""
    return sorted({p.stem for f in (CONFIG_DIR, *folders) for p in (f / group).glob("*.yaml")})


def option_with(group: str, key: str, value: Any) -> str | None:
    """Name the option of one of bglp's groups in which `key` has this value."""
    line = re.compile(rf"^{key}: {re.escape(str(value))}\s", re.MULTILINE)
    files = sorted((CONFIG_DIR / group).glob("*.yaml"))
    return next((file.stem for file in files if line.search(file.read_text("utf-8"))), None)


@dataclass(frozen=True)
class Source:
    """A primary config, and the user's folders of config groups."""

    file: Path
    content: dict[str, Any]
    """Empty for bglp's own file."""
    folders: tuple[Path, ...]

    @classmethod
    def of(cls, file: Path | None = None, folders: Sequence[Path] = ()) -> Self:
        folders = tuple(Path(folder).expanduser().resolve() for folder in folders)
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"there is no config folder {folder}")
        file = Path(file).expanduser().resolve() if file else _PRIMARY
        return cls(file, {} if file == _PRIMARY else _read(file), folders)

    @classmethod
    def named(cls, name: str, path: Path | None, folders: Sequence[Path]) -> Self:
        """Find the primary config that Hydra's flags name. The name may also be the file's path."""
        places = [path.expanduser()] if path else [CONFIG_DIR, *folders, Path()]
        for place in places:
            if (file := place / f"{name.removesuffix('.yaml')}.yaml").is_file():
                return cls.of(file, folders)
        raise InputError(f"there is no {file.name} in {' or '.join(map(str, places))}")

    @property
    def is_layer(self) -> bool:
        """Whether the file has no defaults list, and so is laid over bglp's defaults."""
        return self.file != _PRIMARY and "defaults" not in self.content

    @property
    def is_resolved(self) -> bool:
        """Whether the file is a whole config at its budget, as a run or --cfg writes one."""
        return self.is_layer and {"task", "experiment", "budget"} <= set(self.content)

    @property
    def root(self) -> Path:
        return CONFIG_DIR if self.is_layer else self.file.parent

    def is_group(self, key: str) -> bool:
        folders = (self.root, CONFIG_DIR, *self.folders)
        return bool(key) and any((folder / key).is_dir() for folder in folders)

    def lines(self, overrides: Sequence[Override]) -> list[str]:
        """Write `overrides` for Hydra, with bglp's output folders and search path."""
        search_path = self.content.get("hydra", {}).get("searchpath", [])
        lines = []
        for override in overrides:
            if override.key_or_group == "hydra.searchpath":
                search_path = override.value()
            else:
                lines.append(str(override.input_line))
        if not isinstance(search_path, list):
            raise InputError(f"hydra.searchpath={search_path}: give a list, such as [file://DIR]")
        ours = [f"file://{f}" for f in (CONFIG_DIR, *self.folders) if f != self.root]
        places = ",".join(quoted(str(place)) for place in (*ours, *search_path))
        return ["hydra/output=bglp", *lines, f"hydra.searchpath=[{places}]"]

    @contextmanager
    def primary(self, overrides: Sequence[Override]) -> Iterator[str]:
        """Yield the name by which Hydra finds the primary config."""
        store = ConfigStore.instance()
        before = store.repo
        # Hydra would take what the caller's application has stored for our files' schemas.
        ours = {path.name for path in CONFIG_DIR.iterdir()} - {"hydra"}
        store.repo = {name: node for name, node in before.items() if name not in ours}
        try:
            if self.is_layer:
                keys = {override.key_or_group for override in overrides}
                store.store(_STORED, self._layered(set(filter(self.is_group, keys))))
            yield _STORED if self.is_layer else self.file.stem
        finally:
            store.repo.pop(f"{_STORED}.yaml", None)
            store.repo = store.repo | before

    def _layered(self, chosen: Collection[str]) -> dict[str, Any]:
        """Put the file over today's defaults, which supply the settings that it lacks."""
        content = {key: value for key, value in self.content.items() if key not in chosen}
        groups: dict[str, str | None] = {}
        if self.is_resolved:
            if (self.file.parent / STATE).is_dir():  # the run may have been moved since
                content["output_dir"] = str(self.file.parent)
            content = escaped(content)
            groups = groups_of(self.content)
            if groups["task"] == "forecast":
                groups |= {"stack": None, "learner": None}  # a merge would add to these
        overridden = [{f"override {group}": option} for group, option in groups.items()]
        return {"defaults": ["config", "_self_", *overridden], **content}


def groups_of(config: dict[str, Any]) -> dict[str, str | None]:
    """Name the task and the dataset that a resolved config was composed from."""
    dataset = config.get("dataset")
    target = dataset.get(TARGET) if isinstance(dataset, dict) else None
    return {
        "task": option_with("task", "task", config.get("task")),
        "dataset": option_with("dataset", TARGET, target),
    }


def escaped(value: Any) -> Any:
    """Return `value` with its text kept from being read as an interpolation."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _read(file: Path) -> dict[str, Any]:
    try:
        text = file.read_text(encoding="utf-8")
        content = yaml.safe_load(text)
        if not isinstance(content, dict):
            raise InputError(f"{file} is no config: it should hold `key: value` lines")
        if not {"task", "experiment", "budget"} <= set(content):
            content = OmegaConf.to_container(OmegaConf.create(text))  # which reads 1e-3 as a number
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{file} is not YAML: {' '.join(str(error).split())}") from None
    return content
