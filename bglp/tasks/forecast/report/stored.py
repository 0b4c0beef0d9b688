"""A finished forecasting run, read back from its folder."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from bglp.errors import InputError
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS
from bglp.evaluate.quantiles import quantile_columns
from bglp.evaluate.scored import BEFORE_REFIT
from bglp.files import read_csv
from bglp.tasks.forecast.predictions_file import read_predictions
from bglp.tasks.forecast.report.terms import trials_a_fold
from bglp.tasks.forecast.run_info import FORMAT_VERSION, RunInfo
from bglp.utils.settings import build

DESCRIBES_SYSTEMS = 3
"""The first format that records what each system sees, and whether it was refitted."""
POINT = ["patient", "horizon_min", "origin"]
OF_THE_POINT = ["y_true", "after_meal"]
"""The columns that belong to a point, whichever system forecasts it."""
_REQUIRED = [*KEYS, "origin", "y_true", "y_pred"]
_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TYPES = {
    "seed": int,
    "horizon_min": int,
    "origin": "datetime64[us]",
    "y_true": "f4",
    "y_pred": "f4",
}


@dataclass(frozen=True)
class StoredRun:
    """A finished run's folder, from which its settings and predictions are read."""

    folder: Path
    name: str
    """What the user knows the run by."""
    info: RunInfo
    label: str | None = None
    """What the user calls it in a comparison."""

    def scoring(self) -> Scoring:
        """Return the run's limits. Its surveillance grid is used if this machine has it too."""
        path = self.folder / "config.yaml"
        settings = read_config(self.folder).get("scoring") if path.exists() else {}
        if settings is None:
            raise InputError(f"{path} is damaged: it has no scoring settings")
        scoring = build(Scoring, settings, f"{path}: scoring")
        if scoring.seg_table is None or scoring.seg_table.expanduser().is_file():
            return scoring
        return scoring.model_copy(update={"seg_table": None})

    def trials(self) -> dict[str, int]:
        """Return how many trials each searched system had in a fold."""
        path = self.folder / "trials.csv"
        try:
            return trials_a_fold(read_csv(path, ["study", "system"])) if path.exists() else {}
        except (ValueError, KeyError):
            raise InputError(f"{path} is damaged: expected a table with a column study") from None

    def row_count(self) -> int:
        """Return how many rows predictions.parquet has, or 0 if reading it will fail."""
        try:
            return pq.read_metadata(self.folder / "predictions.parquet").num_rows
        except (pa.ArrowException, OSError):
            return 0

    def predictions(
        self, systems: Collection[str], patients: Collection[str] | None = None
    ) -> pd.DataFrame:
        """Return the rows of these systems, in any order, each system and seed having the same
        points."""
        path = self.folder / "predictions.parquet"
        rows = _read_parquet(path, systems, patients)
        if patients is not None and rows.empty:
            return rows
        if absent := sorted(set(systems) - set(rows["system"].unique())):
            raise InputError(f"{path} has no rows of {absent[0]}, which run.json lists")
        if rows[_REQUIRED].isna().any(axis=None) or np.isinf(rows[["y_true", "y_pred"]]).any(
            axis=None
        ):
            raise InputError(f"{path} has missing or infinite values")
        if rows.duplicated([*KEYS, "origin"]).any():
            raise InputError(f"{path} holds the same forecast twice")
        readings = rows.groupby(POINT)["y_true"].agg(["size", "min", "max"])
        if (readings["size"] != rows.groupby(["system", "seed"]).ngroups).any():
            raise InputError(f"{path}: its systems were not all scored on the same points")
        if (readings["min"] != readings["max"]).any():
            raise InputError(f"{path}: its systems were not all scored against the same readings")
        if unknown := set(rows["patient"].unique()) - {person.id for person in self.info.patients}:
            raise InputError(f"{path} has patient {min(unknown)}, whom run.json does not list")
        return rows


def read_run(folder: Path, name: str | None = None) -> StoredRun:
    for file in ("run.json", "predictions.parquet"):
        if not (folder / file).is_file():
            raise InputError(f"{folder} is not a finished forecasting run: it has no {file}")
    path = folder / "run.json"
    try:
        described = json.loads(path.read_bytes())
        version = described["format_version"]
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} is damaged: expected JSON with a format_version") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format {version!r} and this bglp reads up to {FORMAT_VERSION}: "
            "compare it with the version of bglp that made it"
        )
    try:
        info = build(RunInfo, described, "")
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if version < DESCRIBES_SYSTEMS:
        info = _with_what_the_config_tells(info, read_config(folder))
    return StoredRun(folder, name or folder.name, info)


def read_config(folder: Path) -> dict[str, Any]:
    """Return a run's config.yaml, or nothing if it is absent or damaged."""
    try:
        config = yaml.load((folder / "config.yaml").read_bytes(), _SAFE_LOADER)
    except (FileNotFoundError, yaml.YAMLError):
        return {}
    return config if isinstance(config, dict) else {}


def _with_what_the_config_tells(info: RunInfo, config: Mapping[str, Any]) -> RunInfo:
    """Fill in what formats 1 and 2 did not record. Only `tuned` had a refit, and by default."""
    refit = config.get("tuned", {}).get("refit", True)
    refit = refit and config.get("stack", {}).get("fit_on", "holdout") == "holdout"
    models = config.get("models") or ()
    systems = tuple(
        one.model_copy(
            update={"refitted": refit and one.role == "tuned", "is_model": one.name in models}
        )
        for one in info.systems
    )
    winners = tuple(
        winner.model_copy(update={"fixed": max(winner.graph, key=lambda node: node.level).name})
        if winner.graph and not winner.params and set(winner.graph) <= set(info.graph)
        else winner
        for winner in info.winners
    )
    return info.model_copy(update={"systems": systems, "winners": winners})


def _read_parquet(
    path: Path, systems: Collection[str], patients: Collection[str] | None
) -> pd.DataFrame:
    try:
        present = pq.read_schema(path).names
        if missing := [name for name in _REQUIRED if name not in present]:
            raise InputError(f"{path} has no column {missing[0]}")
        further = ["y_low", "y_high"] if {"y_low", "y_high"} <= set(present) else []
        further += [BEFORE_REFIT] if BEFORE_REFIT in present else []
        further += quantile_columns(present)
        columns = _REQUIRED + further + [name for name in present if name == "after_meal"]
        rows = read_predictions(path, systems, patients, columns)
        return rows.astype(_TYPES | dict.fromkeys(further, "f4"))
    except (pa.ArrowException, OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from None
