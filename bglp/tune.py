"""Run an experiment: search, final fit, scoring and report."""

import argparse
import atexit
import gc
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.types import Override
from hydra.types import RunMode

from bglp.config import BUDGETS, ConfiguredRun, options
from bglp.config.application import Application
from bglp.config.composition import compose
from bglp.config.files import ConfigFiles
from bglp.config.overrides import choices, parse
from bglp.config.resolution import written
from bglp.errors import InputError
from bglp.utils.terminal import command, program, say
from bglp.workflows.multirun import multirun

_OVERRIDES = """\
overrides, in Hydra's syntax:
  +experiment=NAME     {experiment}
  dataset=NAME         {dataset}
  dataset.path=P       a file or a folder
  dataset.patients=[A,B]
  split=NAME           {split}
  horizons=[30,60]     minutes
  budget=NAME          {budget}
  search=none          only the paper's systems; or search.trials=N, search.minutes=M
  cluster.address=A    a Ray cluster
  tracking.uri=U       an MLflow store
  output_dir=D         the same command with the same folder resumes
  seed=N

bglp is research software, not a medical device."""
_TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    questions = [arguments.cfg, arguments.info, arguments.hydra_help]
    if sum(map(bool, [arguments.multirun, *questions])) > 1:
        parser.error("give only one of --multirun, --cfg, --info and --hydra-help")
    if arguments.package and not arguments.cfg:
        parser.error("--package is for --cfg")
    with command():
        _tune(arguments, may_run=not any(questions))


def _tune(arguments: argparse.Namespace, may_run: bool) -> None:
    files = ConfigFiles.named(arguments.config_name, arguments.config_path, arguments.config_dir)
    is_multirun = arguments.multirun or "hydra.mode=MULTIRUN" in arguments.overrides
    overrides = [parse(line, is_multirun) for line in arguments.overrides]
    config, listless = compose(files, [choices(override)[0] for override in overrides])
    if may_run and (is_multirun or config.hydra.mode is RunMode.MULTIRUN):
        sweeps = [parse(line, multirun=True) for line in arguments.overrides]
        labels = arguments.labels.split(",") if arguments.labels else ()
        multirun(files, sweeps, labels, arguments.reference)
        return
    if arguments.labels or arguments.reference:
        raise InputError("--labels and --reference are for --multirun")
    _refuse_sweeps(files, overrides, may_run)

    application = Application(files, overrides, listless)
    if flags := _flags_for_hydra(arguments):
        application.launch(flags)
    elif arguments.cfg:
        _show(ConfiguredRun.of(config, files).config, arguments.package)
    else:
        application.run(config)


def _flags_for_hydra(arguments: argparse.Namespace) -> list[str]:
    """Return the flags that ask about Hydra itself, which it answers."""
    if arguments.cfg in ("hydra", "all"):
        # Hydra's folders refer to output_dir, so its node is shown as a part of the whole.
        package = arguments.package or ("hydra" if arguments.cfg == "hydra" else "_global_")
        return ["--cfg=all", f"--package={package}", *(["--resolve"] if arguments.resolve else [])]
    if arguments.info:
        return [f"--info={arguments.info}"]
    return ["--hydra-help"] if arguments.hydra_help else []


def _refuse_sweeps(files: ConfigFiles, overrides: Sequence[Override], may_run: bool) -> None:
    """Refuse `key=a,b` outside a multirun, and say whether a list may have been meant."""
    sweep = next((override for override in overrides if override.is_sweep_override()), None)
    if sweep is None:
        return
    key, _, values = str(sweep.input_line).partition("=")
    advice = "add --multirun for a run with each" if may_run else "give one of them"
    others = [choices(o)[0] for o in overrides if o.key_or_group != sweep.key_or_group]
    usual = written(compose(files, others)[0], sweep.key_or_group)
    if isinstance(usual.get("quick") if isinstance(usual, dict) else usual, list):
        advice = f"write a list as {key}=[{values}]" if "[" not in values else advice
    raise InputError(f"{sweep.input_line} is several values: {advice}")


def _show(config: Any, package: str | None) -> None:
    for name in package.split(".") if package else ():
        if not isinstance(config, dict) or name not in config:
            raise InputError(f"--package {package}: there is no such setting")
        config = config[name]
    say(yaml.safe_dump(config, sort_keys=False, allow_unicode=True).removesuffix("...\n").rstrip())


def _parser() -> argparse.ArgumentParser:
    groups = {name: ", ".join(options(name)) for name in ("experiment", "dataset", "split")}
    parser = argparse.ArgumentParser(
        program("tune"),
        usage="%(prog)s +experiment=NAME [KEY=VALUE ...] [options]",
        description=__doc__,
        epilog=_OVERRIDES.format(**groups, budget=", ".join(BUDGETS)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", help=argparse.SUPPRESS)
    add("--multirun", "-m", action="store_true", help="run each of KEY=A,B, then compare the runs")
    add("--labels", metavar="A,B", help="with --multirun, a name for each run, in their order")
    add("--reference", metavar="NAME", help="with --multirun, the run to test the others against")
    add(
        "--cfg",
        "-c",
        nargs="?",
        const="job",
        choices=["job", "hydra", "all"],
        help="print the resolved config, or Hydra's own, and stop",
    )
    add("--package", "-p", metavar="KEY", help="with --cfg, print only this part")
    add(
        "--info",
        "-i",
        nargs="?",
        const="all",
        choices=_TOPICS,
        metavar="TOPIC",
        help=f"print how the config is composed, and stop: {', '.join(_TOPICS)}",
    )
    add("--config-name", "-cn", default="config", metavar="NAME", help="another primary config")
    add(
        "--config-path",
        "-cp",
        type=Path,
        metavar="DIR",
        help="the folder of the primary config; a run's folder resumes that run",
    )
    add(
        "--config-dir",
        "-cd",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="a folder of your own configs, laid out like conf/",
    )
    add("--hydra-help", action="store_true", help="print Hydra's own help, and stop")
    add("--resolve", action="store_true", help=argparse.SUPPRESS)
    add("--run", "-r", action="store_true", help=argparse.SUPPRESS)
    return parser


if __name__ == "__main__":
    # Collecting cycles among freshly imported modules takes a quarter of a refusal's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    main()
