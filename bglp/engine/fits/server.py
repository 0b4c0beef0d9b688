"""Hands out fits, and says which worker is to make each missing one."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from bglp.engine.fits.disk import DiskStore


class FitServer:
    """Serves stored fits. A worker that asks for a missing one claims it, and the others wait."""

    def __init__(self, folder: Path, gigabytes: float) -> None:
        self._disk = DiskStore(folder, gigabytes * 1e9)
        self._makers: dict[str, str] = {}
        self._lost: set[str] = set()
        self._changed = asyncio.Event()
        self.made = self.reused = 0
        self.write_error: OSError | None = None

    async def request(
        self, worker: str, keys: Sequence[str], damaged: Collection[str]
    ) -> tuple[dict[str, bytes], list[str]]:
        """Return the stored fits, and the keys that `worker` has now claimed and must make.

        It waits while other workers hold claims on all of `keys`. `damaged` count as missing.
        """
        while not (free := [key for key in keys if key not in self._makers]):
            self._changed.clear()
            await self._changed.wait()
        if worker in self._lost:  # it died waiting, and would never end a claim
            return {}, []
        found = {key: fit for key in free if key not in damaged and (fit := self._disk.read(key))}
        claimed = [key for key in free if key not in found]
        self._makers |= dict.fromkeys(claimed, worker)
        self.reused += len(found)
        return found, claimed

    async def deliver(self, claimed: Sequence[str], fits: Mapping[str, bytes]) -> None:
        """Store `fits` and end the claims. A claim with no fit passes to whoever asks next."""
        self.made += len(fits)
        for key, fit in fits.items():
            await self.write(key, fit)
        for key in claimed:
            self._makers.pop(key, None)
        self._changed.set()

    async def write(self, key: str, content: bytes) -> None:
        try:
            self._disk.write(key, content)
        except OSError as error:  # the driver decides whether the run can go on
            self.write_error = error

    async def read(self, key: str) -> bytes | None:
        return self._disk.read(key)

    async def remove(self, key: str) -> None:
        self._disk.remove(key)

    async def abandon(self, worker: str) -> None:
        """End the claims of a worker that has died."""
        self._lost.add(worker)
        await self.deliver([key for key, maker in self._makers.items() if maker == worker], {})
