"""Connections and transactions, on SQLite or Postgres."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import URL, Connection, Table, exc, make_url

from simtell_app.schemas.errors import Invalid, Unavailable
from simtell_app.store import postgres, sqlite
from simtell_app.store.driver import run_on_driver

if TYPE_CHECKING:
    from sqlalchemy.dialects.postgresql import Insert as PostgresInsert
    from sqlalchemy.dialects.sqlite import Insert as SqliteInsert

Value = TypeVar("Value")

_ENGINE_OPTIONS: dict[str, Any] = {
    "pool_size": 10,
    "max_overflow": 0,
    "pool_timeout": 20,
    "pool_use_lifo": True,
    "hide_parameters": True,
    "json_serializer": partial(json.dumps, allow_nan=False, separators=(",", ":")),
}
# It leaves room for a statement's other parameters.
_CHUNK = min(5_000, sqlite.MOST_PARAMETERS - 50)


class UnusableDatabase(Exception):
    """A fault of set-up, which waiting will not cure."""


class DatabaseAway(Unavailable):
    """`cause` is for the operator, and the message for the user."""

    def __init__(self, cause: BaseException) -> None:
        cause = getattr(cause, "orig", None) or cause
        trouble = "is read-only" if postgres.state_of(cause) == postgres.READ_ONLY else "cannot be reached"
        super().__init__(f"The database {trouble} just now. Send the same request again shortly.")
        self.cause = str(cause).strip()


class Database:
    """On SQLite, one that is not `patient` raises `DatabaseAway` where it would wait for another writer.

    One that is `disposable` is deleted after use, so SQLite need never flush it to disk.
    """

    def __init__(self, url: str | URL, *, patient: bool = True, disposable: bool = False) -> None:
        try:
            parsed = make_url(url)
        except (exc.ArgumentError, ValueError):
            parsed = URL.create("unknown")
        self.disposable = disposable
        self.is_on_network = False
        self._writers: sqlite.WriterQueue | None = None
        if parsed.get_backend_name() in ("postgresql", "postgres"):
            self._open_postgres(parsed)
        elif parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
            self._open_sqlite(parsed, patient)
        else:
            raise UnusableDatabase(
                "SIMTELL_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME."
            )

    def _open_postgres(self, url: URL) -> None:
        try:
            self.engine = postgres.postgres_engine(url, **_ENGINE_OPTIONS)
        except ImportError:
            raise UnusableDatabase(
                "Postgres needs its driver: install Simtell with the extra [postgres]."
            ) from None

    def _open_sqlite(self, url: URL, patient: bool) -> None:
        if sqlite3.sqlite_version_info < sqlite.OLDEST_VERSION:
            raise UnusableDatabase(
                f"This Python has SQLite {sqlite3.sqlite_version}, and Simtell needs "
                f"{'.'.join(map(str, sqlite.OLDEST_VERSION))} or later. Use a Python from conda or uv, "
                "which brings its own, or set SIMTELL_DATABASE_URL to a Postgres database."
            )
        path = Path(url.database or "").expanduser().resolve()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UnusableDatabase(f"The database's folder cannot be made: {error}") from None
        self.is_on_network = sqlite.is_on_network(path)
        self.engine = sqlite.sqlite_engine(url.set(database=str(path)), patient=patient, **_ENGINE_OPTIONS)
        self._writers = sqlite.WriterQueue(path, patient=patient, across_processes=not self.is_on_network)

    @property
    def dialect(self) -> str:
        return self.engine.dialect.name

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Outside any transaction: each statement sees what was committed before it."""
        with self._outages_reported(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction. On SQLite, one that is not `durable` survives a crash, but perhaps not a power cut."""
        with self._outages_reported(), self.writers_turn(), self.engine.begin() as connection:
            if self._writers is None:
                run_on_driver(connection, postgres.beginning(connection))
            else:
                # Without a write-ahead log, a power cut can spoil a database that was flushed less than fully.
                flushing = "FULL" if durable or self.is_on_network else "NORMAL"
                if connection.info.get("flushing") != flushing:
                    run_on_driver(
                        connection, f"PRAGMA synchronous = {'OFF' if self.disposable else flushing}"
                    )
                    connection.info["flushing"] = flushing
                # A transaction that reads first and writes later would fail, not wait, if another wrote between.
                run_on_driver(connection, "BEGIN IMMEDIATE")
            yield connection

    def writers_turn(self) -> AbstractContextManager[None]:
        return nullcontext() if self._writers is None else self._writers.turn()

    def close(self) -> None:
        """Close the idle connections. The database can still be used."""
        self.engine.dispose()

    @contextmanager
    def _outages_reported(self) -> Iterator[None]:
        """Only what may pass by itself is an outage. A fault in a statement must not be retried for ever."""
        try:
            yield
        except (exc.TimeoutError, sqlite.WriterBusy) as error:
            raise DatabaseAway(error) from error
        except exc.DBAPIError as error:
            if (postgres if self._writers is None else sqlite).is_outage(error):
                raise DatabaseAway(error) from error
            if postgres.state_of(error.orig) == postgres.UNTRANSLATABLE:
                raise Invalid(
                    "", "The text has a character that this database's encoding lacks. UTF8 has them all."
                ) from error
            raise


def upsert(connection: Connection, table: Table) -> PostgresInsert | SqliteInsert:
    """An insert that takes `on_conflict_do_update` or `on_conflict_do_nothing`."""
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)


def in_chunks(values: Sequence[Value], size: int = _CHUNK) -> Iterator[Sequence[Value]]:
    """Both databases limit the parameters of one statement."""
    for start in range(0, len(values), size):
        yield values[start : start + size]
