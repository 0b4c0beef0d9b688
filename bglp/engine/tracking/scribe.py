"""The process that writes to MLflow. Takes orders on stdin, and reports on stdout."""

import itertools
import json
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable

from filelock import FileLock

from bglp.engine.tracking.ledger import Ledger
from bglp.engine.tracking.store import is_outage, open_store, root_cause

_LONGEST_PAUSE = 10


def main() -> None:
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints is no report

    def report(*message: str) -> None:
        print(json.dumps(message), file=reports, flush=True)

    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_take_orders, args=[orders], daemon=True).start()
    address, state = pickle.loads(orders.get())
    with FileLock(state / "scribe.lock"):  # a killed run's scribe may take a moment to notice
        try:  # not retried: a store that has never answered is more likely mistyped than down
            ledger = Ledger(open_store(address), address)
        except Exception as error:
            return report("fault", root_cause(error))
        action = None
        while action != "close":
            action, subject = pickle.loads(orders.get())
            is_done = _insist(ledger, action, subject, report)
            if action == "begin":
                if not is_done:
                    return None
                report("begun", ledger.run_id, ledger.page)
    return report("closed")


def _take_orders(orders: queue.SimpleQueue[bytes]) -> None:
    """Orders stay packed here, since unpacking imports, and the main thread may be importing."""
    pipe = sys.stdin.buffer
    while (size := int.from_bytes(pipe.read(8))) and len(order := pipe.read(size)) == size:
        orders.put(order)
    os._exit(1)  # the driver is gone, and the run that resumes it will send everything again


def _insist(ledger: Ledger, action: str, subject: object, report: Callable[..., None]) -> bool:
    """Carry out an order, however long the store is down. False if the store refuses it."""
    for attempt in itertools.count():
        try:
            if attempt:
                ledger.refresh()
            getattr(ledger, action)(subject)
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
