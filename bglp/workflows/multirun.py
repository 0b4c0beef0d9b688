"""Hydra's --multirun: a run for each combination of values, then one comparison of them all."""

import itertools
import json
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig

from bglp.config import CONFIG_DIR, ConfiguredRun
from bglp.config.application import Application
from bglp.config.composition import compose
from bglp.config.files import ConfigFiles
from bglp.config.overrides import choices, literal, parse
from bglp.config.resolution import resolved, written
from bglp.engine.credentials import redact
from bglp.engine.folder import HEADLINE, STATE
from bglp.errors import InputError
from bglp.files import write_csv, write_text
from bglp.utils.terminal import notice, say, show_table
from bglp.utils.wording import counted


def multirun(
    files: ConfigFiles,
    overrides: Sequence[Override],
    labels: Sequence[str] = (),
    reference: str | None = None,
) -> None:
    """Check every combination, run them through Hydra's launcher, and compare those that finish.

    `labels` names the runs in their order, and `reference` the one to test the others against.
    """
    first, _ = compose(files, [choices(override)[0] for override in overrides])
    if first.hydra.runtime.choices["hydra/sweeper"] != "basic":
        raise InputError("--multirun takes Hydra's basic sweeper: to optimise, use search.space")
    params = first.hydra.sweeper.params or {}
    in_config = [parse(f"{key}={values}") for key, values in params.items()]
    every = {one.get_key_element(): one for one in (*in_config, *overrides)}.values()
    swept = {override.key_or_group for override in every if override.is_sweep_override()}
    folder = _sweep_folder(first, files, overrides, swept)
    combinations = list(itertools.product(*map(choices, every)))
    listless = {key for one in combinations for key in _check(files, one, folder)}
    names = [_name([str(one.input_line) for one in own], swept) for own in combinations]
    if labels and not len(labels) == len(set(labels)) == len(names):
        raise InputError(f"--labels needs a different name for each run: {'; '.join(names)}")
    label_of = dict(zip(names, labels, strict=False))
    reference = reference and _reference_run(reference, names, label_of)

    is_local = first.hydra.runtime.choices["hydra/launcher"] == "basic"
    finished: dict[Path, str] = {}

    def run(configured: ConfiguredRun) -> None:
        _remove_credentials(folder / "multirun.yaml")
        hydra = HydraConfig.get()
        name = _name(hydra.overrides.task, swept) or configured.task.experiment
        say(f"\nRun {hydra.job.num + 1} of {len(combinations)}: {name}", style="bold")
        try:
            configured.run()
        except InputError as error:
            if not is_local:
                raise
            print(f"error: {error}", file=sys.stderr)
        else:
            finished[configured.engine.output_dir] = name

    kept = [one for one in every if one.key_or_group not in ("output_dir", "hydra.sweep.dir")]
    kept.append(parse("hydra.sweeper.params=null"))  # they are among the overrides now
    Application(files, kept, listless).multirun(folder, run)
    if not is_local:  # the jobs ran in other processes
        found = (file.parents[1] for file in sorted(folder.rglob(f"{STATE}/{HEADLINE}")))
        numbered = {str(number): name for number, name in enumerate(names) if name}
        folders = {run: str(run.relative_to(folder)) for run in found}
        finished = {run: numbered.get(name, name) for run, name in folders.items()}
    if finished:
        _compare(finished, folder, label_of, reference)
    if (failed := len(combinations) - len(finished)) > 0:
        raise InputError(f"{failed} of {counted(len(combinations), 'run')} failed, as said above")


def _sweep_folder(
    config: DictConfig, files: ConfigFiles, overrides: Sequence[Override], swept: Collection[str]
) -> Path:
    """Return the folder for all the runs: hydra.sweep.dir, or an output_dir that the user named."""
    given = {override.key_or_group for override in overrides}
    if "hydra.run.dir" in given:
        raise InputError("hydra.run.dir is for a single run: with --multirun, set hydra.sweep.dir")
    usual = yaml.safe_load((CONFIG_DIR / "config.yaml").read_bytes())["output_dir"]
    in_a_file = written(config, "output_dir") != usual and not files.is_resolved
    key = "hydra.sweep.dir"
    if str(written(config, key)).startswith("outputs/multirun-${now:"):
        key = "output_dir" if "output_dir" in given or in_a_file else key
    elif "output_dir" in given:
        raise InputError("with --multirun, output_dir and hydra.sweep.dir are the same: give one")
    varying = "|".join([*map(re.escape, swept), r"hydra[.:]job\.(num|id|override_dirname)"])
    if found := re.search(rf"\$\{{({varying})(\.[\w.]+)?\}}", str(written(config, key))):
        raise InputError(
            f"with --multirun, {key} holds all the runs, so it cannot have {found[0]} in it: "
            f"name each run's folder with 'hydra.sweep.subdir={found[0]}'"
        )
    return Path(str(resolved(config, key))).expanduser().absolute()


def _check(files: ConfigFiles, overrides: Sequence[Override], folder: Path) -> list[str]:
    """Refuse a wrong setting before hours of other runs pass. Return the keys from `compose`."""
    config, listless = compose(files, overrides)
    config.hydra.job.num = config.hydra.job.id = 0
    config.hydra.run.dir = literal(str(folder))
    ConfiguredRun.of(config, files)
    return listless


def _name(lines: Sequence[str], swept: Collection[str]) -> str:
    """Name a run by those of its overrides that vary, as in `seed=1, dataset=demo`."""
    values = dict(line.lstrip("+").partition("=")[::2] for line in lines)
    name = ", ".join(f"{key}={value}" for key, value in values.items() if key in swept)
    return redact(name.replace("'", ""))


def _reference_run(reference: str, names: Sequence[str], labels: Mapping[str, str]) -> str:
    """Return the label of the run that is named by its label, its `_name` or the value in that."""
    for own in names:
        if reference in (labels.get(own), own, own.partition("=")[2]):
            return labels.get(own, own)
    raise InputError(f"--reference {reference}: choose among {'; '.join(labels.values() or names)}")


def _remove_credentials(file: Path) -> None:
    """Take the passwords out of a file to which Hydra has copied the whole config."""
    if (clean := redact(text := file.read_text(encoding="utf-8"))) != text:
        write_text(file, clean)


def _compare(
    names: Mapping[Path, str], folder: Path, labels: Mapping[str, str], reference: str | None
) -> None:
    """Write runs.csv, and test the runs against each other or else print their figures."""
    import pandas as pd

    figures = [json.loads((run / STATE / HEADLINE).read_bytes()) for run in names]
    table = pd.DataFrame(
        figures, index=pd.Index([labels.get(x, x) for x in names.values()], name="run")
    )
    write_csv(folder / "runs.csv", table.assign(output_dir=list(map(str, names))).reset_index())
    say(f"\nComparison of {counted(len(names), 'run')}", style="bold")
    if all((run / "run.json").exists() for run in names):
        from bglp.tasks.forecast.report.comparing import publish_comparison
        from bglp.tasks.forecast.report.stored import read_run

        try:
            runs = [
                replace(read_run(run, name), label=labels.get(name, name if reference else None))
                for run, name in names.items()
            ]
            publish_comparison(runs, (), folder / "comparison", reference=reference)
        except InputError as error:
            notice(f"the runs get no paired tests, since {error}")
        else:
            say(f"Report: {folder / 'comparison' / 'report.html'}")
            return
    cells = table.map(lambda value: "" if pd.isna(value) else f"{value:.4g}")
    show_table(["run", *cells.columns], cells.reset_index().to_numpy().tolist())
    say(f"Figures: {folder / 'runs.csv'}")
