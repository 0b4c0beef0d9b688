"""A search from start to end: it takes up an interrupted one, and has Ray Tune do the rest."""

import logging
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ray import cloudpickle, tune

from bglp.engine.cluster import nodes
from bglp.engine.cluster.executor import Executor
from bglp.engine.cluster.faults import one_line
from bglp.engine.contract import Device, Params, StudySpec, Trial, TrialObjective
from bglp.engine.options import ClusterOptions
from bglp.engine.process import is_main_thread, restoring_process
from bglp.engine.progress import progress
from bglp.engine.search.components import has_brackets, make_callbacks, make_scheduler
from bglp.engine.search.deadline import Deadline
from bglp.engine.search.ledger import Ledger
from bglp.engine.search.scheduler import StudyScheduler
from bglp.engine.search.searcher import StudySearcher
from bglp.engine.search.storage import Storage
from bglp.engine.search.study import Study
from bglp.engine.search.trainable import ABOUT, TrialActor
from bglp.engine.space import Search
from bglp.engine.tracking.recorder import Recorder
from bglp.errors import InputError
from bglp.utils.logs import log_level
from bglp.utils.terminal import notice

_REHEARSED_TRIALS = 12
_TUNE_SETTINGS = {
    **nodes.RUNTIME_ENV["env_vars"],
    "RAY_AIR_NEW_OUTPUT": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # optuna.db is the checkpoint
    "TUNE_MAX_PENDING_TRIALS_PG": "10000",  # the searcher sets the limit
    "TUNE_RESULT_BUFFER_LENGTH": "1",
}


def check_components(search: Search, workers: int | None = None) -> None:
    """Refuse a scheduler, callback or sampler that cannot work here, before any work is done."""
    if has_brackets(search) and (search.minutes or workers or type(search.concurrent) is int):
        raise InputError(
            "search.scheduler: HyperBand takes all its trials at once, so it cannot keep to "
            "search.minutes, search.concurrent or cluster.workers; ASHAScheduler can"
        )
    make_callbacks(search)
    if search.sampler is None:
        return
    with log_level("optuna", logging.ERROR):
        study = Study(StudySpec("rehearsal", search.model_copy(update={"concurrent": 1})), seed=0)
        try:  # a sampler may not import what it needs until it has some scores
            for number in range(min(search.trials, _REHEARSED_TRIALS)):
                draw = study.draw()
                assert draw is not None
                study.trials[number] = Trial("", number, draw.params, "complete", number, (), 0)
        except Exception as error:
            raise InputError(f"search.sampler cannot draw here: {one_line(error)}") from None


@dataclass(frozen=True)
class SearchRun:
    """A run's one search, over all its studies. `code` has the revisions of the user's code."""

    search: Search
    seed: int
    folder: Path
    code: Mapping[str, str]
    executor: Executor
    recorder: Recorder

    def run(
        self,
        objective: TrialObjective,
        specs: Sequence[StudySpec],
        device: Callable[[StudySpec, Params], Device] | None,
        final_trials: float,
    ) -> list[Trial]:
        """Run the trials that optuna.db lacks, and return all. See `RunHandle.search`."""
        search, executor = self.search, self.executor
        with (
            log_level("optuna", logging.ERROR),
            closing(Storage(self.folder, specs, self.code)) as storage,
        ):
            spent = max((record.searched for record in storage.records), default=0.0)
            deadline = Deadline(time.monotonic() - spent, search.minutes, final_trials)
            studies = [
                Study(spec, self.seed, (record.trial for record in storage.records_of(spec)))
                for spec in specs
            ]
            total = sum(spec.search.trials for spec in specs)
            done = sum(len(study.trials) for study in studies)
            with (
                progress("Searching", total, done) as shown,
                restoring_process(),
                _orderly_interrupt(executor.owner == "caller") as heed_interrupt,
            ):
                ledger = Ledger(specs, storage, self.recorder, deadline, shown)
                executor.begin_phase(ledger.plot)
                searcher = StudySearcher(studies, ledger, executor, device, heed_interrupt)
                if not searcher.is_over:
                    self._tune(objective, specs, searcher)
                executor.check(now=True)
                ledger.show({})
        if search.minutes and deadline.allows_a_trial() and deadline.left > deadline.spent:
            notice(
                f"search.trials={search.trials} ended the search in under half of "
                f"search.minutes={search.minutes:g}: raise search.trials to use the rest"
            )
        return [study.trials[number] for study in studies for number in sorted(study.trials)]

    def _tune(
        self, objective: TrialObjective, specs: Sequence[StudySpec], searcher: StudySearcher
    ) -> None:
        """Call `tune.run`. `tune.Tuner` would pickle the searcher, and so its open database."""
        executor, callbacks = self.executor, make_callbacks(self.search)
        sent = cloudpickle.dumps((objective, {s.key: replace(s, defaults=None) for s in specs}))
        trainable = tune.with_resources(
            tune.with_parameters(TrialActor, context=executor.context, search=sent),
            partial(_resources, executor.options),
        )
        schedulers = {spec.key: make_scheduler(spec.search, spec.maximise) for spec in specs}
        os.environ.update(_TUNE_SETTINGS)
        # Only callbacks write anything in Tune's folder that is worth keeping.
        with tempfile.TemporaryDirectory(prefix="bglp") as scratch:
            tune.run(
                trainable,
                name="tune",
                storage_path=str(self.folder) if callbacks else scratch,
                trial_dirname_creator=lambda trial: trial.trial_id,
                search_alg=searcher,
                scheduler=StudyScheduler(searcher, schedulers, executor.room),
                callbacks=callbacks,
                num_samples=-1,
                reuse_actors=True,
                raise_on_failed_trial=False,
                verbose=0,
                progress_reporter=_NoReporter(),
            )


def _resources(options: ClusterOptions, config: dict[str, Any]) -> tune.PlacementGroupFactory:
    device: Device = config[ABOUT]["device"] if ABOUT in config else "cpu"
    return tune.PlacementGroupFactory([nodes.request(options, device)])


class _NoReporter(tune.ProgressReporter):
    """Prints nothing. In a notebook, Tune's own reporter would clear the cell's output."""

    def should_report(self, trials: list, done: bool = False) -> bool:
        return False

    def report(self, trials: list, done: bool, *sys_info: Any) -> None:
        pass


class _InterruptError(Exception):
    pass


@contextmanager
def _orderly_interrupt(is_wanted: bool) -> Iterator[Callable[[], None]]:
    """Put off Ctrl-C until the function that this yields is called, which then raises an error.

    Tune ends its actors after an error but not after a KeyboardInterrupt, and in the caller's Ray
    they would hold their CPUs for good.
    """
    received: list[int] = []

    def heed() -> None:
        if received:
            raise _InterruptError

    if is_wanted and is_main_thread():
        signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield heed
        heed()
    except _InterruptError:
        raise KeyboardInterrupt from None
