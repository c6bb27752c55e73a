"""The name under which a process holds a lease, by which its machine can find it again."""

import os
import socket
from typing import NamedTuple, Self

import psutil


def _start_time(process: psutil.Process) -> int:
    """Counted from boot, so that setting the clock does not change it."""
    return round(100 * (process.create_time() - psutil.boot_time()))


def this_machine() -> str:
    """Containers may share a host name, and yet not see one another's processes."""
    try:
        return f"{socket.gethostname()}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return socket.gethostname()


class Holder(NamedTuple):
    """`started` tells the process from a later one with its id."""

    machine: str
    pid: int
    started: int

    @classmethod
    def this_process(cls) -> Self:
        return cls(this_machine(), os.getpid(), _start_time(psutil.Process()))

    @classmethod
    def parse(cls, text: str) -> Self:
        machine, pid, started = text.rsplit(" ", 2)
        return cls(machine, int(pid), int(started))

    def __str__(self) -> str:
        return f"{self.machine} {self.pid} {self.started}"

    def process(self) -> psutil.Process | None:
        """On this machine. None if it has ended."""
        try:
            process = psutil.Process(self.pid)
            is_same = abs(_start_time(process) - self.started) <= 100
            return process if is_same and process.status() != psutil.STATUS_ZOMBIE else None
        except psutil.NoSuchProcess:
            return None
