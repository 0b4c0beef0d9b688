"""External validation: trained systems scored on another cohort, as a run of its own."""

import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort
from bglp.data.grid import Rows, Timeline
from bglp.engine.contract import RunHandle, Workload
from bglp.evaluate.options import Scoring
from bglp.evaluate.scored import Scored, Scores
from bglp.files import atomic, write_csv, write_text
from bglp.prepare.cleaning import Cleaning
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.histories import foundation_models
from bglp.tasks.forecast.external.eligibility import cautions, describe, eligibility
from bglp.tasks.forecast.external.forecasts import load_systems, scored_forecasts, scored_nights
from bglp.tasks.forecast.gridding import GriddedCohort
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.inference.predicting import input_notes
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.nights_file import write_nights
from bglp.tasks.forecast.people import Characteristics, People, with_inputs
from bglp.tasks.forecast.predictions_file import (
    PREDICTIONS_FILE,
    read_predictions,
    write_predictions,
)
from bglp.tasks.forecast.report.publishing import publish_validation
from bglp.tasks.forecast.report.stored import read_run
from bglp.tasks.forecast.run_info import MetricInfo, NightInfo, RunInfo, SystemInfo
from bglp.tasks.forecast.training.records import record
from bglp.tasks.forecast.training.validation_score import after_meal
from bglp.utils.digest import digest
from bglp.utils.terminal import notice, say
from bglp.utils.version import __version__
from bglp.utils.wording import counted

_FORMAT_1 = (
    "these systems are of format 1, which kept no marks of their people: someone is recognised "
    "by their whole record or by readings that the run scored, but not by a training period alone"
)


def prepare(
    source: SystemSource,
    cohort: Cohort,
    names: Sequence[str],
    settings: People = People(),  # noqa: B008 (it is frozen)
    frame: pd.DataFrame | None = None,
) -> tuple[Workload, dict[str, Any]]:
    """Forecast with the systems called `names`, or the final ones; return a run and its config.

    `frame` is the table of people, if `settings` has no path to one.
    """
    forecasters = load_systems(source, cohort, names)
    about = forecasters[0].description
    if (given := settings.path if frame is None else frame) is not None:
        settings = settings.model_copy(update={"inputs": tuple(about.covariates)})
    characteristics = Characteristics.of(settings, cohort.people, frame)
    cohort = replace(cohort, people=with_inputs(cohort.people, given, about.covariates)[0])
    trained = read_run(source.run) if source.run else None
    # As in `predict`: the other cleaning steps choose whom and what a study scores.
    cleaning = Cleaning(**about.preprocess.cleaning.model_dump(include={"high_as", "low_as"}))
    gridded = GriddedCohort.of(cohort, Preprocess(cleaning=cleaning), about.interval_min)
    people = [person for person in cohort.people if person.id in gridded.timeline.patients]

    in_format_1 = source.tested_in_format_1
    unseen = {one.known.id: one.unseen for one in in_format_1 if one.unseen is not None}
    eligible = eligibility(forecasters[0], people, unseen)
    scoring = trained.scoring() if trained else Scoring()
    if not any(node.takes_history for one in forecasters for node in one.nodes):  # so all are quick
        scoring = scoring.model_copy(update={"every_min": None})
    skipped: dict[str, str] = {}
    tables = scored_forecasts(
        forecasters, replace(cohort, people=tuple(people)), eligible, skipped, scoring.every_min
    )
    predictions = _Predictions(tables, gridded, scoring)
    scored = {patient: own for patient, own in eligible.items() if patient not in skipped}
    notes = [*cohort.notes, *input_notes(forecasters[0], people), *describe(forecasters[0], scored)]
    notes += characteristics.notes
    if in_format_1:
        notes.append(_FORMAT_1)

    earlier = {system.name: system for system in trained.info.systems} if trained else {}
    info = RunInfo(
        bglp_version=__version__,
        experiment=about.experiment,
        dataset=cohort.name + (" (simulated)" if cohort.simulated else ""),
        simulated=cohort.simulated,
        diabetes_type=cohort.diabetes_type,
        interval_min=about.interval_min,
        split=f"external validation of systems trained on {about.dataset}",
        per_person=about.per_person,
        budget=trained.info.budget if trained else "no training",
        thinned=trained.info.thinned if trained else (),
        departures=trained.info.departures if trained else (),
        coverage=trained.info.coverage if trained else None,
        quantiles=forecasters[0].quantiles,
        patients=characteristics.describe(gridded.patients([], skipped, predictions.censored)),
        groups=dict(characteristics.groups),
        systems=tuple(earlier.get(f.description.name) or _summary(f) for f in forecasters),
        graph=(),
        metric=trained.info.metric if trained else MetricInfo(),
        winners=trained.info.winners if trained else (),
        notes=tuple(notes),
        cautions=(*gridded.cautions, *characteristics.cautions, *cautions(scored)),
        low_warning=trained.info.low_warning if trained else (),
    )
    _announce(info)
    nights = None
    if night := forecasters[0].night:
        folds = trained.info.night.folds if trained and trained.info.night else ()
        tables_of_nights = list(scored_nights(forecasters[0], people, scored))
        nights = partial(write_nights, night=night, tables=tables_of_nights, folds=folds)
    spent = trained.trials() if trained else {}
    tags = {"split": "external", "trained_on": about.dataset}
    if announced := dict.fromkeys(name for system in info.systems for name in system.announced):
        tags["announced"] = ", ".join(announced)
    workload = Workload(
        data=None,
        fingerprint=digest(gridded.timeline.fingerprint()),
        dataset=info.dataset,
        tags=tags,
        execute=partial(
            _write, predictions=predictions, nights=nights, info=info, scoring=scoring, spent=spent
        ),
    )
    config = {
        "experiment": about.experiment,
        "seed": forecasters[0].trainings[0].seed,
        "systems": [system.name for system in info.systems],
        "scoring": scoring.model_dump(mode="json"),
    }
    return workload, config


class _Predictions:
    """A validation's predictions, scored a person at a time.

    They are kept in a temporary file until the run has a folder.
    """

    def __init__(
        self, tables: Iterable[pd.DataFrame], gridded: GriddedCohort, scoring: Scoring
    ) -> None:
        timeline, risks, scores = gridded.timeline, scoring.risks(), []
        is_scored = np.zeros(len(timeline.glucose), bool)

        def complete(table: pd.DataFrame) -> pd.DataFrame:
            origins = _rows(timeline, table)
            if "carbs" in timeline.events:
                table["after_meal"] = after_meal(timeline, origins)
            is_scored[origins + table["horizon_min"].to_numpy() // timeline.interval] = True
            scores.append(Scores.of(table, scoring, risks))
            return table

        self._folder = TemporaryDirectory(prefix="bglp")
        self._path = Path(self._folder.name, PREDICTIONS_FILE)
        write_predictions(map(complete, tables), self._path)
        self._scores = Scores.joined(scores)
        self.censored = gridded.censored[is_scored[gridded.censored]]

    def move_to(self, path: Path) -> Scored:
        with self._folder, atomic(path) as scratch:
            shutil.move(self._path, scratch)
        return Scored(self._scores, partial(read_predictions, path))


def _rows(timeline: Timeline, table: pd.DataFrame) -> Rows:
    """The place of each of one person's origins on the cohort's timeline."""
    own = timeline.person(timeline.patients.index(table["patient"].iloc[0]))
    minutes = np.asarray(table["origin"], "datetime64[m]").astype(np.int64)
    return own.start + np.searchsorted(timeline.minute[own], minutes)


def _summary(forecaster: Forecaster) -> SystemInfo:
    about = forecaster.description
    return SystemInfo(
        name=about.name,
        role="ensemble" if forecaster.trainings[0].trained.systems[about.name] else "baseline",
        validation_rmse={},
        announced=about.announced,
        foundation_models=foundation_models(forecaster.nodes),
    )


def _announce(info: RunInfo) -> None:
    kept = sum(not patient.skipped for patient in info.patients)
    say(f"{info.experiment} on {info.dataset}: {info.split}", style="bold")
    say(f"Scoring {counted(kept, 'patient')} on a {info.interval_min}-minute grid")
    for patient in info.patients:
        if patient.skipped:
            notice(f"skipped {patient.id}: {patient.skipped}")
    for note in info.notes:
        notice(note)


def _write(
    run: RunHandle,
    predictions: _Predictions,
    nights: Callable[[Path], NightInfo] | None,
    info: RunInfo,
    scoring: Scoring,
    spent: Mapping[str, int],
) -> None:
    scored = predictions.move_to(run.output_dir / PREDICTIONS_FILE)
    if nights:
        info = info.model_copy(update={"night": nights(run.output_dir)})
    write_text(run.output_dir / "run.json", info.model_dump_json(indent=1))
    trials = pd.DataFrame(columns=["study", "trial", "status", "score", "seconds", "error"])
    write_csv(run.output_dir / "trials.csv", trials)
    metrics = publish_validation(scored, spent, info, scoring, run.output_dir)
    record(run, info, metrics, [system.name for system in info.systems], {}, {})
