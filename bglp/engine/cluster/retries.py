"""Whether a job or trial whose process has ended is run again.

Ray runs work wherever there is room, and a faulty device always has room. So work that has failed
on one device alone is given another round of attempts, while that device is withheld from Ray.
"""

from collections import defaultdict
from typing import Any

import ray

from bglp.engine.cluster import nodes
from bglp.engine.cluster.faults import DIED, Fault, NodeDevice
from bglp.engine.contract import Device
from bglp.engine.options import ClusterOptions
from bglp.utils.terminal import notice

_ATTEMPTS = 3
_ROUNDS = 3


class Retries:
    """Counts the failed attempts at each job or trial, and withholds a device that causes them."""

    def __init__(self, options: ClusterOptions) -> None:
        self._options = options
        self._faults: dict[str, list[Fault | None]] = defaultdict(list)
        self._reservations: dict[NodeDevice, _Reservation] = {}

    def forget_work(self) -> None:
        """Forget the attempts so far, since the next batch of work may reuse their names."""
        self._faults.clear()

    def allows_another(self, work: str, fault: Fault | None) -> bool:
        """Count a failed attempt, and return whether to try again.

        `fault` is None if the worker was gone before the attempt began.
        """
        (faults := self._faults[work]).append(fault)
        if len(faults) % _ATTEMPTS:
            return True
        places = {fault.place for fault in faults if fault and fault.blames_device}
        if len(places) > 1:  # the error follows the work, so the device was not to blame
            for place in places & self._reservations.keys():
                if self._reservations[place].work == work:
                    self._reservations.pop(place).release()
                    notice(f"{place} is in use again, as the same work fails elsewhere too")
            return False
        if len(faults) == _ROUNDS * _ATTEMPTS:
            return False
        if places:
            return self._withhold(places.pop(), work)
        return sum(fault is not None for fault in faults) < _ATTEMPTS

    def cause(self, work: str) -> str:
        """Say why `work` was given up."""
        if not (faults := list(filter(None, self._faults[work]))):
            return f"{DIED} each time before it began"
        return f"{faults[-1].cause} (on {faults[-1].place}, after {len(faults)} attempts)"

    def withheld(self, device: Device) -> int:
        """Return how much of the cluster's room for `device` is withheld."""
        return sum(one.size for one in self._reservations.values() if one.device == device)

    def poll(self) -> None:
        """Go on claiming the devices that are being withheld."""
        for place, reservation in list(self._reservations.items()):
            try:
                reservation.poll()
            except ray.exceptions.RayError:  # the node has gone
                self._reservations.pop(place).release()

    def close(self) -> None:
        for reservation in self._reservations.values():
            reservation.release()

    def _withhold(self, place: NodeDevice, work: str) -> bool:
        """Keep `place` from Ray unless it is all there is. Return whether work can go elsewhere."""
        alive = nodes.alive()
        if place in self._reservations or place.node_id not in alive:
            return True
        device: Device = "cpu" if place.gpu is None else "gpu"
        own = alive[place.node_id] if place.gpu is None else {"GPU": 1}
        size = nodes.room(own, self._options, device)
        total = sum(nodes.room(resources, self._options, device) for resources in alive.values())
        if total - self.withheld(device) <= size:
            return False
        self._reservations[place] = _Reservation(place, work, device, size, self._options)
        notice(f"{place} keeps failing, so this run stops using it")
        return True


class _Placeholder:
    def gpu(self) -> str | None:
        return next(map(str, ray.get_gpu_ids()), None)


class _Reservation:
    """Idle actors that hold a device's resources, so that Ray puts no work there.

    Ray cannot be asked for one particular GPU, so actors that land on another stay until the right
    one is full.
    """

    def __init__(
        self, place: NodeDevice, work: str, device: Device, size: int, options: ClusterOptions
    ) -> None:
        self.work, self.device, self.size, self._gpu = work, device, size, place.gpu
        self._placeholder: Any = ray.remote(_Placeholder).options(
            **nodes.remote_options(options, device), **nodes.on_node(place.node_id)
        )
        self._awaited: dict[ray.ObjectRef, Any] = {}
        self._placed: list[Any] = []
        self._misplaced: list[Any] = []
        self.poll()

    def poll(self) -> None:
        for answer in list(self._awaited):
            if ray.wait([answer], timeout=0)[0]:
                group = self._placed if ray.get(answer) == self._gpu else self._misplaced
                group.append(self._awaited.pop(answer))
        while len(self._placed) + len(self._awaited) < self.size:
            actor = self._placeholder.remote()
            self._awaited[actor.gpu.remote()] = actor
        while self._misplaced and not self._awaited:
            ray.kill(self._misplaced.pop())

    def release(self) -> None:
        for actor in (*self._awaited.values(), *self._placed, *self._misplaced):
            ray.kill(actor)
