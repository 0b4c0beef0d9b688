"""A search from start to end: what an earlier attempt left, and then Ray Tune."""

import logging
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ray import cloudpickle, tune

from bglp.engine.cluster import nodes
from bglp.engine.cluster.executor import Executor
from bglp.engine.cluster.faults import ATTEMPTS, describe
from bglp.engine.contract import Device, Objective, Params, StudySpec, Trial
from bglp.engine.options import ClusterOptions
from bglp.engine.process import is_main_thread, log_level, restoring_process
from bglp.engine.progress import progress
from bglp.engine.search.components import make_callbacks, make_scheduler
from bglp.engine.search.deadline import Deadline
from bglp.engine.search.scheduler import StudyScheduler
from bglp.engine.search.searcher import StudySearcher
from bglp.engine.search.storage import Storage
from bglp.engine.search.study import Study
from bglp.engine.search.trainable import ABOUT, Trainable
from bglp.engine.space import Search
from bglp.engine.tracking.recorder import Recorder
from bglp.errors import InputError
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


def check_components(search: Search) -> None:
    """Refuse a scheduler, callback or sampler that cannot work here, before any work is done."""
    make_scheduler(search)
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
            raise InputError(f"search.sampler cannot draw here: {describe(error)}") from None


@dataclass(frozen=True)
class SearchRun:
    search: Search
    seed: int
    folder: Path
    code: Mapping[str, str]
    executor: Executor
    recorder: Recorder

    def run(
        self,
        objective: Objective,
        specs: Sequence[StudySpec],
        device: Callable[[StudySpec, Params], Device] | None,
        final_trials: float,
    ) -> list[Trial]:
        search = self.search
        with (
            log_level("optuna", logging.ERROR),
            closing(Storage(self.folder, specs, self.code)) as storage,
        ):
            spent = max((outcome.searched for outcome in storage.outcomes), default=0.0)
            deadline = Deadline(time.monotonic() - spent, search.minutes, final_trials)
            self.recorder.search_started(specs)
            studies = []
            for spec in specs:
                own = [o for o in storage.outcomes if o.trial.is_of(spec)]
                earlier = [o for o in own if o.trial.number < spec.search.trials]
                for outcome in earlier:
                    self.recorder.trial_ended(spec, outcome)
                    deadline.note(outcome.trial)
                studies.append(Study(spec, self.seed, (outcome.trial for outcome in earlier)))
            total = sum(spec.search.trials for spec in specs)
            done = sum(len(study.trials) for study in studies)
            sent = {spec.key: replace(spec, defaults=None) for spec in specs}
            packed = cloudpickle.dumps((objective, sent))
            with progress("Searching", total, done, deadline.left) as advance:
                searcher = StudySearcher(
                    studies, deadline, self.executor, device, storage, self.recorder, advance
                )
                self.executor.expect_work()
                while not searcher.is_exhausted:  # a last trial may earn another round
                    searcher.is_closed = False
                    self._tune(packed, specs, searcher)
                    searcher.settle()
                self.executor.check(now=True)
        if search.minutes and deadline.allows_a_trial() and deadline.left > deadline.spent:
            notice(
                f"search.trials={search.trials} ended the search in under half of "
                f"search.minutes={search.minutes:g}: raise search.trials to use the rest"
            )
        return [study.trials[number] for study in studies for number in sorted(study.trials)]

    def _tune(self, objective: bytes, specs: Sequence[StudySpec], searcher: StudySearcher) -> None:
        executor, callbacks = self.executor, make_callbacks(self.search)
        trainable = tune.with_resources(
            tune.with_parameters(Trainable, context=executor.context, objective=objective),
            partial(_resources, executor.options),
        )
        with ExitStack() as stack:
            stack.enter_context(restoring_process())
            os.environ.update(_TUNE_SETTINGS)
            heed_interrupt = stack.enter_context(_orderly_interrupt(executor.origin == "caller"))

            def on_turn() -> None:
                heed_interrupt()
                searcher.settle()
                executor.check()

            scheduler = StudyScheduler(
                searcher,
                {spec.key: make_scheduler(spec.search, spec.maximise) for spec in specs},
                executor,
                on_turn,
            )
            # Only callbacks write anything in Tune's folder that is worth keeping.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="bglp"))
            tune.run(
                trainable,
                name="tune",
                storage_path=str(self.folder) if callbacks else scratch,
                trial_dirname_creator=lambda trial: trial.trial_id,
                search_alg=searcher,
                scheduler=scheduler,
                callbacks=callbacks,
                num_samples=-1,
                reuse_actors=True,
                max_failures=ATTEMPTS - 1,
                raise_on_failed_trial=False,
                verbose=0,
                progress_reporter=_NoReporter(),
            )


def _resources(options: ClusterOptions, config: dict[str, Any]) -> tune.PlacementGroupFactory:
    device: Device = config[ABOUT]["device"] if ABOUT in config else "cpu"
    return tune.PlacementGroupFactory([nodes.request(options, device)])


class _NoReporter(tune.ProgressReporter):
    """In a notebook, Tune's own would clear what the cell has printed."""

    def should_report(self, trials: list, done: bool = False) -> bool:
        return False

    def report(self, trials: list, done: bool, *sys_info: Any) -> None:
        pass


class _InterruptError(Exception):
    pass


@contextmanager
def _orderly_interrupt(is_wanted: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that raises after Ctrl-C. Tune ends its actors after an error but not after
    a KeyboardInterrupt, and in the caller's Ray they would hold their CPUs for good."""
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
