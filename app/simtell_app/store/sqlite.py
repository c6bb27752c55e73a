"""SQLite as a database that several processes write to."""

import os
import sqlite3
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event

if sys.platform != "win32":
    import fcntl

_BUSY_SECONDS = 20


def sqlite_engine(url: URL, *, patient: bool, **options: Any) -> Engine:
    """The driver opens no transactions by itself; `Database.write` does."""
    connecting = {"timeout": _BUSY_SECONDS if patient else 0, "isolation_level": None}
    engine = create_engine(url, connect_args=connecting, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


class WriterQueue:
    """Lines writers up. SQLite's own busy handler sleeps and retries, which starves some and delays all."""

    def __init__(self, database: Path, *, patient: bool) -> None:
        self._patient = patient
        self._path = f"{database}-writer"
        self._in_process = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        if not self._in_process.acquire(timeout=_BUSY_SECONDS):
            raise TimeoutError("another writer holds the database")
        try:
            file = os.open(self._path, os.O_RDONLY | os.O_CREAT, 0o666)
            try:
                if sys.platform != "win32":
                    fcntl.flock(file, fcntl.LOCK_EX | (0 if self._patient else fcntl.LOCK_NB))
                yield
            finally:
                os.close(file)
        finally:
            self._in_process.release()
