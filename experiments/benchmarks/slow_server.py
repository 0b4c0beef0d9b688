"""Measure how long a smoke run takes to record in an MLflow server that answers slowly.

A real server runs on loopback, behind a proxy that holds back every request.
"""

import argparse
import http.client
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil

from bglp.engine.tracking.address import Address
from bglp.utils.terminal import show_table

HOST = "127.0.0.1"


@contextmanager
def proxy(port: int, before: Callable[[str], int | None]) -> Iterator[str]:
    """Yield the URL of a proxy to `port` on loopback.

    `before` gets each request's path, and may wait, or return a status to answer with instead.
    """

    class Handler(BaseHTTPRequestHandler):
        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if status := before(self.path):
                self.send_error(status)
                return
            with closing(http.client.HTTPConnection(HOST, port)) as server:
                server.request(self.command, self.path, body, dict(self.headers))
                answer = server.getresponse()
                content = answer.read()
            self.send_response(answer.status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = forward

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{HOST}:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def mlflow_server(folder: Path) -> Iterator[int]:
    """Yield the port of a plain `mlflow server` that keeps its store in `folder`."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={port}"]
    env = Address.of(f"http://{HOST}").environment()
    env["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    del env["MLFLOW_TRACKING_URI"]
    with (folder / "server.log").open("w") as log:
        server = psutil.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
    try:
        while server.poll() is None:
            with suppress(ConnectionError), socket.create_connection((HOST, port)):
                break
            time.sleep(0.2)
        yield port
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*server.children(recursive=True), server]:
                process.kill()
        server.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--delay", type=float, default=0.5, help="seconds for each request")
    parser.add_argument("overrides", nargs="*", default=["+experiment=glu_ensemble"])
    arguments = parser.parse_args()
    requests: list[str] = []

    def delay(path: str) -> None:
        requests.append(path)
        time.sleep(arguments.delay)

    with (
        tempfile.TemporaryDirectory() as scratch,
        mlflow_server(folder := Path(scratch)) as port,
        proxy(port, delay) as url,
    ):
        overrides = ["budget=smoke", "output_dir=run", "store.path=fits", f"tracking.uri={url}"]
        command = [sys.executable, "-m", "bglp.tune", *arguments.overrides, *overrides]
        started = time.time()
        subprocess.run(command, cwd=folder, check=True)
        ended, reported = time.time(), (folder / "run" / "report.html").stat().st_mtime
    row = [str(len(requests)), f"{ended - started:.0f}", f"{ended - reported:.0f}"]
    show_table(["requests", "seconds in all", "seconds after the report"], [row])
