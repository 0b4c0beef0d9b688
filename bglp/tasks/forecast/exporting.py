"""A run's winners as a folder from which they can be trained again, anywhere and with no search."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pandas as pd
import yaml

from bglp.data.series import GriddedSeries, read_series
from bglp.engine.folder import flatten
from bglp.engine.sources import OWN_CODE, write_sources
from bglp.files import write_csv, write_csv_parts, write_text
from bglp.learners.targets.names import names_in
from bglp.stacking.own_code import SET_BY_THE_CALLER
from bglp.tasks.forecast.inference.saved import START, SYSTEMS_FOLDER
from bglp.tasks.forecast.report.stored import read_run
from bglp.tasks.forecast.run_info import Choice, RunInfo
from bglp.tasks.forecast.training.periods import SERIES_FILE
from bglp.utils.settings import TARGET
from bglp.utils.terminal import notice
from bglp.utils.wording import listed

CONFIG, SERIES, PEOPLE = "config.yaml", "series.csv", "people_of_the_run.csv"
_HEADER = "# Trains a run's winners again. In this folder: bglp tune --config-path .\n"
_OF_THE_MACHINE = ("output_dir", "cluster", "tracking", "store")


def export_winners(run: Path, out: Path) -> Iterator[Path]:
    """Write the gridded series, the config and the user's code, and yield the path of each."""
    if lacking := [name for name in (SERIES_FILE, CONFIG) if not (run / name).is_file()]:
        notice(
            f"{run} has no {lacking[0]}, so its winners are not exported. "
            "A run of an earlier release gets one when it is resumed"
        )
        return
    write_csv_parts(out / SERIES, read_series(run / SERIES_FILE))
    yield out / SERIES
    if (out / CONFIG).exists() and not (out / CONFIG).read_bytes().startswith(_HEADER.encode()):
        notice(f"{out} has a {CONFIG} of its own, so no winner is exported: name a new --out")
        return

    info = read_run(run).info
    config = _without_search(yaml.safe_load((run / CONFIG).read_bytes()), info)
    config["people"] |= {"id_column": None, "path": None}
    if any(person.covariates for person in info.patients):
        config["people"]["path"] = PEOPLE
        rows = [{"patient": person.id, **person.covariates} for person in info.patients]
        write_csv(out / PEOPLE, pd.DataFrame(rows))
        yield out / PEOPLE
    # The pretrained forecaster is copied too, since another release may ship other weights.
    kept = next(run.glob(f"{SYSTEMS_FOLDER}/*/{START}"), None)
    config["start_from"]["path"] = START if kept else None
    if kept:
        yield Path(shutil.copytree(kept, out / START, dirs_exist_ok=True))
    write_text(out / CONFIG, _HEADER + yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    yield out / CONFIG
    if paths := [key for key, value in flatten(config).items() if _is_absolute(value)]:
        notice(f"{listed(paths)} names a file on this machine, which is not exported")
    names = map(str, names_in(config))
    if missing := sorted({name for name in names if name.startswith("__main__.") or "<" in name}):
        notice(f"{listed(missing)} was defined in no module, so is not exported")
    for note in info.notes:
        if note.startswith(SET_BY_THE_CALLER):
            notice(f"the export lacks values that were {note}")
    yield from _copy_code(run / OWN_CODE, out)


def _copy_code(kept: Path, out: Path) -> Iterator[Path]:
    for file in sorted(kept.rglob("*.py")):
        name, content = file.relative_to(kept).as_posix(), file.read_bytes()
        if (out / name).exists() and (out / name).read_bytes() != content:
            notice(f"{out / name} is left as it is, though the run trained another: {file}")
        else:
            write_sources({name: content}, out)
            yield out / name


def _without_search(config: dict[str, Any], info: RunInfo) -> dict[str, Any]:
    config = {key: value for key, value in config.items() if key not in _OF_THE_MACHINE}
    winners: dict[str, dict[str, Any]] = {}
    for winner in info.winners:
        choice = winner.model_dump(
            include=set(Choice.model_fields), exclude_defaults=True, mode="json"
        )
        winners.setdefault(winner.system, {})[winner.fold] = choice
    for name in winners.keys() & config["models"].keys():
        config["models"][name].pop("search", None)
    config["scoring"]["seg_table"] = None
    return config | {
        "dataset": _dataset(info),
        "interval": info.interval_min,
        "search": {"trials": 0, "metric": config["search"].get("metric")},
        "winners": winners,
    }


def _dataset(info: RunInfo) -> Mapping[str, Any]:
    return {
        TARGET: f"{GriddedSeries.__module__}.{GriddedSeries.__name__}",
        "path": SERIES,
        "name": info.dataset.removesuffix(" (simulated)"),
        "simulated": info.simulated,
        "diabetes_type": info.diabetes_type,
    }


def _is_absolute(value: object) -> bool:
    kinds = PurePosixPath, PureWindowsPath
    return isinstance(value, str) and any(kind(value).is_absolute() for kind in kinds)
