"""The files that a config is composed from: bglp's conf/, and the user's own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml
from omegaconf import OmegaConf

from bglp.config.overrides import literal
from bglp.engine.folder import STATE
from bglp.errors import InputError
from bglp.utils.settings import TARGET

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it alongside.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OUR_PRIMARY = CONFIG_DIR / "config.yaml"
_KEYS_OF_A_RUN = {"task", "experiment", "budget"}
"""A file that has all of these is a whole config, as a run or --cfg writes one."""


def options(group: str, folders: Sequence[Path] = ()) -> list[str]:
    """List the options of a config group, in conf/ and in `folders`."""
    return sorted({p.stem for f in (CONFIG_DIR, *folders) for p in (f / group).glob("*.yaml")})


def contents(group: str) -> dict[str, dict[str, Any]]:
    """Return what each option of one of bglp's own groups holds, by the option's name."""
    return {
        name: yaml.safe_load((CONFIG_DIR / group / f"{name}.yaml").read_bytes())
        for name in options(group)
    }


def options_chosen(config: dict[str, Any]) -> dict[str, str | None]:
    """Name the options of `task` and `dataset` that a resolved config was composed from."""

    def option(group: str, key: str, value: Any) -> str | None:
        return next((name for name, own in contents(group).items() if own[key] == value), None)

    dataset = config.get("dataset")
    target = dataset.get(TARGET) if isinstance(dataset, dict) else None
    return {
        "task": option("task", "task", config.get("task")),
        "dataset": option("dataset", TARGET, target),
    }


@dataclass(frozen=True)
class ConfigFiles:
    """The primary config, from which Hydra starts, and the user's folders of config groups."""

    primary: Path
    content: dict[str, Any]
    """What the primary config holds. Empty for bglp's own."""
    folders: tuple[Path, ...]

    @classmethod
    def of(cls, primary: Path | None = None, folders: Sequence[Path] = ()) -> Self:
        """Read `primary`, which by default is conf/config.yaml."""
        folders = tuple(Path(folder).expanduser().resolve() for folder in folders)
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"there is no config folder {folder}")
        primary = Path(primary).expanduser().resolve() if primary else _OUR_PRIMARY
        return cls(primary, {} if primary == _OUR_PRIMARY else _read(primary), folders)

    @classmethod
    def named(cls, name: str, path: Path | None, folders: Sequence[Path]) -> Self:
        """Follow --config-name, --config-path and --config-dir. The name may be a file's path."""
        places = [path.expanduser()] if path else [CONFIG_DIR, *folders, Path()]
        for place in places:
            if (file := place / f"{name.removesuffix('.yaml')}.yaml").is_file():
                return cls.of(file, folders)
        raise InputError(f"there is no {file.name} in {' or '.join(map(str, places))}")

    @property
    def is_layer(self) -> bool:
        """Whether the primary config has no defaults list, and so is laid over bglp's defaults."""
        return self.primary != _OUR_PRIMARY and "defaults" not in self.content

    @property
    def is_resolved(self) -> bool:
        """Whether the primary config is a whole one at its budget, as a run or --cfg writes it."""
        return self.is_layer and set(self.content) >= _KEYS_OF_A_RUN

    @property
    def root(self) -> Path:
        """The folder that Hydra searches first."""
        return CONFIG_DIR if self.is_layer else self.primary.parent

    def is_group(self, key: str) -> bool:
        folders = (self.root, CONFIG_DIR, *self.folders)
        return bool(key) and any((folder / key).is_dir() for folder in folders)

    def layered(self, overridden: Collection[str]) -> dict[str, Any]:
        """Return the primary config with a defaults list, which supplies the settings it lacks.

        A group among the `overridden` keys is left out, so that the chosen option replaces it.
        """
        chosen = set(filter(self.is_group, overridden))
        content = {key: value for key, value in self.content.items() if key not in chosen}
        groups: dict[str, str | None] = {}
        if self.is_resolved:
            if (self.primary.parent / STATE).is_dir():  # the run may have been moved since
                content["output_dir"] = str(self.primary.parent)
            content = literal(content)
            groups = options_chosen(self.content)
            if groups["task"] == "forecast":
                groups |= {"stack": None, "learner": None}  # a merge would add to these
        choices = [{f"override {group}": option} for group, option in groups.items()]
        return {"defaults": ["config", "_self_", *choices], **content}


def _read(file: Path) -> dict[str, Any]:
    try:
        text = file.read_text(encoding="utf-8")
        content = yaml.safe_load(text)
        if not isinstance(content, dict):
            raise InputError(f"{file} is no config: it should hold `key: value` lines")
        if not set(content) >= _KEYS_OF_A_RUN:
            content = OmegaConf.to_container(OmegaConf.create(text))  # which reads 1e-3 as a number
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{file} is not YAML: {' '.join(str(error).split())}") from None
    return content
