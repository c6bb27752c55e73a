"""SQLite as a database that several processes write to."""

import os
import sqlite3
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import URL, Engine, create_engine, event, exc

if sys.platform != "win32":
    import fcntl

# Window functions came with this release. Nothing newer is used, such as RETURNING.
OLDEST_VERSION = (3, 25)
MOST_PARAMETERS = 32_766 if sqlite3.sqlite_version_info >= (3, 32) else 999

_BUSY_SECONDS = 20
_PASSING = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
)
_NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "afpfs", "webdav", "sshfs", "9p", "vboxsf"),
    *("lustre", "gpfs", "beegfs", "ceph", "glusterfs", "panfs", "wekafs"),
)


class WriterBusy(Exception):
    """Another writer holds the database."""


def is_on_network(path: Path) -> bool:
    """`path` is resolved, which on Windows turns a mapped drive into its share."""
    if sys.platform == "win32":
        return path.drive.startswith("\\\\") and not path.drive.endswith(":")
    try:
        mounts = [each for each in psutil.disk_partitions(all=True) if path.is_relative_to(each.mountpoint)]
    except OSError:
        return False
    # Of two mounts in one place, such as the automounter's and what it mounted, the later is seen.
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype.removeprefix("fuse.").startswith(_NETWORK_FILE_SYSTEMS)


def sqlite_engine(url: URL, *, patient: bool, **options: Any) -> Engine:
    """The driver opens no transactions by itself; `Database.write` does."""
    connecting = {"timeout": _BUSY_SECONDS if patient else 0, "isolation_level": None}
    engine = create_engine(url, connect_args=connecting, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        # On macOS a plain fsync leaves the data in the drive's cache. Elsewhere this has no effect.
        connection.execute("PRAGMA fullfsync = ON")

    return engine


def is_outage(error: exc.DBAPIError) -> bool:
    """The driver also calls a statement that it cannot parse an operational error, so the code decides."""
    return getattr(error.orig, "sqlite_errorcode", 0) & 0xFF in _PASSING


class WriterQueue:
    """Lines writers up. SQLite's own busy handler sleeps and retries, which starves some and delays all.

    Windows has no `flock`, and a network file system may have none. There that handler orders the processes.
    """

    def __init__(self, database: Path, *, patient: bool, across_processes: bool) -> None:
        self._patient = patient
        self._path = f"{database}-writer" if across_processes else None
        self._in_process = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        if not self._in_process.acquire(timeout=_BUSY_SECONDS):
            raise WriterBusy("another writer holds the database")
        file = None
        try:
            if sys.platform != "win32" and self._path is not None:
                try:
                    file = os.open(self._path, os.O_RDONLY | os.O_CREAT, 0o666)
                    fcntl.flock(file, fcntl.LOCK_EX | (0 if self._patient else fcntl.LOCK_NB))
                except BlockingIOError:
                    raise WriterBusy("another writer holds the database") from None
            yield
        finally:
            if file is not None:
                os.close(file)
            self._in_process.release()
