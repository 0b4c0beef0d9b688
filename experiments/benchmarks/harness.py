"""What every part reports, and a way to time jobs on all cores."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from multiprocessing.synchronize import Barrier
from pathlib import Path
from statistics import fmean
from typing import Any

import psutil

from bglp.utils.terminal import say, show_table

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Side:
    seconds: float
    rmse: float
    """mg/dL, on held-out data."""
    peak_bytes: float
    """Summed over the side's processes."""
    cpu_seconds: float | None = None


@dataclass(frozen=True)
class Comparison:
    description: str
    baseline: Side
    ours: Side
    flops: float | None = None
    """In the matrix products that training needs, on either side."""

    @property
    def ratio(self) -> float:
        """Of CPU time where that is known, since other work on the machine barely moves it."""
        if self.baseline.cpu_seconds and self.ours.cpu_seconds:
            return self.baseline.cpu_seconds / self.ours.cpu_seconds
        return self.baseline.seconds / self.ours.seconds


def on_all_cores(
    work: Callable[[Any], list[float]], jobs: Sequence[Any], warm_up: Callable[[], object]
) -> Side:
    """Time `work`, which returns RMSEs, over `jobs`. The clock starts once all workers are warm."""
    context = multiprocessing.get_context("spawn")
    ready = context.Barrier(CORES)
    with ProcessPoolExecutor(CORES, context, _start_worker, (warm_up, ready)) as pool:
        list(pool.map(abs, range(CORES)))
        start = time.perf_counter()
        scores, cpu, workers, peaks = zip(*pool.map(partial(_watched, work), jobs), strict=True)
        seconds = time.perf_counter() - start
    last_peaks = dict(zip(workers, peaks, strict=True))
    return Side(
        seconds, fmean(x for job in scores for x in job), sum(last_peaks.values()), sum(cpu)
    )


def in_own_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """The result, and the most memory that the process and all that it started held at once."""
    peak, pause = 0, 1.0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        future = pool.submit(function, *arguments)
        while wait([future], timeout=pause).not_done:
            start = time.process_time()
            peak = max(peak, sum(map(_held_bytes, psutil.Process().children(recursive=True))))
            # Counting gigabytes of pages is slow, and must not take a core from what is measured.
            pause = max(1, 20 * (time.process_time() - start))
    return future.result(), peak


class NoStore:
    """Stands in for the store of fits, and keeps nothing."""

    def obtain(self, keys: Sequence[str], compute: Callable[..., Any]) -> Any:
        return compute(keys)


def show(name: str, comparison: Comparison) -> None:
    baseline, ours, flops = comparison.baseline, comparison.ours, comparison.flops
    say(f"{name}: {comparison.description}", style="bold")
    rows = [
        [
            label,
            f"{side.seconds:.1f}",
            f"{side.cpu_seconds:.1f}" if side.cpu_seconds else "",
            f"{side.rmse:.2f}",
            f"{side.peak_bytes / 1e9:.2f}",
            f"{flops / side.seconds / CORES / 1e9:.1f}" if flops else "",
        ]
        for label, side in (("baseline", baseline), ("bglp", ours))
    ]
    show_table(["", "seconds", "CPU seconds", "RMSE", "peak GB", "GFLOP/s a core"], rows)
    say(
        f"{comparison.ratio:.1f}x as fast on {CORES} cores, "
        f"with RMSE {ours.rmse / baseline.rmse - 1:+.1%} against the baseline's"
    )
    if flops:
        single, half = _matmul_rates()
        say(f"One core multiplies large matrices at {single:.0f} GFLOP/s, {half:.0f} in bfloat16")
    say()


def _held_bytes(process: psutil.Process) -> int:
    """Pages that processes share are counted once, where the system can tell."""
    try:
        memory = process.memory_full_info()
    except psutil.Error:
        return 0
    return getattr(memory, "pss", memory.rss)


def _start_worker(warm_up: Callable[[], object], ready: Barrier) -> None:
    warm_up()
    ready.wait()


def _watched(work: Callable[[Any], list[float]], job: Any) -> tuple[list[float], float, int, int]:
    start = time.process_time()
    scores = work(job)
    return scores, time.process_time() - start, os.getpid(), _peak_bytes()


def _peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux that figure starts at the parent's.
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _matmul_rates() -> tuple[float, float]:
    """The better of NumPy and torch in float32, and torch in bfloat16."""
    import torch

    def rate(matrix: Any) -> float:
        times = []
        for _ in range(5):
            start = time.process_time()
            matrix @ matrix
            times.append(time.process_time() - start)
        return 2 * len(matrix) ** 3 / min(times) / 1e9

    matrix = torch.randn(1024, 1024)
    return max(rate(matrix), rate(matrix.numpy())), rate(matrix.bfloat16())
