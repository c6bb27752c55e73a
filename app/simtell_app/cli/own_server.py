"""A server that lives as long as the program that started it. `python -m simtell_app.cli.own_server` is that server."""

import gc
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from click import ClickException

from simtell_app.cli.terminal import Failure
from simtell_workers.processes import apart, python_command, take_standard_input

_SHUTDOWN_SECONDS = 30
# On Windows the server gets a hidden console of its own: none pops up, and closing the user's does not end it.
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class ServerDidNotStart(Failure):
    pass


@contextmanager
def own_server(environment: Mapping[str, str], *, scratch: bool = False) -> Iterator[str]:
    """Gives its URL. It runs its own jobs, and outlasts Ctrl-C for the last tells.

    It uses the database that `environment` names or, as a `scratch` server, a temporary one.
    """
    settings = {
        "SIMTELL_BROKER_URL": "",
        "SIMTELL_ROOT_PATH": "",
        "SIMTELL_LOG_LEVEL": "warning",
        "PYTHONIOENCODING": "utf-8",
    }
    command = python_command(__name__)
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        if scratch:
            folder = tempfile.mkdtemp(prefix="simtell-")
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            settings["SIMTELL_DATABASE_URL"] = f"sqlite:///{os.path.join(folder, 'simtell.db')}"
            command.append(folder)
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**environment, **settings},
            **apart(_NO_WINDOW),
        )
        stack.callback(_stop, server)
        assert server.stdout is not None
        url = next(filter(None, (re.search(rb"http://\S+", line) for line in server.stdout)), None)
        if url is None:
            server.wait()
            log.seek(0)
            cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise ServerDidNotStart(f"The server did not start. {cause}")
        yield url[0].decode()


def _stop(server: subprocess.Popen[bytes]) -> None:
    try:
        # Closing the pipe is not enough if a forked process holds it too.
        server.communicate(b"\n", timeout=_SHUTDOWN_SECONDS)
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()


def _stop_at_the_first_input(source: BinaryIO) -> None:
    """Or at its end, which comes even if the program is killed outright."""
    os.read(source.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


def _serve(scratch_folders: list[str]) -> None:
    gc.disable()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        threading.Thread(target=_stop_at_the_first_input, args=[take_standard_input()], daemon=True).start()
        from simtell_app.cli.hosting import host_api

        host_api("127.0.0.1", 0, disposable=bool(scratch_folders))
    except ClickException as error:
        sys.exit(" ".join(error.message.split()))
    finally:
        for folder in scratch_folders:
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1:])
