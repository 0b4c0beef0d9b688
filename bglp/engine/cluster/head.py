"""The process that runs a private Ray. It prints Ray's port, and ends with its standard input.

Ray takes its settings from the environment as it is imported, so a process of its own keeps them
out of the driver. It also clears up after a driver that was killed: Ray's agents would linger for a
minute, and its scratch folder, which may hold data spilled from memory, would stay for good.
"""

import json
import os
import shutil
import sys
from contextlib import suppress

import psutil


def main(scratch: str, arguments: str) -> None:
    try:
        import ray

        ray.init(address="local", log_to_driver=False, **json.loads(arguments))
        print(ray.get_runtime_context().gcs_address.rpartition(":")[2], flush=True)
        sys.stdin.readline()
    except Exception as error:
        print(" ".join(str(error).split()), flush=True)
    finally:
        started = psutil.Process().children(recursive=True)
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)  # Ray's own exit handler would wait for what has just been ended


if __name__ == "__main__":
    main(*sys.argv[1:])
