"""Bringing a database up to this release's schema."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, func, select

from simtell_app.store.database import Database, UnusableDatabase

_ADVISORY_LOCK = int.from_bytes(b"simtell")


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "simtell_migrations:.")
    return config


def _refuse_unknown_schema(connection: Connection) -> None:
    known = {
        script.revision for script in ScriptDirectory.from_config(alembic_config(connection)).walk_revisions()
    }
    for revision in MigrationContext.configure(connection).get_current_heads():
        if revision not in known:
            raise UnusableDatabase(
                f"The database has schema {revision!r}, from a newer release of Simtell or from another program. "
                "It was not changed. Upgrade Simtell, or set SIMTELL_DATABASE_URL to another database."
            )


def migrate(database: Database) -> None:
    """All or nothing, and safe when several processes start at once."""
    try:
        with database.writers_turn(), database.read() as connection:
            _migrate(connection)
    except (exc.DatabaseError, OSError) as error:
        raise UnusableDatabase(f"The database cannot be used: {getattr(error, 'orig', error)}") from None
    finally:
        database.close()


def _migrate(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        _refuse_unknown_schema(connection)
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        # A migration that rebuilds a table would otherwise delete the rows that refer to it.
        connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
        _refuse_unknown_schema(connection)
    command.upgrade(alembic_config(connection), "head")
    connection.commit()
