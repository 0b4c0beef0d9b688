"""What a run's resolved config.yaml leaves out, recovered from today's config files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bglp.config.budget import at_budget, find_thinned
from bglp.config.composition import compose
from bglp.config.files import ConfigFiles, options, options_chosen
from bglp.config.overrides import parse
from bglp.config.resolution import resolve
from bglp.engine.contract import Thinned
from bglp.utils.terminal import notice


def against_the_paper(
    config: dict[str, Any], files: ConfigFiles
) -> tuple[dict[str, Any], list[Thinned]]:
    """Return a resolved config, and those of its settings that are not as the paper has them.

    The config holds one budget's values, so the paper's are taken from its experiment's file.
    """
    is_known = config["experiment"] in options("experiment", files.folders)
    if not is_known:
        notice(
            f"the experiment {config['experiment']} is in no --config-dir, "
            "so the report cannot list all that its budget changed"
        )
    offered = _composed(config, is_known, files.folders)
    if "departures" in offered and "departures" not in files.content:  # an older run's config
        config = config | {"departures": at_budget(offered)[0]["departures"]}
    return config, list(find_thinned(config, offered))


def defaults_for(config: dict[str, Any]) -> list[dict[str, Any]]:
    """Return what the config's task, and its experiment if that is bglp's, set by themselves."""
    is_known = config["experiment"] in options("experiment")
    return [at_budget(_composed(config, whole))[0] for whole in {False, is_known}]


def _composed(
    config: dict[str, Any], with_experiment: bool, folders: Sequence[Path] = ()
) -> dict[str, Any]:
    lines = [f"{group}={option}" for group, option in options_chosen(config).items() if option]
    if with_experiment:
        lines.append(f"+experiment={config['experiment']}")
    composed, _ = compose(ConfigFiles.of(None, folders), [parse(line) for line in lines])
    return resolve(composed, {key: config.get(key) for key in ("experiment", "budget")})
