"""Which learners train on a GPU, and which stay on CPUs."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bglp.engine.contract import Device, Run, Worker
from bglp.learners.base import Examples, Inputs, OneByOne, Problem
from bglp.stacking.graph import Node, in_order

_TIMED_STEPS = 30
_TIMED_ROWS = 1024
_MOST_TIMED_MODELS = 8


@dataclass(frozen=True)
class Placement:
    """Chosen once on the driver, so that every worker fits and keys a node on the same device."""

    devices: Mapping[tuple[str, str], Device] = field(default_factory=dict)
    """By a learner's name and the device that it prefers, which may depend on its size."""

    def of(self, nodes: Iterable[Node]) -> Device:
        """Return what work on these graphs must ask for."""
        return "gpu" if any(map(self.is_on_gpu, in_order(nodes))) else "cpu"

    def is_on_gpu(self, node: Node) -> bool:
        return self.devices.get((node.kind, node.learner.preferred_device)) == "gpu"


def place(run: Run, nodes: Iterable[Node]) -> Placement:
    """Choose for each learner of these graphs, timing it on both devices where that is open."""
    if not run.has_gpu:
        return Placement()
    devices: dict[tuple[str, str], Device] = {}
    for node in in_order(nodes):
        if isinstance(node.learner, OneByOne):
            continue
        # The search may draw other sizes, which prefer another device.
        for preferred in ("cpu", "gpu", node.learner.preferred_device):
            if (node.kind, preferred) not in devices:
                faster = partial(_faster_device, run, node)
                devices[node.kind, preferred] = run.choose_device(node.kind, preferred, faster)
    return Placement(devices)


def _faster_device(run: Run, node: Node) -> Device:
    jobs: list[tuple[Node, Device]] = [(node, "cpu"), (node, "gpu")]
    on_cpu, on_gpu = run.map(_seconds, jobs, f"Timing {node.kind}", lambda job: job[1])
    return "gpu" if on_gpu < on_cpu else "cpu"


def _seconds(worker: Worker, job: tuple[Node, Device]) -> float:
    """Time a few steps on noise of the node's shape, after a first fit that warms the device."""
    node, learner = job[0], job[0].learner
    shape, random = worker.data.shape_of(node), np.random.default_rng(0)
    sequence, static, targets = (
        random.standard_normal((_TIMED_ROWS, *size), np.float32)
        for size in ((shape.steps, shape.channels), (shape.static,), (shape.outputs,))
    )
    examples = Examples(Inputs(sequence, static), targets, later=targets)
    models = min(len(worker.data.cases), _MOST_TIMED_MODELS)
    if "max_steps" in type(learner).model_fields:
        learner = learner.model_copy(update={"max_steps": _TIMED_STEPS})
    problems = [Problem(examples, examples, seed) for seed in range(models)]
    learner.fit(problems[:1], worker.device)
    began = time.perf_counter()
    learner.fit(problems, worker.device)
    return time.perf_counter() - began
