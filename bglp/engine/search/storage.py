"""optuna.db: the studies in Optuna's own storage, for its tools to read and a resume to go on from.

Optuna's number for a trial is the number in trials.csv.
"""

import json
import shutil
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from optuna.exceptions import OptunaError
from optuna.storages import RDBStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial
from sqlalchemy.exc import SQLAlchemyError

from bglp.engine.contract import StudySpec
from bglp.engine.folder import STATE
from bglp.engine.search.sampling import readable
from bglp.engine.trials import Draw, TrialRecord
from bglp.errors import InputError
from bglp.files import atomic
from bglp.utils.terminal import notice
from bglp.utils.wording import counted

FILE = "optuna.db"
FORMAT_VERSION = 1
_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


class Storage:
    """A run's optuna.db, which is opened with the ended trials that a resume may keep.

    `code` has the revisions of the user's code. A study that was scored with others starts afresh.
    """

    def __init__(
        self,
        folder: Path,
        studies: Sequence[StudySpec],
        code: Mapping[str, str],
    ) -> None:
        self._path, self._code = folder / FILE, dict(code)
        self._specs = {study.key: study for study in studies}
        names = list(self._specs)
        self.records: list[TrialRecord] = []
        """The trials of earlier attempts at this run that still stand."""
        if self._path.exists():
            stale = self._read(names)
        else:
            journal = _read_journal(folder / STATE / "trials.jsonl")
            for name in (stale := list(names)):
                self.records += _standing(
                    [one for one in journal if one.trial.is_of(self._specs[name])]
                )
        if stale:
            self._rewrite(stale)
        self._database = _open(self._path)
        self._studies = {name: self._database.get_study_id_from_name(name) for name in names}
        self._running: dict[tuple[str, int], int] = {}

    def records_of(self, study: StudySpec) -> list[TrialRecord]:
        """Return those of `records` that are among the trials that the study now has."""
        own = [record for record in self.records if record.trial.is_of(study)]
        return [record for record in own if record.trial.number < study.search.trials]

    def start(self, draw: Draw) -> None:
        study, trial = self._studies[draw.study.key], self._template(draw)
        try:
            row = self._database.get_trial_id_from_study_id_trial_number(study, draw.number)
        except KeyError:
            row = self._database.create_new_trial(study, trial)
        else:
            self._database.set_trial_state_values(row, TrialState.RUNNING)
            for name, kind in trial.distributions.items():
                value = kind.to_internal_repr(trial.params[name])
                self._database.set_trial_param(row, name, value, kind)
        self._running[draw.study.key, draw.number] = row

    def report(self, draw: Draw, scores: Sequence[float]) -> None:
        row = self._running[draw.study.key, draw.number]
        self._database.set_trial_intermediate_value(row, len(scores) - 1, scores[-1])

    def finish(self, draw: Draw, record: TrialRecord) -> None:
        trial = record.trial
        row = self._running.pop((draw.study.key, draw.number))
        self._database.set_trial_user_attr(row, "outcome", asdict(record))
        values = None if trial.score is None else [trial.score]
        self._database.set_trial_state_values(row, _STATES[trial.status], values)

    def close(self) -> None:
        """Mark the trials that were cut short as failed. A resume runs them again."""
        with suppress(OptunaError):  # the disk may be what cut them short
            for row in self._running.values():
                self._database.set_trial_state_values(row, TrialState.FAIL)
        self._database.engine.dispose()

    def _read(self, names: Sequence[str]) -> list[str]:
        """Gather `records`, and return the studies that are missing or hold other trials too."""
        stale, outdated = list(names), 0
        try:
            with _opened(self._path) as database:
                for study in database.get_all_studies():
                    if study.user_attrs.get("format_version") != FORMAT_VERSION:
                        raise InputError(f"{self._path} is not this run's: name a new output_dir")
                    if (name := study.study_name) not in names:
                        continue
                    rows = database.get_all_trials(database.get_study_id_from_name(name))
                    ended = [r.user_attrs.get("outcome") for r in rows if r.state.is_finished()]
                    records = _standing([TrialRecord.from_json(entry) for entry in ended if entry])
                    if not self._has_same_code(self._specs[name], study.user_attrs["code"]):
                        outdated += len(records)
                        continue
                    self.records += records
                    if len(records) == len(rows):
                        stale.remove(name)
        except (SQLAlchemyError, OptunaError):
            raise InputError(f"{self._path} is damaged: delete it to search afresh") from None
        if outdated:
            notice(f"the search starts afresh, dropping the scores of {counted(outdated, 'trial')}")
        return stale

    def _has_same_code(self, study: StudySpec, before: Mapping[str, str]) -> bool:
        used = [name for name in self._code if study.code is None or name in study.code]
        return all(self._code[name] == before.get(name) for name in used)

    def _rewrite(self, names: Sequence[str]) -> None:
        """Optuna never changes a finished trial, so a study is made anew to drop one."""
        with atomic(self._path) as scratch:
            if self._path.exists():
                shutil.copyfile(self._path, scratch)
            with _opened(scratch) as database:
                for name in names:
                    with suppress(KeyError):
                        database.delete_study(database.get_study_id_from_name(name))
                    spec = self._specs[name]
                    direction = StudyDirection["MAXIMIZE" if spec.maximise else "MINIMIZE"]
                    study = database.create_new_study([direction], name)
                    database.set_study_user_attr(study, "format_version", FORMAT_VERSION)
                    database.set_study_user_attr(study, "code", self._code)
                    kept = {one.trial.number: one for one in self.records if one.trial.is_of(spec)}
                    gap = create_trial(state=TrialState.WAITING)
                    for number in range(max(kept, default=-1) + 1):
                        row = self._finished(spec, kept[number]) if number in kept else gap
                        database.create_new_trial(study, row)

    def _template(self, draw: Draw) -> FrozenTrial:
        params, distributions = readable(draw.study.search.space, draw.params)
        return create_trial(state=TrialState.RUNNING, params=params, distributions=distributions)

    def _finished(self, study: StudySpec, record: TrialRecord) -> FrozenTrial:
        trial = record.trial
        row = self._template(Draw(study, trial.number, trial.params))
        row.state, row.value = _STATES[trial.status], trial.score
        row.intermediate_values = dict(enumerate(trial.steps))
        row.user_attrs = {"outcome": asdict(record)}
        row.datetime_start = datetime.fromtimestamp(record.ended - trial.seconds)
        row.datetime_complete = datetime.fromtimestamp(record.ended)
        return row


def _standing(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Return the records that a resume keeps: none of a trial that its machine failed.

    A study in which everything failed keeps none at all, since the user may have removed the cause.
    """
    if all(record.trial.status == "failed" for record in records):
        return []
    return [record for record in records if not record.was_lost]


def _read_journal(path: Path) -> list[TrialRecord]:
    """Read the trials of a run that bglp 0.1 began, less any line that a crash cut short."""
    records = []
    for line in path.read_text("ascii", errors="replace").splitlines() if path.exists() else []:
        with suppress(ValueError, TypeError, KeyError):
            records.append(TrialRecord.from_json(json.loads(line)))
    return records


def _open(path: Path) -> RDBStorage:
    # By a function, because a URL would read meaning into a ? or % in the folder's name.
    def connect() -> sqlite3.Connection:
        return sqlite3.connect(path, timeout=60)

    return RDBStorage(f"sqlite:///{FILE}", engine_kwargs={"creator": connect})


@contextmanager
def _opened(path: Path) -> Iterator[RDBStorage]:
    database = _open(path)
    try:
        yield database
    finally:
        database.engine.dispose()
