"""Open the MLflow UI on loopback, with its telemetry off."""

import argparse
import os
import socket
import sys

from bglp.engine.tracking.address import NO_TELEMETRY, Address
from bglp.errors import InputError
from bglp.terminal import command, say

_HOST = "127.0.0.1"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bglp.ui", description=__doc__)
    parser.add_argument("uri", nargs="?", help="default: MLFLOW_TRACKING_URI, else ./mlruns")
    parser.add_argument("--port", type=int, default=5000)
    arguments = parser.parse_args()

    with command():
        address = Address.of(arguments.uri)
        if address.is_server:
            say(f"That server has its own UI: open {address}")
            return
        if address.file is not None and not address.file.is_file():
            raise InputError(f"there is no MLflow store at {address.file}: run bglp.tune first")
        try:
            socket.create_server((_HOST, arguments.port)).close()
        except (OSError, OverflowError):
            raise InputError(f"port {arguments.port} is not free: name another --port") from None
        say(f"Starting the MLflow UI at http://{_HOST}:{arguments.port} (Ctrl-C stops it)")
        settings = {
            "MLFLOW_BACKEND_STORE_URI": address.uri,  # an argument would show a password to `ps`
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            "MLFLOW_LOGGING_LEVEL": "WARNING",
        }
        server = ["server", "--host", _HOST, "--port", str(arguments.port), "--workers", "1"]
        server += ["--no-serve-artifacts", "--uvicorn-opts", "--log-level warning"]
        sys.stdout.flush()
        environment = os.environ | NO_TELEMETRY | settings
        os.execve(sys.executable, [sys.executable, "-m", "mlflow", *server], environment)


if __name__ == "__main__":
    main()
