"""A finished run, as Python sees it."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bglp.api.inputs import Data, cohort_of, table_of
from bglp.data.interval import SENSOR_INTERVALS
from bglp.errors import InputError
from bglp.files import read_csv
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.inference.predicting import Prediction, Request
from bglp.tasks.forecast.inference.pretrained import PRETRAINED
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.people import People
from bglp.tasks.forecast.training.periods import COLUMNS, SPLIT_FILE
from bglp.utils.settings import build
from bglp.utils.terminal import notice
from bglp.workflows.predicting import all_forecasts, all_nights, forecast
from bglp.workflows.validating import validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pytorch_lightning import LightningModule

_TEXT = ("patient", "system", "system_a", "system_b", "fold", "study", "status", "error")


class Run:
    """A run's results and its trained systems. `bglp.run` and `bglp.load` return one.

    Each table is read from the run's folder when it is asked for, so it is yours to change.
    """

    def __init__(self, source: SystemSource, tracking_uri: str | None = None) -> None:
        self._source, self._tracking_uri = source, tracking_uri

    @property
    def output_dir(self) -> Path:
        """The folder of the run's files."""
        if self._source.folder is None:
            raise InputError(f"{PRETRAINED} has no results of its own: score it with validate")
        return self._source.folder

    @property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each system, the best first, with its RMSE and skill at each horizon.

        RMSE is in mg/dL, the mean over patients. Skill is the percentage removed of the better
        baseline's. Where a run has two baselines, columns such as `baseline_120` name it.
        """
        from bglp.tasks.forecast.report.stored import read_run

        roles = {system.name: system.role for system in read_run(self.output_dir).info.systems}
        rows = self.metrics.query("metric == 'rmse'")
        rmse = rows.pivot_table("value", "system", "horizon_min").rename_axis(columns=None)
        rmse = rmse.loc[rmse.mean(axis="columns").sort_values(kind="stable").index]
        baselines = rmse[rmse.index.map(roles) == "baseline"]
        skill = 100 * (1 - rmse / baselines.min())
        board = rmse.add_prefix("rmse_").join(skill.add_prefix("skill_")).reset_index()
        board.insert(1, "role", board["system"].map(roles))
        if len(baselines) > 1:
            board = board.assign(**baselines.idxmin().add_prefix("baseline_"))
        return board

    @property
    def metrics(self) -> pd.DataFrame:
        """Every metric of every patient, system, seed and horizon, as in metrics.csv."""
        return read_csv(self._file("metrics.csv"), _TEXT)

    @property
    def predictions(self) -> pd.DataFrame:
        """Every forecast of a test point, as in predictions.parquet."""
        return pd.read_parquet(self._file("predictions.parquet"))

    @property
    def trials(self) -> pd.DataFrame:
        """The trials of the search, as in trials.csv."""
        return read_csv(self._file("trials.csv"), _TEXT)

    @property
    def comparison(self) -> pd.DataFrame:
        """The statistical tests between systems, as in comparison.csv."""
        return read_csv(self._file("comparison.csv"), _TEXT)

    @property
    def subgroups(self) -> pd.DataFrame:
        """Each system's scores in each subgroup of `people.groups`, as in subgroups.csv."""
        return read_csv(self._file("subgroups.csv"), (*_TEXT, "by", "group"))

    @property
    def nights(self) -> pd.DataFrame:
        """The chance of a low at each test bedtime, by `lows.bedtime_hour`, as in nights.csv."""
        return read_csv(self._file("nights.csv"), _TEXT).astype({"night": "datetime64[us]"})

    @property
    def origins(self) -> pd.DataFrame:
        """The `patient`, `origin` and `horizon_min` of every point that was scored."""
        from bglp.tasks.forecast.report.stored import read_run

        rows = read_run(self.output_dir).predictions([PERSISTENCE]).astype({"patient": str})
        return rows[["patient", "origin", "horizon_min"]].drop_duplicates(ignore_index=True)

    @property
    def split(self) -> pd.DataFrame:
        """The `start` and `end` of each `fold`, `patient` and `part`: train, validation or test."""
        if (path := self.output_dir / SPLIT_FILE).is_file():
            return read_csv(path, _TEXT).astype(dict.fromkeys(["start", "end"], "datetime64[us]"))
        from bglp.tasks.forecast.report.stored import read_run

        points = self.origins
        notice(f"{self.output_dir} has no {SPLIT_FILE}, so only the scored periods are known")
        points["end"] = points["origin"] + pd.to_timedelta(points["horizon_min"], unit="min")
        tested = points.groupby("patient").agg(start=("origin", "min"), end=("end", "max"))
        folds = {person.id: person.fold for person in read_run(self.output_dir).info.patients}
        return tested.assign(fold=tested.index.map(folds), part="test").reset_index()[COLUMNS]

    def predict(
        self,
        data: Data,
        system: str | None = None,
        *,
        person: str | None = None,
        new: bool = False,
        every_step: bool = False,
        people: Data | None = None,
        horizons: Sequence[int] = (),
    ) -> pd.DataFrame:
        """Return a forecast from every reading of `data`, with the columns of `predictions`.

        `system` is by default `tuned`, or the run's only final system. People get the models of
        their own id, unless `person` names someone of the run or `new` is set. `every_step` gives
        the whole path to the horizon, if the system has it. `people` is a table with a row for each
        person, for a system that was trained with `people.inputs`. `horizons`, in minutes, chooses
        among the system's: `pretrained` gives 30 and 60 by default, and also has 90 and 120.
        """
        request = Request(_id_of(person), new, every_step)
        return all_forecasts(self._forecast(data, system, request, people, horizons))

    def predict_nights(
        self,
        data: Data,
        system: str | None = None,
        *,
        person: str | None = None,
        new: bool = False,
        people: Data | None = None,
    ) -> pd.DataFrame:
        """Return the chance of a low at each bedtime of `data`, as in `nights`, with `low_alert`.

        `had_low` is missing where too little of the night has readings. See `predict` for the rest.
        """
        request = Request(_id_of(person), new, nights=True, latest_only=True)
        return all_nights(self._forecast(data, system, request, people))

    def plot(
        self,
        data: Data,
        system: str | None = None,
        *,
        person: str | None = None,
        new: bool = False,
        people: Data | None = None,
        horizons: Sequence[int] = (),
    ) -> "Figure":
        """Draw each person's last readings and the forecast from them, as `predict` makes it."""
        from bglp.tasks.forecast.inference.drawing import draw

        request = Request(_id_of(person), new, every_step=True, latest_only=True)
        return draw(self._forecast(data, system, request, people, horizons))

    def validate(
        self,
        data: Data,
        *,
        systems: str | Sequence[str] = (),
        output_dir: str | PathLike[str] | None = None,
        people: Data | None = None,
        groups: str | Sequence[str] = (),
        horizons: Sequence[int] = (),
    ) -> "Run":
        """Score the final systems, or those named, on another cohort, and return that run.

        People whom the run knows by their readings are scored only where it never learned.
        `people` is a table with a row for each person, whose columns `groups` make subgroups.
        `horizons` is as in `predict`.
        """
        cohort = cohort_of(data)
        names = [systems] if isinstance(systems, str) else systems
        folder = None if output_dir is None else Path(output_dir)
        table = table_of(people)
        path, frame = (None, table) if isinstance(table, pd.DataFrame) else (table, None)
        settings = build(People, {"path": path, "groups": groups}, "people")
        source = self._source.at(horizons)
        written = validate(source, cohort, names, folder, self._tracking_uri, settings, frame)
        return Run(SystemSource(written), self._tracking_uri)

    def modules(self, system: str) -> list["LightningModule"]:
        """Return a system's trained networks as Lightning modules, by fold, seed and person.

        A system that is no network itself gives those that it combines. They take and give scaled
        values, as in training.
        """
        forecaster = self._source.load(system, SENSOR_INTERVALS[0])
        modules = []
        for trained in (training.trained for training in forecaster.trainings):
            root = trained.systems[system]
            nodes = [root] if root and hasattr(root.learner, "load") else trained.nodes
            modules += [
                node.learner.load(model.state)
                for node in nodes
                if hasattr(node.learner, "load")
                for model in trained.models[node.identity]
            ]
        if not modules:
            raise InputError(f"{system} is not a network, and has none inside it")
        return modules

    def __repr__(self) -> str:
        return f"bglp.load({str(self._source.folder or PRETRAINED)!r})"

    def _repr_html_(self) -> str | None:
        """The leaderboard, then the report in a frame, where its styles cannot leak out."""
        folder = self._source.folder
        if folder is None or not (folder / "report.html").is_file():
            return None
        board = ""
        if (folder / "run.json").is_file():
            board = self.leaderboard.to_html(index=False, float_format="{:.2f}".format, border=0)
        page = escape((folder / "report.html").read_text(encoding="utf-8"))
        style = "width:100%;height:640px;border:1px solid #d9dee4;background:white"
        return f'{board}<iframe title="Report" sandbox style="{style}" srcdoc="{page}"></iframe>'

    def _forecast(
        self,
        data: Data,
        system: str | None,
        request: Request,
        people: Data | None,
        horizons: Sequence[int] = (),
    ) -> list[Prediction]:
        source = self._source.at(horizons)
        return forecast(source, system, cohort_of(data), request, table_of(people))

    def _file(self, name: str) -> Path:
        if not (path := self.output_dir / name).is_file():
            raise InputError(f"{self.output_dir} has no {name}: is it a finished run's folder?")
        return path


def _id_of(person: object) -> str | None:
    """Ids are text, though a caller may give one as a number."""
    return None if person is None else str(person)
