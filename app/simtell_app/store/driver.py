"""Running SQL on the driver's own cursor, with the errors that SQLAlchemy would raise."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, exc

from simtell_app.store.postgres import READ_ONLY, state_of


def run_on_driver(
    connection: Connection, sql: str, parameters: Sequence[Any] = (), *, fetch: bool = False
) -> tuple[Sequence[Any], int]:
    """Once for each set of `parameters`, or without any. Gives the rows fetched, and the number changed."""
    dialect, driver = connection.dialect, connection.connection
    try:
        cursor = driver.cursor()
        if len(parameters) > 1:
            cursor.executemany(sql, parameters)
        else:
            cursor.execute(sql, *parameters)
        outcome = cursor.fetchall() if fetch else (), cursor.rowcount
        cursor.close()
    except dialect.loaded_dbapi.Error as error:
        is_lost = dialect.is_disconnect(error, driver, None) or state_of(error) == READ_ONLY
        if is_lost:
            connection.invalidate(error)
        raise exc.DBAPIError.instance(
            sql, None, error, dialect.loaded_dbapi.Error, connection_invalidated=is_lost, dialect=dialect
        ) from error
    return outcome
