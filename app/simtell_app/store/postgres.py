"""Postgres as someone else may have set it up: with other defaults, behind a pooler, or in a failover."""

import time
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc
from sqlalchemy.engine import ExceptionContext

READ_ONLY, UNTRANSLATABLE = "25006", "22P05"
# By SQLSTATE: the connection, a deadlock, resources, an operator's act or a time-out, the system, a lock.
_PASSING = ("08", "40", "53", "57", "58", "55P03", "25P03", "25P04", READ_ONLY)

_DEFAULTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "keepalives_idle": "10"}
_TRUSTED_SECONDS = 0.05
# A frozen process must not keep a study locked.
_IDLE_LIMIT = "idle_in_transaction_session_timeout = '120s'"


def postgres_engine(url: URL, **options: Any) -> Engine:
    """The driver opens no transactions by itself, which saves a read two round trips; see `beginning`."""
    # Without an encoding, the driver would give bytes for the text of an SQL_ASCII database.
    query = {**_DEFAULTS, **url.query, "client_encoding": "utf8"}
    engine = create_engine(
        url.set(drivername="postgresql+psycopg", query=query), isolation_level="AUTOCOMMIT", **options
    )

    @event.listens_for(engine, "do_connect")
    def connect(dialect: Any, record: Any, arguments: Any, keywords: Any) -> Any:
        connection = dialect.loaded_dbapi.connect(*arguments, **keywords, autocommit=True)
        record.info["begin"] = _set_up(connection)
        return connection

    @event.listens_for(engine, "handle_error")
    def reconnect_if_read_only(context: ExceptionContext) -> None:
        # After a failover the same address leads to the new primary, but only for a new connection.
        context.is_disconnect |= state_of(context.original_exception) == READ_ONLY

    @event.listens_for(engine, "checkin")
    def note_use(_: Any, record: Any) -> None:
        record.info["used_at"] = time.monotonic()

    @event.listens_for(engine, "checkout")
    def replace_if_dead(connection: Any, record: Any, _: Any) -> None:
        # As `pool_pre_ping`, but without a round trip for a connection that has only just worked.
        if time.monotonic() - record.info.get("used_at", time.monotonic()) > _TRUSTED_SECONDS:
            try:
                connection.execute("SELECT 1")
            except engine.dialect.loaded_dbapi.Error as error:
                raise exc.InvalidatePoolError from error

    return engine


def _set_up(connection: Any) -> str:
    """Gives the statements that begin a transaction on this connection."""
    # Row locks order the writers. A stricter level would refuse those that had to wait.
    begin = ["BEGIN ISOLATION LEVEL READ COMMITTED"]
    pid, flushing = connection.execute(
        "SELECT pg_backend_pid(), current_setting('synchronous_commit')"
    ).fetchone()
    settings = [_IDLE_LIMIT, *(["synchronous_commit = on"] if flushing == "off" else [])]
    if pid == connection.info.backend_pid:
        # With fewer digits, doubles would come back rounded.
        connection.execute("; ".join(f"SET {each}" for each in [*settings, "extra_float_digits = 3"]))
    else:
        # A pooler such as PgBouncer makes up the id, and may give each transaction another session.
        connection.prepare_threshold = None
        begin += [f"SET LOCAL {each}" for each in settings]
    return "; ".join(begin)


def beginning(connection: Connection) -> str:
    """The statements that open a transaction."""
    return str(connection.info["begin"])


def state_of(error: BaseException | None) -> str | None:
    return getattr(error, "sqlstate", None)


def is_outage(error: exc.DBAPIError) -> bool:
    """The driver also calls it operational if a statement is too large, so the kind of error is not enough."""
    if state := state_of(error.orig):
        return state.startswith(_PASSING) or error.connection_invalidated
    could_not_connect = isinstance(error, exc.OperationalError) and error.statement is None
    return could_not_connect or error.connection_invalidated
