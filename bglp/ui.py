"""Open the MLflow UI on loopback, with its telemetry off."""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import psutil

from bglp.engine.credentials import redact
from bglp.engine.tracking.address import Address, link, run_page
from bglp.errors import InputError
from bglp.utils.terminal import command, program, say

_HOST = "127.0.0.1"
_UNNEEDED = {"MLFLOW_ENABLE_AI_GATEWAY": "false", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def main() -> None:
    parser = argparse.ArgumentParser(program("ui"), description=__doc__)
    parser.add_argument(
        "uri", nargs="?", help="a URI or FILE.db (default: MLFLOW_TRACKING_URI, else ./mlflow.db)"
    )
    parser.add_argument("--run", metavar="ID", help="the run to link to (default: the latest)")
    parser.add_argument("--port", type=int, default=5000)
    arguments = parser.parse_args()

    with command():
        address = Address.of(arguments.uri)
        if address.is_server:
            page = f"#/runs/{arguments.run}" if arguments.run else "#/experiments"
            say(f"That server has its own UI: open {link(str(address), page)}")
            return
        if (store := address.local_store) and not store.exists():
            raise InputError(f"there is no MLflow store at {store}: run {program('tune')} first")
        try:
            socket.create_server((_HOST, arguments.port)).close()
        except (OSError, OverflowError):
            raise InputError(f"port {arguments.port} is not free: name another --port") from None
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        with suppress(KeyboardInterrupt):
            _serve(address, arguments.port, arguments.run)


def _serve(address: Address, port: int, run_id: str | None) -> None:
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
                url = f"http://{_HOST}:{port}"
                with suppress(OSError):  # it has stopped, and its log says why
                    say(f"Open {link(url, _page(url, run_id))} (Ctrl-C stops it)")
            server.wait()
        finally:
            with suppress(psutil.NoSuchProcess):
                for process in [*server.children(recursive=True), server]:
                    process.terminate()
        log.seek(0)
        *_, last = ["no message", *log.read().decode(errors="replace").strip().splitlines()]
        raise InputError(f"the MLflow UI stopped: {redact(last)}")


def _page(url: str, run_id: str | None) -> str:
    """Return the page of the run with that id, or else of the latest run that bglp recorded."""
    try:
        if run_id:
            runs = [_ask(url, f"runs/get?{urlencode({'run_id': run_id})}")["run"]]
        else:
            found = _ask(url, "experiments/search", {"max_results": 1000}).get("experiments", [])
            ids = [experiment["experiment_id"] for experiment in found]
            question = {"experiment_ids": ids, "filter": "tags.kind = 'run'", "max_results": 1}
            runs = _ask(url, "runs/search", question).get("runs", [])
    except HTTPError:
        if run_id:
            raise InputError(f"that MLflow store has no run {run_id}") from None
        runs = []
    for run in runs:
        return run_page(run["info"]["experiment_id"], run["info"]["run_id"])
    return "#/experiments"


def _ask(url: str, path: str, question: dict[str, Any] | None = None) -> Any:
    body = json.dumps(question).encode() if question else None
    request = Request(f"{url}/api/2.0/mlflow/{path}", body, {"Content-Type": "application/json"})
    with build_opener(ProxyHandler({})).open(request) as answer:  # no proxy can reach loopback
        return json.load(answer)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


if __name__ == "__main__":
    main()
