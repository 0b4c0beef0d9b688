"""What a run began with besides its config: the user's code, and the devices that it timed."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from bglp.engine.contract import Device
from bglp.errors import InputError
from bglp.files import write_text
from bglp.utils.terminal import notice

FORMAT_VERSION = 1


class Choices:
    """Kept in `file` for a resume. Opening it names the code that has changed since."""

    def __init__(self, file: Path, code: Mapping[str, str | None]) -> None:
        self._file, self._code = file, dict(code)
        self._devices: dict[str, Device] = {}
        if file.exists():
            try:
                stored = json.loads(file.read_bytes())
                before, self._devices = dict(stored["code"]), dict(stored["devices"])
            except (ValueError, TypeError, KeyError):
                raise InputError(f"{file} is damaged: delete it, and run again") from None
            if changed := [name for name in code if code[name] and code[name] != before.get(name)]:
                notice(f"the code of {', '.join(changed)} has changed, so no old score is kept")
            if unknown := [name for name in code if code[name] is None]:
                notice(
                    f"the code of {', '.join(unknown)} may have changed, so no old score is kept"
                )
        self._write()

    def device(self, name: str, faster: Callable[[], Device]) -> Device:
        """Return the device that was found faster for `name`, finding out if this is new."""
        if name not in self._devices:
            self._devices[name] = faster()
            self._write()
        return self._devices[name]

    def _write(self) -> None:
        stored = {"format_version": FORMAT_VERSION, "code": self._code, "devices": self._devices}
        write_text(self._file, json.dumps(stored, indent=1))
