"""What work asks Ray for, what the cluster has room for, and whether its nodes can do the work."""

from collections.abc import Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bglp.engine.cluster import cuda, versions
from bglp.engine.contract import Device
from bglp.engine.options import ClusterOptions
from bglp.errors import InputError

RUNTIME_ENV = {"env_vars": {"PL_DISABLE_FORK": "1", "RAY_CHDIR_TO_TRIAL_DIR": "0"}}
"""What Tune gives its actors. It also keeps our jobs out of the processes of a caller's tasks."""


def request(options: ClusterOptions, device: Device) -> dict[str, float]:
    """Return the resources that one job or trial asks for.

    Work on a GPU holds no CPU, so that it never queues behind the CPU work of its node.
    """
    return {"GPU": options.gpu_share} if device == "gpu" else {"CPU": options.cpus_per_trial}


def remote_options(options: ClusterOptions, device: Device) -> dict[str, Any]:
    """Return `request` as the arguments of `ray.remote`."""
    wanted = request(options, device)
    return {"num_cpus": wanted.get("CPU", 0), "num_gpus": wanted.get("GPU", 0)}


def alive() -> dict[str, Mapping[str, float]]:
    """Return each live node's resources, by its id."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


def room(resources: Mapping[str, float], options: ClusterOptions, device: Device) -> int:
    """Return how many jobs or trials a node with these resources can run at once."""
    if device == "cpu":
        return int(resources.get("CPU", 0) // options.cpus_per_trial)
    if not options.gpu_share:
        return 0
    return int(resources.get("GPU", 0)) * int(1 / options.gpu_share + 1e-9)  # no share spans two


def require_resources(options: ClusterOptions, may_grow: bool) -> None:
    """Refuse settings that no node meets, unless an autoscaler may be about to add the first."""
    nodes = alive().values()
    cpus, gpus = (max(node.get(kind, 0) for node in nodes) for kind in ("CPU", "GPU"))
    if 0 < cpus < options.cpus_per_trial:
        setting = f"cluster.cpus_per_trial={options.cpus_per_trial}"
    elif options.expects_gpu and not (gpus or may_grow):
        setting = f"cluster.gpus_per_trial={options.gpu_share:g}"
    else:
        return
    raise InputError(f"no node has {setting}: the most on any is {cpus:g} CPUs and {gpus:g} GPUs")


def inspect(options: ClusterOptions, is_local: bool) -> list[str]:
    """Refuse nodes that would compute with other libraries, and say which need another PyTorch."""
    working = {node: has for node, has in alive().items() if has.get("CPU") or has.get("GPU")}
    on_gpus = {node: room(has, options, "gpu") > 0 for node, has in working.items()}
    if is_local:
        found = [_inspect(versions.installed(), any(on_gpus.values()))]
    else:
        task = ray.remote(num_cpus=0, runtime_env=RUNTIME_ENV)(_inspect)
        answers = [
            task.options(**on_node(n)).remote(versions.installed(), on_gpus[n]) for n in working
        ]
        try:
            found = list(map(fetch, answers))
        except ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"a node cannot run bglp: {cause}") from None
    return list(filter(None, found))


def _inspect(libraries: Mapping[str, str], uses_gpu: bool) -> str | None:
    versions.require(libraries)
    return cuda.mismatch() if uses_gpu else None


def on_node(node_id: str) -> dict[str, Any]:
    """Return the argument of `ray.remote` that pins work to one node."""
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, soft=False)}


def fetch(answer: ray.ObjectRef) -> Any:
    """Fetch as `ray.get` does, but keep a fault in the user's input to one line."""
    try:
        return ray.get(answer)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise InputError(str(error.cause)) from None
        raise
