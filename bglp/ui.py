"""Open the MLflow UI on loopback, with its telemetry off."""

import argparse
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

from bglp.engine.credentials import redact
from bglp.engine.tracking.address import CLASSIC_VIEW, Address
from bglp.errors import InputError
from bglp.utils.terminal import command, program, say

_HOST = "127.0.0.1"
_UNNEEDED = {"MLFLOW_ENABLE_AI_GATEWAY": "false", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def main() -> None:
    parser = argparse.ArgumentParser(program("ui"), description=__doc__)
    parser.add_argument("uri", nargs="?", help="default: MLFLOW_TRACKING_URI, else ./mlflow.db")
    parser.add_argument("--port", type=int, default=5000)
    arguments = parser.parse_args()

    with command():
        address = Address.of(arguments.uri)
        if address.is_server:
            say(f"That server has its own UI: open {address}")
            return
        if (store := address.local_store) and not store.exists():
            raise InputError(f"there is no MLflow store at {store}: run {program('tune')} first")
        try:
            socket.create_server((_HOST, arguments.port)).close()
        except (OSError, OverflowError):
            raise InputError(f"port {arguments.port} is not free: name another --port") from None
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        with suppress(KeyboardInterrupt):
            _serve(address, arguments.port)


def _serve(address: Address, port: int) -> None:
    options = [f"--host={_HOST}", f"--port={port}", "--workers=1", "--no-serve-artifacts"]
    store = {"MLFLOW_BACKEND_STORE_URI": address.uri}
    say(f"Starting the MLflow UI on {address}")
    with tempfile.TemporaryFile() as log:
        server = psutil.Popen(
            [sys.executable, "-m", "mlflow", "server", *options],
            env=address.environment() | _UNNEEDED | store,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        try:
            while server.poll() is None and not _is_listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                say(f"Open http://{_HOST}:{port}/#/experiments{CLASSIC_VIEW} (Ctrl-C stops it)")
            server.wait()
        finally:
            with suppress(psutil.NoSuchProcess):
                for process in [*server.children(recursive=True), server]:
                    process.terminate()
        log.seek(0)
        *_, last = ["no message", *log.read().decode(errors="replace").strip().splitlines()]
        raise InputError(f"the MLflow UI stopped: {redact(last)}")


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


if __name__ == "__main__":
    main()
