"""Connections and transactions, on SQLite or Postgres."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite

from simtell_app.schemas.errors import Unavailable
from simtell_app.store.sqlite import WriterQueue, sqlite_engine

Value = TypeVar("Value")

_ENGINE_OPTIONS: dict[str, Any] = {
    "pool_size": 10,
    "max_overflow": 0,
    "pool_timeout": 20,
    "pool_use_lifo": True,
    "hide_parameters": True,
    "json_serializer": partial(json.dumps, allow_nan=False, separators=(",", ":")),
}
_TRUSTED_SECONDS = 0.05
_POSTGRES_DEFAULTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "keepalives_idle": "10"}


class UnusableDatabase(Exception):
    """A fault of set-up, which waiting will not cure."""


class DatabaseAway(Unavailable):
    """`cause` is for the operator, and the message for the user."""

    def __init__(self, cause: BaseException) -> None:
        super().__init__("The database cannot be reached just now. Send the same request again shortly.")
        self.cause = str(getattr(cause, "orig", None) or cause).strip()


def _postgres_engine(url: URL) -> Engine:
    url = url.set(drivername="postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
    try:
        engine = create_engine(url, **_ENGINE_OPTIONS)
    except ImportError:
        raise UnusableDatabase(
            "Postgres needs its driver: install Simtell with the extra [postgres]."
        ) from None

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A frozen process must not keep a study locked.
        connection.execute("SET idle_in_transaction_session_timeout = '120s'")
        connection.commit()

    @event.listens_for(engine, "checkin")
    def note_use(_: Any, record: Any) -> None:
        record.info["used_at"] = time.monotonic()

    @event.listens_for(engine, "checkout")
    def replace_if_dead(connection: Any, record: Any, _: Any) -> None:
        # As `pool_pre_ping`, but without a round trip for a connection that has only just worked.
        if time.monotonic() - record.info.get("used_at", time.monotonic()) > _TRUSTED_SECONDS:
            try:
                engine.dialect.do_ping(connection)
            except engine.dialect.loaded_dbapi.Error as error:
                raise exc.InvalidatePoolError from error

    return engine


class Database:
    """On SQLite, one that is not `patient` raises `DatabaseAway` where it would wait for another writer."""

    def __init__(self, url: str, *, patient: bool = True) -> None:
        try:
            parsed = make_url(url)
        except (exc.ArgumentError, ValueError):
            parsed = URL.create("unknown")
        self._writers: WriterQueue | None = None
        if parsed.get_backend_name() in ("postgresql", "postgres"):
            self.engine = _postgres_engine(parsed)
        elif parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
            path = Path(parsed.database or "").expanduser().resolve()
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise UnusableDatabase(f"The database's folder cannot be made: {error}") from None
            self.engine = sqlite_engine(parsed.set(database=str(path)), patient=patient, **_ENGINE_OPTIONS)
            self._writers = WriterQueue(path, patient=patient)
        else:
            raise UnusableDatabase(
                "SIMTELL_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME."
            )

    @property
    def dialect(self) -> str:
        return self.engine.dialect.name

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what was committed before it."""
        with _outages_reported(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction. On SQLite, one that is not `durable` survives a crash, but perhaps not a power cut."""
        with _outages_reported(), self.writers_turn(), self.engine.begin() as connection:
            if self._writers is not None:
                # A transaction that reads first and writes later would fail, not wait, if another wrote between.
                driver: Any = connection.connection.driver_connection
                driver.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def writers_turn(self) -> AbstractContextManager[None]:
        return nullcontext() if self._writers is None else self._writers.turn()

    def close(self) -> None:
        """Close the idle connections. The database can still be used."""
        self.engine.dispose()


@contextmanager
def _outages_reported() -> Iterator[None]:
    try:
        yield
    except (
        exc.OperationalError,
        exc.InterfaceError,
        exc.TimeoutError,
        TimeoutError,
        BlockingIOError,
    ) as error:
        raise DatabaseAway(error) from error
    except exc.DBAPIError as error:
        if error.connection_invalidated:
            raise DatabaseAway(error) from error
        raise


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An insert that takes `on_conflict_do_update` or `on_conflict_do_nothing`."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def in_chunks(values: Sequence[Value], size: int = 5_000) -> Iterator[Sequence[Value]]:
    """Both databases limit the parameters of one statement."""
    for start in range(0, len(values), size):
        yield values[start : start + size]
