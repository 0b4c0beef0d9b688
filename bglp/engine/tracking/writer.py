"""The process that writes to MLflow. It takes requests on stdin, and reports on stdout."""

import itertools
import json
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from filelock import FileLock

from bglp.engine.tracking.run_logger import RunLogger
from bglp.engine.tracking.store import is_outage, open_store, root_cause
from bglp.files import naming, scratch_dir

_LONGEST_PAUSE = 10


def main() -> None:
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints is no report

    def report(*message: str) -> None:
        print(json.dumps(message), file=reports, flush=True)

    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=[requests], daemon=True).start()
    address, state = pickle.loads(requests.get())
    paths = [*address.local_paths, scratch_dir()]
    with FileLock(state / "writer.lock"):  # a killed run's writer may take a moment to notice
        try:  # not retried: a store that has never answered is more likely mistyped than down
            with naming(*paths):
                logger = RunLogger(open_store(address), address)
        except Exception as error:
            return report("fault", root_cause(error))
        action = None
        while action != "close":
            action, subject = pickle.loads(requests.get())
            is_done = _retry(logger, action, subject, paths, report)
            if action == "begin":
                if not is_done:
                    return None
                report("begun", logger.run_id, logger.page)
    return report("closed")


def _receive(requests: queue.SimpleQueue[bytes]) -> None:
    """Requests stay packed here, since unpacking imports, and the main thread may be importing."""
    pipe = sys.stdin.buffer
    while (size := int.from_bytes(pipe.read(8))) and len(request := pipe.read(size)) == size:
        requests.put(request)
    os._exit(1)  # the driver is gone, and the run that resumes it will send everything again


def _retry(
    logger: RunLogger,
    action: str,
    subject: object,
    paths: Sequence[Path],
    report: Callable[..., None],
) -> bool:
    """Carry out a request, however long the store is down. False if the store refuses it."""
    for attempt in itertools.count():
        try:
            with naming(*paths):
                if attempt:
                    logger.refresh()
                getattr(logger, action)(subject)
        except Exception as error:
            if not is_outage(error):
                report("fault", root_cause(error))
                return False
            if not attempt:
                report("down", root_cause(error))
            time.sleep(min(0.5 * (attempt + 1), _LONGEST_PAUSE))
        else:
            if attempt:
                report("up")
            break
    return True


if __name__ == "__main__":
    main()
    os._exit(0)  # Python aborts if it finds a thread still reading stdin
