"""The database of a service that runs only while it is called."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import ValidationError
from sqlalchemy import URL

from simtell._errors import Unavailable
from simtell_app.settings import Settings
from simtell_app.store.database import Database, DatabaseAway, UnusableDatabase
from simtell_app.store.tables import metadata


@contextmanager
def machine_database() -> Iterator[Database]:
    """The one that `simtell serve` and the commands use."""
    from simtell_app.store.migrate import migrate

    try:
        database = Database(Settings().database_url)
        migrate(database)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        raise Unavailable(
            f"A SIMTELL_ setting is wrong: {' '.join([*map(str, error['loc']), error['msg']])}"
        ) from None
    except UnusableDatabase as error:
        raise Unavailable(str(error)) from None
    except DatabaseAway as outage:
        raise Unavailable(f"The database cannot be opened: {outage.cause}") from None
    with closing(database):
        yield database


class ScratchDatabase:
    """A temporary file while it is open, and bytes in memory in between, so that nothing is left to clean up."""

    def __init__(self) -> None:
        self._content: bytes | None = None

    @contextmanager
    def opened(self) -> Iterator[Database]:
        with TemporaryDirectory(prefix="simtell-", ignore_cleanup_errors=True) as folder:
            file = Path(folder, "scratch.db")
            file.write_bytes(self._content or b"")
            database = Database(URL.create("sqlite", database=str(file)), disposable=True)
            if self._content is None:
                _create_tables(database)
            try:
                yield database
            finally:
                database.close()
                with closing(sqlite3.connect(file)) as connection:
                    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._content = file.read_bytes()


def _create_tables(database: Database) -> None:
    """It will never be upgraded, so it can do without Alembic, which is slow to import."""
    with database.read() as connection:
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with database.write(durable=False) as connection:
        metadata.create_all(connection)
