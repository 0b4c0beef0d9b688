"""The process that writes to MLflow. Takes orders on stdin, and reports on stdout."""

import json
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from filelock import FileLock

from bglp.engine.tracking.address import NO_TELEMETRY, Address
from bglp.engine.tracking.entries import Entry

_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a blind retry could create a run twice
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_UV_AUTO_DETECT": "false",
}
_LONGEST_PAUSE = 10


def main() -> None:
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints is no report
    os.environ.update(NO_TELEMETRY | _SETTINGS)
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_take_orders, args=[orders], daemon=True).start()
    _, address, parent, state = pickle.loads(orders.get())
    _serve(address, parent, state, orders, partial(_report, reports))


def _take_orders(orders: queue.SimpleQueue[bytes]) -> None:
    """Orders stay packed here, since unpacking imports, and the main thread is importing too."""
    pipe = sys.stdin.buffer
    while (size := int.from_bytes(pipe.read(8))) and len(order := pipe.read(size)) == size:
        orders.put(order)
    os._exit(1)  # the driver is gone, and the run that resumes it will send everything again


def _serve(
    address: Address,
    parent: Entry,
    state: Path,
    orders: queue.SimpleQueue[bytes],
    report: Callable[..., None],
) -> None:
    from bglp.engine.tracking.ledger import Ledger
    from bglp.engine.tracking.store import is_outage, open_store, root_cause

    with FileLock(state / "scribe.lock"):  # a killed run's scribe may take a moment to notice
        try:
            ledger = Ledger(open_store(address), address, parent)
        except Exception as error:
            report("fault", root_cause(error))
            return
        report("opened", ledger.run_id, ledger.page)
        action = None
        while action != "close":
            action, subject = pickle.loads(orders.get())
            pause = 0.0
            while True:
                try:
                    if pause:  # the server may have done what it never confirmed
                        ledger.refresh()
                    getattr(ledger, action)(subject)
                    break
                except Exception as error:
                    if not is_outage(error):
                        report("fault", root_cause(error))
                        break
                    if not pause:
                        report("down", root_cause(error))
                    pause = min(2 * pause or 0.5, _LONGEST_PAUSE)
                    time.sleep(pause)
            if pause:
                report("up")
    report("closed")


def _report(reports: TextIO, *message: Any) -> None:
    print(json.dumps(message), file=reports, flush=True)


if __name__ == "__main__":
    main()
