"""From the command line to typed objects: Hydra composes, then the budget picks among its own."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bglp.engine.contract import Task, Thinned
from bglp.engine.options import EngineOptions
from bglp.errors import InputError
from bglp.settings import TARGET, build

_PACKAGE = Path(__file__).parent
# A wheel carries conf inside the package; a checkout has it alongside.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
BUDGETS = ("smoke", "quick", "paper", "as_written")

# Hydra's grammar would refuse `My data (2024)` and turn the id 1_0 into 10.
_TEXT = re.compile(r"output_dir|.*\.(path|uri|address|target|cohort_by|seg_table|\w+_column)")
_LIST_OF_TEXT = re.compile(r"dataset\.(patients|drop)")


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


@dataclass(frozen=True)
class Job:
    task: Task
    engine: EngineOptions
    config: dict[str, Any]
    """Resolved, at its budget."""
    thinned: Sequence[Thinned]


def configure(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> Job:
    composed = _compose(overrides, config_dirs)
    budget = composed["budget"]
    if budget not in BUDGETS:
        raise InputError(f"budget={budget}: choose among {', '.join(BUDGETS)}")
    thinned: list[Thinned] = []
    config = _at_budget(composed, budget, "", thinned)
    own = {key: value for key, value in config.items() if key not in ("task", "budget")}
    engine = build(EngineOptions, {key: own.pop(key) for key in EngineOptions.model_fields}, "")
    return Job(build(Task, {TARGET: config["task"], **own}, ""), engine, config, thinned)


def _compose(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Any:
    parsed = [_parse(override) for override in overrides]
    # OmegaConf cannot merge a list over a setting that depends on the budget, so lists go last.
    lists = [override for override in parsed if _sets_a_list(override)]
    lines = [str(override.input_line) for override in parsed if not _sets_a_list(override)]
    places = ",".join(_quoted(f"file://{folder.resolve()}") for folder in config_dirs)
    with _one_line_errors(), hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        config = hydra.compose("config", [*lines, f"hydra.searchpath=[{places}]"])
        for override in lists:
            key, value = override.key_or_group, override.value()
            OmegaConf.update(config, key, value, merge=False, force_add=True)
        if OmegaConf.is_missing(config, "experiment"):
            raise InputError(f"choose one of +experiment={'|'.join(options('experiment'))}")
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def _parse(override: str) -> Override:
    key, equals, value = override.partition("=")
    is_bare = equals and value != "null" and not value.startswith(("'", '"'))
    if key == "experiment":
        key = "+experiment"
    elif is_bare and _TEXT.fullmatch(key):
        value = _quoted(value)
    elif is_bare and _LIST_OF_TEXT.fullmatch(key) and not re.search("""[\\[,] *['"]""", value):
        items = value.removeprefix("[").removesuffix("]").split(",")
        value = f"[{','.join(_quoted(item.strip()) for item in items if item.strip())}]"
    try:
        parsed = OverridesParser.create().parse_override(key + equals + value)
    except HydraException:
        raise InputError(
            f"cannot read the override {key}: write key=value or key=[a,b], "
            "with quotes round a value that has special characters"
        ) from None
    if parsed.is_sweep_override():
        raise InputError(f"{override} is several values: write a list as {key}=[{value}]")
    return parsed


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _sets_a_list(override: Override) -> bool:
    key = override.key_or_group
    is_value = not (CONFIG_DIR / key).is_dir() and not key.startswith("hydra")
    return is_value and override.type is OverrideType.CHANGE and isinstance(override.value(), list)


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        raise InputError(f"{group}={name}: choose among {', '.join(error.options or ())}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if unknown := re.match(r"Could not override '(.+?)'", str(error)):
            advice = f"--cfg lists them, and +{unknown[1]}=... adds one"
            if unknown[1].startswith("dataset."):
                advice = f"first choose dataset={'|'.join(options('dataset'))}"
            raise InputError(f"{unknown[1]} is not a setting here: {advice}") from None
        message = str(error).partition("\n    full_key")[0]
        if "Cannot merge DictConfig with ListConfig" in message:
            message += "; a list that depends on the budget is set as {quick: [...]}"
        key = getattr(error, "full_key", None)
        raise InputError(f"{key}: " * bool(key) + " ".join(message.split())) from None


def _at_budget(value: Any, budget: str, key: str, thinned: list[Thinned]) -> Any:
    if not isinstance(value, dict):
        return value
    if {*value, "as_written"} != set(BUDGETS):
        return {
            name: _at_budget(inner, budget, f"{key}.{name}".lstrip("."), thinned)
            for name, inner in value.items()
        }
    as_written = value.get("as_written", value["paper"])
    used = value.get(budget, as_written)
    # The search is ours, so a smaller one is no departure from a paper.
    if used != as_written and not key.startswith("search."):
        thinned.append(Thinned(key, _shown(used), _shown(as_written)))
    return used


def _shown(value: Any) -> str:
    return json.dumps(value).replace('"', "")
