"""What a run's resolved config no longer says, recovered from today's config files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bglp.config.budget import at_budget, thinned
from bglp.config.composition import compose, resolve
from bglp.config.overrides import parse
from bglp.config.sources import Source, groups_of, options
from bglp.engine.contract import Thinned
from bglp.utils.terminal import notice


def against_the_paper(
    config: dict[str, Any], source: Source
) -> tuple[dict[str, Any], list[Thinned]]:
    """Return a resolved config with its departures, and the budgeted settings not as written."""
    is_known = config["experiment"] in options("experiment", source.folders)
    if not is_known:
        notice(
            f"the experiment {config['experiment']} is in no --config-dir, "
            "so the report cannot list all that its budget changed"
        )
    offered = _composed(config, is_known, source.folders)
    if "departures" in offered and "departures" not in source.content:  # an older run's config
        config = config | {"departures": at_budget(offered)[0]["departures"]}
    return config, list(thinned(config, offered))


def defaults_for(config: dict[str, Any]) -> list[dict[str, Any]]:
    """Return what the config's task, and its experiment if that is bglp's, set by themselves."""
    is_known = config["experiment"] in options("experiment")
    return [at_budget(_composed(config, whole))[0] for whole in {False, is_known}]


def _composed(
    config: dict[str, Any], with_experiment: bool, folders: Sequence[Path] = ()
) -> dict[str, Any]:
    lines = [f"{group}={option}" for group, option in groups_of(config).items() if option]
    if with_experiment:
        lines.append(f"+experiment={config['experiment']}")
    composed, _ = compose(Source.of(None, folders), [parse(line) for line in lines])
    return resolve(composed, {key: config.get(key) for key in ("experiment", "budget")})
