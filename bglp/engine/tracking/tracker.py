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
from pathlib import Path, PurePosixPath
from typing import Any, Self

from bglp.engine.folder import HEADLINE
from bglp.engine.progress import progress
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.descriptions import for_mlflow
from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.live import Live
from bglp.engine.tracking.uploads import artifacts_in
from bglp.errors import InputError
from bglp.files import write_text
from bglp.utils.terminal import notice

_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a blind retry could create a run twice
    "MLFLOW_UV_AUTO_DETECT": "false",
}
_SUMMARY = "summary.md"
_SECONDS_AFTER_A_FAULT = 20
_SECONDS_BETWEEN_UPDATES = 2
_SECONDS_BEFORE_A_BAR = 5
_SECONDS_FOR_AN_ANSWER = 30
"""A server that is silent is given this long, however short `wait_minutes` is."""
_SLOWEST_BYTES_A_SECOND = 100_000
_RESUME = "the results are safe, and the same command records them"


class Tracker:
    """Queues requests for the process that writes to MLflow, and follows its answers.

    Any thread may call it. Only the end of its `with` block waits for MLflow, and gives up after
    `wait_minutes` with no progress.
    """

    def __init__(self, address: Address, state: Path, wait_minutes: float) -> None:
        self.run_id = self.page = ""
        self._address, self._state, self._wait_minutes = address, state, wait_minutes
        self._fault: str | None = None
        self._is_down = self._is_closed = False
        self._parent: Entry | None = None
        self._with_models: list[Entry] = []
        self._live, self._lock = Live(), threading.RLock()
        self._sent = self._done = self._bytes_on_the_way = 0
        self._heard: float | None = None
        """When the writer last got something done."""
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
        for work in (self._post, self._update):
            threading.Thread(target=work, daemon=True).start()
        self._outbox.put(pickle.dumps((address, state)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self._close("FINISHED")
                self._wait()
            else:
                self.abandon("FAILED" if issubclass(kind, Exception) else "KILLED")
        finally:
            self._outbox.put(None)
            self._writer.kill()
            self._writer.wait()

    def begin(self, parent: Entry) -> None:
        """Create the run, or find it again. Until then a fault leaves nothing in MLflow."""
        with self._lock:
            self._parent = parent
            self._send("begin", parent)
            self._live.start(Entry(parent.key, parent.name, {}, {}, status="RUNNING"))

    def add(self, entry: Entry) -> None:
        """Record a child. One that is running is sent within seconds, if MLflow keeps up."""
        with self._lock:
            if entry.status == "RUNNING":
                self._live.start(entry)
                return
            self._live.end(entry.key)
            self._send("add", entry)
            if entry.model:
                self._with_models.append(entry)

    def plot(self, name: str, step: int, value: float, key: str | None = None) -> None:
        """Add a point to a curve of the parent, or of the running child with that key."""
        assert self._parent is not None
        with self._lock:
            self._live.plot(key or self._parent.key, name, step, float(value))

    def summarise(self, headline: Mapping[str, float]) -> None:
        """Record the run's main figures: on the parent, and in a file for a multirun to read."""
        figures = {name: float(value) for name, value in headline.items()}
        write_text(self._state / HEADLINE, json.dumps(figures))
        self._send("summarise", figures)

    def attach(self, paths: Iterable[Path]) -> None:
        """Make the run's files its artifacts, and the summary among them its description."""
        artifacts = [artifact for path in paths for artifact in artifacts_in(path, path.parent)]
        for file, folder in artifacts:
            if folder / file.name == PurePosixPath(_SUMMARY):
                self._send("describe", for_mlflow(file.read_text(encoding="utf-8")))
        for artifact in artifacts:
            self._send("attach", artifact)

    def check(self) -> None:
        """End the run early if the store could not be opened at all."""
        if self._fault is not None and not self.run_id:
            raise InputError(f"cannot use MLflow at {self._address}: {self._fault}")

    def abandon(self, status: str) -> None:
        """Close a run that did not finish, and wait only briefly for MLflow."""
        if self._parent:
            self._close(status)
            if not self._is_down:
                self._listener.join(_SECONDS_AFTER_A_FAULT)

    def _close(self, status: str) -> None:
        with self._lock:
            self._send_changes()
            self._live = Live()
            # Last, so that a server that fails at a model has all the figures.
            for entry in self._with_models if status == "FINISHED" else ():
                self._send("add_model", entry)
            self._send("close", status)

    def _wait(self) -> None:
        began = time.monotonic()
        self._listener.join(_SECONDS_BEFORE_A_BAR)
        if self._listener.is_alive():
            shown, has_told = self._done, False
            with progress("Recording in MLflow", self._sent, shown) as advance:
                while self._listener.is_alive():
                    self._listener.join(0.1)
                    while shown < self._done:
                        shown += 1
                        advance()
                    silence = self._silence(began)
                    self._check_patience(silence)
                    if silence > _SECONDS_FOR_AN_ANSWER and not (has_told or self._is_down):
                        has_told = True
                        notice(f"waiting for MLflow at {self._address}: see tracking.wait_minutes")
        self.check()
        if self._fault is not None or not self._is_closed:
            cause = self._fault or "its writer died"
            raise InputError(
                f"MLflow at {self._address} lacks part of the run ({cause}): {_RESUME}"
            )

    def _silence(self, began: float) -> float:
        """Return the seconds since the writer last got something done, or since `began`."""
        return 0 if self._heard is None else time.monotonic() - max(began, self._heard)

    def _check_patience(self, silence: float) -> None:
        if silence <= 60 * self._wait_minutes:
            return
        if self._is_down:
            raise InputError(f"MLflow at {self._address} is still down: {_RESUME}")
        needed = _SECONDS_FOR_AN_ANSWER + self._bytes_on_the_way / _SLOWEST_BYTES_A_SECOND
        if silence > needed and not self._address.local_store:
            raise InputError(
                f"MLflow at {self._address} has not answered for {silence:.0f} s: {_RESUME}"
            )

    def _send(self, action: str, subject: Any) -> None:
        with self._lock:
            self._sent += 1
            self._outbox.put(pickle.dumps((action, subject)))

    def _send_changes(self) -> None:
        with self._lock:
            for entry in self._live.changes():
                self._send("add", entry)

    def _update(self) -> None:
        """Send what runs only when nothing else waits, so that a slow store never falls behind."""
        while self._listener.is_alive():
            self._listener.join(_SECONDS_BETWEEN_UPDATES)
            if self._done == self._sent:
                self._send_changes()

    def _post(self) -> None:
        assert self._writer.stdin is not None
        with suppress(BrokenPipeError), self._writer.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pipe.write(len(message).to_bytes(8) + message)
                pipe.flush()

    def _listen(self) -> None:
        assert self._writer.stdout is not None
        told: set[str] = set()
        with self._writer.stdout as pipe:
            for line in pipe:
                match json.loads(line):
                    case ["begun", run_id, page]:
                        self.run_id, self.page = run_id, page
                    case ["done"]:
                        self._heard = time.monotonic()
                        self._done += 1
                    case ["alive"] if not self._is_down:
                        self._heard = time.monotonic()
                    case ["sending", size]:
                        self._bytes_on_the_way += size
                    case ["down", cause]:
                        self._is_down = True
                        notice(f"MLflow at {self._address} is down, so logging waits: {cause}")
                    case ["up"]:
                        self._is_down = False
                    case ["note", text] if text not in told:
                        told.add(text)
                        notice(text)
                    case ["fault", cause]:
                        self._fault = self._fault or cause
                    case ["closed"]:
                        self._is_closed = True
                        return
