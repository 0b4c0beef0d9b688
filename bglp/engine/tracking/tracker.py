"""The driver's handle on the record: it hands everything to the writer, and waits at the end."""

import json
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bglp.engine.folder import HEADLINE
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import Entry
from bglp.errors import InputError
from bglp.files import write_text
from bglp.utils.terminal import notice

_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a blind retry could create a run twice
    "MLFLOW_UV_AUTO_DETECT": "false",
}
_SECONDS_AFTER_A_FAULT = 20
_RESUME = "the results are safe, and the same command records them"


class Tracker:
    def __init__(self, address: Address, state: Path, wait_minutes: float) -> None:
        self.run_id = self.page = ""
        self._address, self._state, self._wait_minutes = address, state, wait_minutes
        self._fault: str | None = None
        self._down_since: float | None = None
        self._has_begun = self._is_closed = False
        self._writer = subprocess.Popen(
            [sys.executable, "-m", "bglp.engine.tracking.writer"],
            env=address.environment() | _SETTINGS,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # it has an interrupted run to close, so Ctrl-C must miss it
        )
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._post, daemon=True).start()
        self._send(address, state)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self._send("close", "FINISHED")
                self._wait()
            elif self._has_begun:
                self._send("close", "FAILED" if issubclass(kind, Exception) else "KILLED")
                if self._down_since is None:
                    self._listener.join(_SECONDS_AFTER_A_FAULT)
        finally:
            self._outbox.put(None)
            self._writer.kill()
            self._writer.wait()

    def begin(self, parent: Entry) -> None:
        """Create the run, or find it again. Until then a fault leaves nothing in MLflow."""
        self._has_begun = True
        self._send("begin", parent)

    def add(self, entry: Entry) -> None:
        self._send("add", entry)

    def summarise(self, headline: Mapping[str, float]) -> None:
        figures = {name: float(value) for name, value in headline.items()}
        write_text(self._state / HEADLINE, json.dumps(figures))
        self._send("summarise", figures)

    def attach(self, paths: Iterable[Path]) -> None:
        for path in paths:
            self._send("attach", path)

    def check(self) -> None:
        """End the run early if the store could not be opened at all."""
        if self._fault is not None and not self.run_id:
            raise InputError(f"cannot use MLflow at {self._address}: {self._fault}")

    def _wait(self) -> None:
        began = time.monotonic()
        while self._listener.is_alive():
            self._listener.join(0.1)
            down_since = self._down_since
            if down_since and time.monotonic() - max(began, down_since) > 60 * self._wait_minutes:
                raise InputError(f"MLflow at {self._address} is still down: {_RESUME}")
        self.check()
        if self._fault is not None or not self._is_closed:
            cause = self._fault or "its writer died"
            raise InputError(
                f"MLflow at {self._address} lacks part of the run ({cause}): {_RESUME}"
            )

    def _send(self, *message: Any) -> None:
        self._outbox.put(pickle.dumps(message))

    def _post(self) -> None:
        assert self._writer.stdin is not None
        with suppress(BrokenPipeError), self._writer.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pipe.write(len(message).to_bytes(8) + message)
                pipe.flush()

    def _listen(self) -> None:
        assert self._writer.stdout is not None
        with self._writer.stdout as pipe:
            for line in pipe:
                match json.loads(line):
                    case ["begun", run_id, page]:
                        self.run_id, self.page = run_id, page
                    case ["down", cause]:
                        self._down_since = time.monotonic()
                        notice(f"MLflow at {self._address} is down, so logging waits: {cause}")
                    case ["up"]:
                        self._down_since = None
                    case ["fault", cause]:
                        self._fault, self._down_since = self._fault or cause, None
                    case ["closed"]:
                        self._is_closed = True
                        return
