"""Which learners train on a GPU, and which stay on CPUs."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bglp.engine.cluster.faults import machine_fault
from bglp.engine.contract import Device, RunHandle, Worker
from bglp.learners.base import Examples, OneByOne, Problem, Units
from bglp.learners.targets.faults import explain
from bglp.learners.trainable import Trainable
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import made_up_path

_TRIED_ROWS = 200


@dataclass(frozen=True)
class Placement:
    """The device that each learner trains on.

    It is chosen once on the driver, so that every worker fits and keys a node on the same device.
    """

    small: Device = "cpu"
    """The device for learners that prefer a CPU, but could use a GPU."""
    large: Device = "cpu"
    """The device for the other learners that can use a GPU."""
    cpu_only: frozenset[str] = frozenset()
    """The learners that fail on a GPU, by name."""

    def of(self, nodes: Iterable[Node]) -> Device:
        """Return the device that a job on these graphs must ask for."""
        return "gpu" if any(map(self.is_on_gpu, in_order(nodes))) else "cpu"

    def is_on_gpu(self, node: Node) -> bool:
        if isinstance(node.learner, OneByOne) or node.kind in self.cpu_only:
            return False
        return (self.small if node.learner.preferred_device == "cpu" else self.large) == "gpu"


def place(run: RunHandle, nodes: Iterable[Node]) -> Placement:
    """Give each learner of these graphs the device that it prefers, if it works there."""
    placement = Placement(run.device_for("cpu"), run.device_for("gpu"))
    tried = {node.kind: node for node in in_order(nodes) if placement.is_on_gpu(node)}
    if not tried:
        return placement
    works = run.map(_works, list(tried.values()), "Trying the GPU", lambda node: "gpu")
    return replace(placement, cpu_only=frozenset(tried) - set(compress(tried, works)))


def _works(worker: Worker, node: Node) -> bool:
    """Return whether a learner works on this worker's GPU, by trying it on made-up rows.

    A user's model has already passed the same trial on the CPU.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            if node.takes_history:
                made_up_path(node, device=worker.device)
            else:
                _fit_made_up(worker, node)
    except FloatingPointError:
        pass  # on made-up rows that tells nothing
    except Exception as error:
        if machine_fault(error):  # the engine tries again elsewhere
            raise
        reason = f"{node.kind} trains on the CPU, since it fails on the GPU: {explain(error)}"
        warnings.warn(reason, stacklevel=1)
        return False
    return True


def _fit_made_up(worker: Worker, node: Node) -> None:
    learner, shape, random = node.learner, worker.data.shape_of(node), np.random.default_rng(0)
    if isinstance(learner, Trainable):
        learner = learner.model_copy(update={"max_steps": 2})
    targets = random.random((_TRIED_ROWS, shape.outputs), np.float32)
    units = Units(np.full_like(targets, 60), np.full_like(targets[0], 200))
    examples = Examples(shape.made_up(_TRIED_ROWS, random), targets, targets, units)
    (fitted,) = learner.fit([Problem(examples, examples, seed=0)], worker.device)
    learner.predict(fitted.state, examples.inputs, worker.device)
