"""The name under which a process holds a lease, by which its machine can find it again."""

import os
import secrets
import socket
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import psutil


@cache
def this_machine() -> str:
    """A name for the processes that this one can see. Containers and cloned machines may share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return socket.gethostname()


class Holder(NamedTuple):
    """`nonce` tells the process from a later one with its id. Its start time would move with the clock."""

    machine: str
    pid: int
    nonce: int

    @classmethod
    def of(cls, pid: int) -> Self:
        return cls(this_machine(), pid, secrets.randbits(48))

    @classmethod
    def this_process(cls) -> Self:
        return cls.of(os.getpid())

    @classmethod
    def parse(cls, text: str) -> Self:
        machine, pid, nonce = text.rsplit(" ", 2)
        return cls(machine, int(pid), int(nonce))

    def __str__(self) -> str:
        return f"{self.machine} {self.pid} {self.nonce}"

    def has_ended(self) -> bool:
        """For certain. If it is elsewhere, or its id has been used again, its lease runs out instead."""
        try:
            return (
                self.machine == this_machine() and psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
            )
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)
