"""Starting and ending child processes in the same way on every system. Quick to import."""

import math
import os
import signal
import subprocess
import sys
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO

_CREATE_SUSPENDED = 0x4
_WAKING_SECONDS = 0.2


def python_command(module: str) -> list[str]:
    """-P keeps the working folder, where a user may have a random.py, off the import path."""
    return [sys.executable, "-P", "-m", module]


def apart(windows_flags: int = 0) -> dict[str, Any]:
    """Options of `Popen` for a child that Ctrl-C does not reach, so that its parent decides when it ends."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | windows_flags}
    return {"start_new_session": True}


def take_standard_input() -> BinaryIO:
    """The input under another descriptor, with the null device left in its place.

    On Windows, a library that is loaded while another thread reads standard input hangs. NumPy's BLAS is one.
    """
    taken = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return taken


class Family(subprocess.Popen[bytes]):
    """A process, started `apart`, that can be killed together with all that it has started."""

    def __init__(self, arguments: Sequence[str], **options: Any) -> None:
        # On Windows it must join the job object before it can start a child outside it.
        super().__init__(arguments, **apart(_CREATE_SUSPENDED), **options)
        if sys.platform == "win32":
            import psutil

            from simtell_workers.windows import JobObject

            self._job = JobObject(self.pid)
            weakref.finalize(self, self._job.release).atexit = False
            psutil.Process(self.pid).resume()

    def wait(self, timeout: float | None = None) -> int:
        """On Windows, Ctrl-C does not end a wait for a process, so that is made of many short ones."""
        if sys.platform == "win32":
            deadline = math.inf if timeout is None else time.monotonic() + timeout
            while (timeout := max(deadline - time.monotonic(), 0)) > _WAKING_SECONDS:
                with suppress(subprocess.TimeoutExpired):
                    return super().wait(_WAKING_SECONDS)
        return super().wait(timeout)

    def kill_all(self) -> None:
        """The group holds those whose parents have gone; the family tree, those that left the group."""
        import psutil

        members = []
        if self.returncode is None:
            with suppress(psutil.Error):
                leader = psutil.Process(self.pid)
                members = [leader, *leader.children(recursive=True)]
        if sys.platform == "win32":
            self._job.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        for member in members:
            with suppress(psutil.Error):
                member.kill()
