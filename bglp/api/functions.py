"""`bglp.read`, `bglp.run` and `bglp.load`: the commands' config and engine, from Python."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bglp.api.inputs import Data, cohort_of, path_of
from bglp.api.runs import Run
from bglp.config import configure, options
from bglp.config.files import contents
from bglp.config.spaces import plain_space
from bglp.config.values import plain
from bglp.data.cohort import Dataset
from bglp.data.datasets import Files
from bglp.data.reading.frames import to_frame
from bglp.errors import InputError
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.task import Forecast
from bglp.utils.settings import build
from bglp.utils.terminal import notice


def read(data: Data | None = None, *, dataset: str = "files", **settings: Any) -> pd.DataFrame:
    """Return `patient`, `time`, `glucose` (mg/dL) and a column for each other signal.

    `data` is a file, a folder or a DataFrame. `dataset` and `settings` are those of the config,
    as in `read("exports/", unit="mmol/L")` or `read(dataset="demo", people=4)`.
    """
    if dataset not in options("dataset"):
        raise InputError(f"dataset={dataset}: choose among {', '.join(options('dataset'))}")
    config = contents("dataset")[dataset] | settings
    if isinstance(data, pd.DataFrame):
        cohort = cohort_of(data, _reading_settings(config))
    else:
        path = {} if data is None else {"path": path_of(data)}
        cohort = build(Dataset, config | path, "dataset").load()
    for note in cohort.notes:
        notice(note)
    return to_frame(cohort)


def run(
    experiment: str,
    data: Data | None = None,
    *,
    models: Mapping[str, Any] | None = None,
    people: Data | None = None,
    budget: str | None = None,
    output_dir: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    config_dirs: Sequence[str | PathLike[str]] = (),
) -> Run:
    """Run an experiment as `python -m bglp.tune` does, or resume it, and return the run.

    `data` is a DataFrame, a file or a folder; without it the config's `dataset` is read. `models`
    names systems of your own: `nn.Module` or `LightningModule` classes, scikit-learn regressors,
    or configs with a `_target_` or a built-in `learner`, which may have a `search` and a
    `preprocess` of their own. `people` is a table with a row for each person, whose columns
    `people.inputs` and `people.groups` name. `overrides` maps the command's keys to Python values,
    as in `{"split.folds": 5, "search": "none"}`.
    """
    if not isinstance(overrides or {}, Mapping):
        raise InputError("give the overrides as a mapping, such as {'split.folds': 5}")
    is_frame, has_table = isinstance(data, pd.DataFrame), isinstance(people, pd.DataFrame)
    given = {
        "experiment": experiment,
        "budget": budget,
        "output_dir": output_dir,
        "dataset.path": None if data is None or is_frame else path_of(data),
        "people.path": None if people is None or has_table else path_of(people),
        "models": None if models is None else _model_configs(models),
    }
    values = {key: value for key, value in given.items() if value is not None}
    if twice := [key for key in overrides or {} if str(key).lstrip("+") in values]:
        raise InputError(f"{twice[0]} is given both as an argument and in overrides")
    values = ({} if data is None else {"dataset": "files"}) | values
    values |= _with_named_metric(overrides or {})
    folders = [config_dirs] if isinstance(config_dirs, str | PathLike) else config_dirs
    configured = configure(config_dirs=[Path(folder) for folder in folders], values=values)

    frames: dict[str, Any] = {"people": people} if has_table else {}
    if isinstance(configured.task, Forecast):
        if isinstance(data, pd.DataFrame):
            frames["cohort"] = cohort_of(data, _reading_settings(configured.task.dataset))
    elif is_frame or has_table:
        raise InputError(f"{experiment} is no forecasting experiment: give its data as a path")
    configured.run(**frames)
    folder = configured.engine.output_dir.expanduser().resolve()
    return Run(SystemSource(folder, trusted=True), configured.engine.tracking.uri)


def load(run: str | PathLike[str], *, trust: bool = False, tracking_uri: str | None = None) -> Run:
    """Return the run in an output folder or with an MLflow run id, or `"pretrained"`.

    `trust` lets its systems import code from outside bglp. `tracking_uri` is the MLflow store
    that holds the id, and that records validations.
    """
    if not isinstance(run, str | PathLike):
        raise InputError(f"name the run by its folder or id, not by a {type(run).__name__}")
    return Run(
        SystemSource.of(run if isinstance(run, str) else Path(run), tracking_uri, trust),
        tracking_uri,
    )


def _reading_settings(config: Mapping[str, Any]) -> Files:
    """Return the config's `dataset` as the settings by which to read a DataFrame."""
    settings = build(Dataset, config, "dataset")
    if not isinstance(settings, Files) or settings.path is not None:
        raise InputError("a DataFrame is the data itself: leave out dataset and dataset.path")
    return settings


def _model_configs(models: Mapping[str, Any]) -> dict[str, Any]:
    from bglp.learners.catalogue import config_of, names_argument
    from bglp.learners.targets.constructors import encode

    if not isinstance(models, Mapping):
        raise InputError("give the models by name, as in models={'svr': SVR()}")
    configs = {name: config_of(model) for name, model in models.items()}
    for name, config in configs.items():
        if "search" in config and not names_argument(config, "search"):
            space = plain_space(config["search"], f"models.{name}.search")
            config["search"] = encode(plain(space))
    return configs


def _with_named_metric(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Replace a function that is given as `search.metric` by a config that names it."""
    key = "search.metric"
    if not callable(metric := overrides.get(key)):
        return dict(overrides)
    from bglp.learners.catalogue import config_of

    return {**overrides, key: config_of(metric)}
