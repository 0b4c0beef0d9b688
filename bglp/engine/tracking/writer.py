"""The process that writes to MLflow. It takes requests on stdin, and reports on stdout."""

import itertools
import json
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from filelock import FileLock

from bglp.engine.tracking.address import Address
from bglp.engine.tracking.run_logger import RunLogger
from bglp.engine.tracking.store import is_outage, open_store, root_cause
from bglp.files import naming, scratch_dir

_LONGEST_PAUSE = 10
_REQUESTS_AT_ONCE = 8
"""To a store on another machine, where most of the time goes in waiting for answers."""
_SECONDS_FOR_A_SIGNAL = 0.5
_SECONDS_TO_CLOSE = 20


class Writer:
    """Makes the `Tracker`'s requests of MLflow in order, and retries them through an outage."""

    def __init__(self, address: Address) -> None:
        self._address, self._paths = address, [*address.local_paths, scratch_dir()]
        self._threads = ThreadPoolExecutor(1 if address.local_store else _REQUESTS_AT_ONCE)
        self._reports, self._reporting = os.fdopen(os.dup(1), "w"), threading.Lock()
        os.dup2(2, 1)  # whatever a library prints is no report

    def serve(self, requests: queue.SimpleQueue[bytes]) -> None:
        self._report("alive")
        try:  # not retried: a store that has never answered is more likely mistyped than down
            with naming(*self._paths):
                client = open_store(self._address)
        except Exception as error:
            return self._report("fault", root_cause(error))
        self._logger = RunLogger(
            client, self._address, self._sending, partial(self._report, "note")
        )
        for action, subjects in _batches(requests):
            is_done = self._carry_out(action, subjects)
            if action == "begin":
                if not is_done:
                    return None
                self._report("begun", self._logger.run_id, self._logger.page)
            elif action == "close":
                break
        return self._report("closed")

    def _carry_out(self, action: str, subjects: Sequence[Any]) -> bool:
        """Make each request, however long the store is down. False if the store refuses any."""
        is_accepted = True
        for attempt in itertools.count():
            waiting, cause = [], ""
            calls = [partial(getattr(self._logger, action), subject) for subject in subjects]
            if attempt and (error := self._attempt(self._logger.refresh)):
                errors: Iterable[Exception | None] = [error] * len(calls)
            else:
                errors = self._threads.map(self._attempt, calls)
            for subject, error in zip(subjects, errors, strict=True):
                if error and is_outage(error):
                    waiting.append(subject)
                    cause = root_cause(error)
                    continue
                if error:
                    is_accepted = False
                    self._report("fault", root_cause(error))
                self._report("done")
            if not (subjects := waiting):
                break
            if not attempt:
                self._report("down", cause)
            time.sleep(min(0.5 * (attempt + 1), _LONGEST_PAUSE))
        if attempt:
            self._report("up")
        return is_accepted

    def _attempt(self, call: Callable[[], None]) -> Exception | None:
        try:
            with naming(*self._paths):
                call()
        except Exception as error:
            return error
        return None

    @contextmanager
    def _sending(self, size: int) -> Iterator[None]:
        self._report("sending", size)
        try:
            yield
        finally:
            self._report("sending", -size)
        self._report("alive")

    def _report(self, *message: str | int) -> None:
        with self._reporting:
            print(json.dumps(message), file=self._reports, flush=True)


def main() -> None:
    # Slurm signals every process of a job, and this one has the interrupted run to close.
    terminated = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: terminated.set())
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=[requests, terminated], daemon=True).start()
    address, state = pickle.loads(requests.get())
    with FileLock(state / "writer.lock"):  # a killed run's writer may take a moment to notice
        Writer(address).serve(requests)


def _batches(requests: queue.SimpleQueue[bytes]) -> Iterator[tuple[str, list[Any]]]:
    """Yield the requests in order, grouping neighbours of one kind, which may be made at once."""
    while True:
        waiting = [pickle.loads(requests.get())]
        while not requests.empty():
            waiting.append(pickle.loads(requests.get()))
        for (action, _), batch in itertools.groupby(waiting, _kind):
            yield action, [subject for _, subject in batch]


def _kind(request: tuple[str, Any]) -> tuple[str, bool]:
    """Tell running entries from ended ones, so that a trial's end never overtakes its progress."""
    action, subject = request
    return action, action == "add" and subject.status == "RUNNING"


def _receive(requests: queue.SimpleQueue[bytes], terminated: threading.Event) -> None:
    """Queue the requests on stdin, and end the process when the driver is gone.

    They stay pickled here, since unpickling imports, and the main thread may be importing.
    """
    pipe = sys.stdin.buffer
    while (size := int.from_bytes(pipe.read(8))) and len(request := pipe.read(size)) == size:
        requests.put(request)
    if terminated.wait(_SECONDS_FOR_A_SIGNAL):  # Ray had it too, and ended the driver first
        requests.put(pickle.dumps(("close", "KILLED")))
        time.sleep(_SECONDS_TO_CLOSE)
    os._exit(1)  # the driver is gone, and the run that resumes it will send everything again


if __name__ == "__main__":
    main()
    os._exit(0)  # Python aborts if it finds a thread still reading stdin
