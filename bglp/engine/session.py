"""One run from start to end: its folder, its cluster, its search and its record."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bglp.engine.cluster.private import import_ray, memory_limit
from bglp.engine.cluster.start import is_connected, ray_session
from bglp.engine.code_history import track_code
from bglp.engine.contract import (
    Device,
    Job,
    JobResult,
    Params,
    StudySpec,
    SystemRecord,
    Trial,
    TrialObjective,
    Worker,
    Workload,
)
from bglp.engine.credentials import redact
from bglp.engine.folder import STATE, Defaults, lock_folder, results
from bglp.engine.options import EngineOptions
from bglp.engine.process import exiting_on_sigterm, restoring_process
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import parent_entry
from bglp.engine.tracking.recorder import Recorder
from bglp.engine.tracking.tracker import Tracker
from bglp.engine.trials import write_trials
from bglp.errors import InputError
from bglp.utils.terminal import notice, say

if TYPE_CHECKING:  # Ray and Tune take seconds to import, and some runs need neither
    from bglp.engine.cluster.executor import Executor


def execute(
    workload: Workload,
    options: EngineOptions,
    config: Mapping[str, Any],
    defaults: Defaults = tuple,
) -> str:
    """Run `workload`, or resume it, and return the id of its MLflow run.

    `config` is the whole resolved config, as plain values. Ray starts when it is first needed. If
    this process is already connected to Ray, the run uses that one and leaves it running.
    """
    with restoring_process():
        _check_search(options)
        folder = options.output_dir.expanduser().resolve()
        address = Address.of(options.tracking.uri, options.tracking.artifact_location)
        config = redact(dict(config))
        options.store.folder.mkdir(parents=True, exist_ok=True)
        stores = [*address.local_paths, options.store.folder.resolve()]
        with (
            lock_folder(folder, config, workload.fingerprint, defaults) as identity,
            Tracker(address, folder / STATE, options.tracking.wait_minutes) as tracker,
            exiting_on_sigterm(folder, partial(tracker.abandon, "KILLED")),
            ExitStack() as cleanup,
        ):
            recorder = Recorder(tracker, parent_entry(workload, config, identity, folder))
            run = _Session(workload, options, config["seed"], folder, recorder, cleanup)
            workload.execute(run)
            run.finish(results(folder, identity, excluding=stores))
        say(f"MLflow run {tracker.run_id}: {address.how_to_open(tracker.page)}")
    return tracker.run_id


def _check_search(options: EngineOptions) -> None:
    """Refuse a scheduler, sampler or callback that cannot work, before the folder is touched."""
    search = options.search
    if not (search.scheduler or search.sampler or search.callbacks):
        return
    if not search.trials:
        notice("with no trials, search.scheduler, search.sampler and search.callbacks are not used")
        return
    if options.cluster.address is None:
        import_ray()
    from bglp.engine.search.run import check_components

    check_components(search, options.cluster.workers)


class _Session:
    """The `RunHandle` that a task is given, whose docstrings describe these methods."""

    def __init__(
        self,
        workload: Workload,
        options: EngineOptions,
        seed: int,
        output_dir: Path,
        recorder: Recorder,
        cleanup: ExitStack,
    ) -> None:
        self.output_dir = output_dir
        self._workload, self._options, self._seed = workload, options, seed
        self._recorder, self._cleanup = recorder, cleanup
        self._executor: Executor | None = None
        self._is_private = not (options.cluster.address or is_connected())
        self._warnings: list[str] = []
        self._made = self._reused = 0
        self._revisions = track_code(output_dir / STATE / "choices.json", workload.code)

    @property
    def slots(self) -> int:
        return max(self._cluster().room("cpu"), 1)

    @property
    def has_gpu(self) -> bool:
        return self._cluster().has_gpu

    @property
    def memory(self) -> int | None:
        return memory_limit() if self._is_private else None

    @property
    def warnings(self) -> Sequence[str]:
        return self._warnings + (self._executor.warnings if self._executor else [])

    def device_for(self, preferred: Device) -> Device:
        if not self.has_gpu:
            return "cpu"
        return "gpu" if self._options.cluster.device == "gpu" else preferred

    def map(
        self,
        function: Callable[[Worker, Job], JobResult],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
        size: Callable[[Job], float] | None = None,
    ) -> list[JobResult]:
        return list(self.stream(function, jobs, label, device, size, most_ahead=len(jobs)))

    def stream(
        self,
        function: Callable[[Worker, Job], JobResult],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
        size: Callable[[Job], float] | None = None,
        most_ahead: int | None = None,
    ) -> Iterator[JobResult]:
        if not jobs:
            return iter(())
        executor = self._cluster()
        from bglp.engine.cluster.jobs import run_jobs

        results = run_jobs(
            executor,
            function,
            jobs,
            label,
            [device(job) if device and executor.has_gpu else "cpu" for job in jobs],
            [size(job) if size else 1 for job in jobs],
            partial(self._recorder.job_plotted, label),
            most_ahead or 2 * self.slots,
        )
        return self._cleanup.enter_context(closing(results))  # while there is still a Ray

    def search(
        self,
        objective: TrialObjective,
        studies: Sequence[StudySpec],
        device: Callable[[StudySpec, Params], Device] | None = None,
        final_trials: float = 0,
    ) -> list[Trial]:
        trials: list[Trial] = []
        if studies := [study for study in studies if study.search.trials]:
            executor = self._cluster()
            from bglp.engine.search.importance import write_importances
            from bglp.engine.search.run import SearchRun

            search = SearchRun(
                self._options.search,
                self._seed,
                self.output_dir,
                self._revisions.code,
                executor,
                self._recorder,
            )
            share = final_trials * len(studies) / self.slots
            trials = search.run(objective, studies, device if executor.has_gpu else None, share)
            write_importances(self.output_dir / "importances.csv", studies, trials)
        write_trials(self.output_dir / "trials.csv", trials)
        _tell_of_failures(studies, trials)
        return trials

    def release(self) -> None:
        if executor := self._executor:
            made, reused = executor.count_fits()
            self._made, self._reused = self._made + made, self._reused + reused
            self._warnings, self._executor = list(self.warnings), None
            self._cleanup.close()

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        self._recorder.record(systems, headline)

    def finish(self, artifacts: Sequence[Path]) -> None:
        """Attach the run's files to its MLflow run, release the cluster, and say where they are."""
        self._recorder.attach(artifacts)
        self.release()
        if self._made or self._reused:
            say(f"Fits: {self._made:,} made, {self._reused:,} reused from the store")
        say(f"Results: {self.output_dir}")

    def _cluster(self) -> "Executor":
        """Return the executor, starting or joining Ray if this is the first need of it."""
        if self._executor is None:
            owner = self._cleanup.enter_context(ray_session(self._options.cluster, self._preload))
            from bglp.engine.cluster.executor import Executor

            executor = Executor(
                self._workload, self._revisions, self._options, owner, self._recorder.check
            )
            self._executor = self._cleanup.enter_context(executor)
            self._recorder.begin()
        return self._executor

    def _preload(self) -> None:
        """Import Ray Tune, which takes seconds, while Ray starts."""
        if self._options.search.trials:
            importlib.import_module("bglp.engine.search.run")


def _tell_of_failures(studies: Sequence[StudySpec], trials: Sequence[Trial]) -> None:
    failed = [trial for trial in trials if trial.status == "failed"]
    for study in studies:
        errors = [trial.error for trial in failed if trial.is_of(study)]
        if errors and not any(t.status == "complete" and t.is_of(study) for t in trials):
            where = f" of {study.key}" if len(studies) > 1 else ""
            raise InputError(f"every trial{where} failed, the first with: {errors[0]}")
    if failed:
        notice(f"{len(failed)} of {len(trials)} trials failed, the first with: {failed[0].error}")
