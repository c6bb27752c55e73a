"""A server that lives as long as the command that started it. `python -m simtell_app.cli.own_server` is that server."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from simtell_app.cli.serve import serve
from simtell_app.cli.terminal import Failure

_SHUTDOWN_SECONDS = 30


@contextmanager
def own_server(environment: Mapping[str, str]) -> Iterator[str]:
    """Gives its URL. It runs its own jobs, on the database that `environment` names."""
    settings = {
        "SIMTELL_BROKER_URL": "",
        "SIMTELL_LOG_LEVEL": "warning",
    }
    # -P keeps a user's app.py off the import path. In its own session, the server outlasts Ctrl-C for the last tells.
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**environment, **settings},
            start_new_session=True,
        )
        assert server.stdout is not None
        try:
            url = next(filter(None, (re.search(rb"http://\S+", line) for line in server.stdout)), None)
            if url is None:
                server.wait()
                log.seek(0)
                cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise Failure(f"The server did not start. {cause.removeprefix('Error: ')}")
            yield url[0].decode()
        finally:
            try:
                server.communicate(timeout=_SHUTDOWN_SECONDS)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()


def _stop_when_input_ends() -> None:
    """It also ends if the command is killed outright."""
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_input_ends, daemon=True).start()
    serve(["--port", "0"])
