"""One run from start to end: its folder, its cluster, its search and its record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bglp.engine.cluster.start import ray_session
from bglp.engine.contract import (
    Device,
    Job,
    Objective,
    Params,
    Result,
    SystemRecord,
    Trial,
    Worker,
    Workload,
)
from bglp.engine.credentials import redact
from bglp.engine.folder import STATE, occupy, results
from bglp.engine.options import EngineOptions
from bglp.engine.progress import progress
from bglp.engine.search.journal import Journal, write_trials
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import parent_entry, system_entries, trial_entry
from bglp.engine.tracking.tracker import Tracker
from bglp.errors import InputError
from bglp.terminal import notice, say

if TYPE_CHECKING:
    from bglp.engine.cluster.pool import Pool


def execute(workload: Workload, options: EngineOptions, config: Mapping[str, Any]) -> str:
    """Run `workload`, or resume it, and return the id of its MLflow run.

    `config` is the whole resolved config, as plain values.
    """
    folder = options.output_dir.expanduser().resolve()
    address = Address.of(options.tracking.uri)
    config = redact(dict(config))
    options.store.folder.mkdir(parents=True, exist_ok=True)
    stores = [*address.local_paths, options.store.folder.resolve()]
    with (
        occupy(folder, config, workload.fingerprint) as identity,
        Tracker(address, folder / STATE, options.tracking.wait_minutes) as tracker,
        ray_session(options.cluster),
    ):
        from bglp.engine.cluster.pool import Pool  # only now, as Ray reads its settings on import

        with Pool(options.cluster, options.store, workload.data, tracker.check) as pool:
            tracker.begin(parent_entry(workload, config, identity, folder))
            workload.execute(_Run(folder, options, config["seed"], pool, tracker))
            tracker.attach(results(folder, identity, excluding=stores))
            made, reused = pool.count_fits()
        say(f"Fits: {made:,} made, {reused:,} reused from the store")
        say(f"Results: {folder}")
    say(f"MLflow run {tracker.run_id}: {address.how_to_open(tracker.page)}")
    return tracker.run_id


@dataclass(frozen=True)
class _Run:
    output_dir: Path
    options: EngineOptions
    seed: int
    pool: "Pool"
    tracker: Tracker

    @property
    def slots(self) -> int:
        return self.pool.size

    @property
    def has_gpu(self) -> bool:
        return bool(self.options.cluster.gpus_per_trial)

    @property
    def warnings(self) -> Sequence[str]:
        return ()

    def choose_device(
        self, name: str, preferred: Device | Literal["either"], faster: Callable[[], Device]
    ) -> Device:
        return "gpu" if self.has_gpu else "cpu"  # every worker of the pool has the same device

    def map(
        self,
        function: Callable[[Worker, Job], Result],
        jobs: Sequence[Job],
        label: str,
        device: Callable[[Job], Device] | None = None,
    ) -> list[Result]:
        if not jobs:
            return []
        with progress(label, len(jobs)) as advance:
            return self.pool.map(function, jobs, advance)

    def search(
        self,
        objective: Objective,
        studies: Sequence[str],
        device: Callable[[Params], Device] | None = None,
    ) -> list[Trial]:
        trials: list[Trial] = []
        if self.options.search.trials and studies:
            from bglp.engine.search.sweep import sweep  # Ray Tune takes a second to import

            trials = sweep(
                objective,
                studies,
                self.options.search,
                self.seed,
                self.pool,
                Journal(self.output_dir / STATE / "trials.jsonl"),
                lambda outcome: self.tracker.add(trial_entry(outcome, len(studies) > 1)),
            )
        write_trials(self.output_dir / "trials.csv", trials)
        failed = [trial for trial in trials if trial.status == "failed"]
        scored = {trial.study for trial in trials if trial.status == "complete"}
        for trial in failed:
            if trial.study not in scored:
                where = f" of {trial.study}" if len(studies) > 1 else ""
                raise InputError(f"every trial{where} failed, the first with: {trial.error}")
        if failed:
            notice(
                f"{len(failed)} of {len(trials)} trials failed, the first with: {failed[0].error}"
            )
        return trials

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        self.tracker.summarise(headline)
        for entry in system_entries(systems, headline):
            self.tracker.add(entry)
