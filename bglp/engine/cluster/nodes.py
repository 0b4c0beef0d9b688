"""What the cluster has room for, and whether its nodes can do the work."""

from collections.abc import Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bglp.engine.cluster import versions
from bglp.engine.options import ClusterOptions
from bglp.errors import InputError
from bglp.terminal import notice, say
from bglp.wording import counted


def capacity(options: ClusterOptions) -> int:
    """How many workers to run on the nodes that are alive now."""
    room = sum(_room(node["Resources"], options) for node in _alive())
    return min(room, options.workers or room)


def inspect(options: ClusterOptions) -> None:
    """Refuse a cluster that could never run a trial, or would run it with other libraries."""
    nodes = _alive()
    usable = [node for node in nodes if _room(node["Resources"], options)]
    cpus, gpus = (max(node["Resources"].get(kind, 0) for node in nodes) for kind in ("CPU", "GPU"))
    if not usable:
        raise InputError(
            f"no node has cluster.cpus_per_trial={options.cpus_per_trial} and "
            f"cluster.gpus_per_trial={options.gpus_per_trial:g}: "
            f"the most on any is {cpus:g} CPUs and {gpus:g} GPUs"
        )
    if options.address is not None:
        check = ray.remote(num_cpus=0)(versions.require)
        here = versions.installed()
        for answer in [check.options(**on_node(n["NodeID"])).remote(here) for n in usable]:
            fetch(answer)
    workers = capacity(options)
    where = counted(len(usable), "node") if options.address else "this machine"
    say(f"Ray: {counted(workers, 'worker')} on {where}")
    if gpus and not options.gpus_per_trial:
        notice("the GPUs stay idle unless you set cluster.gpus_per_trial, for example to 0.25")


def on_node(node_id: str) -> dict[str, Any]:
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, soft=False)}


def fetch(answer: ray.ObjectRef) -> Any:
    """Like `ray.get`, but a fault in the user's input stays one line."""
    try:
        return ray.get(answer)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise InputError(str(error.cause)) from None
        raise


def _alive() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def _room(resources: Mapping[str, float], options: ClusterOptions) -> int:
    room = int(resources.get("CPU", 0) // options.cpus_per_trial)
    if options.gpus_per_trial:  # a share cannot span two devices
        room = min(room, int(resources.get("GPU", 0)) * int(1 / options.gpus_per_trial + 1e-9))
    return room
