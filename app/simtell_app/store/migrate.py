"""Bringing a database up to this release's schema. Alembic is slow to load, so only an upgrade loads it."""

from __future__ import annotations

from importlib.resources import files
from typing import TYPE_CHECKING

import structlog
from sqlalchemy import Column, Connection, MetaData, String, Table, exc, func, inspect, select

from simtell_app.store import postgres
from simtell_app.store.database import Database, UnusableDatabase
from simtell_app.store.tables import metadata

if TYPE_CHECKING:
    from alembic.config import Config

log = structlog.get_logger()

_ADVISORY_LOCK = int.from_bytes(b"simtell")
_VERSION = Table("alembic_version", MetaData(), Column("version_num", String(32), primary_key=True))


def alembic_config(connection: Connection) -> Config:
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "simtell_migrations:.")
    return config


def known_revisions() -> list[str]:
    """Oldest first. A migration's file is named after its revision."""
    names = (file.name for file in files("simtell_migrations.versions").iterdir())
    return sorted(name.partition("_")[0] for name in names if name[0].isdigit())


def _stored_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(_VERSION.name):
        return None
    stored = connection.scalars(select(_VERSION)).all()
    for revision in stored:
        if revision not in known_revisions():
            raise UnusableDatabase(
                f"The database has schema {revision!r}, from a newer release of Simtell or from another program. "
                "It was not changed. Upgrade Simtell, or set SIMTELL_DATABASE_URL to another database."
            )
    return max(stored, default=None)


def migrate(database: Database) -> None:
    """All or nothing, and safe when several processes start at once."""
    try:
        with database.writers_turn(), database.read() as connection:
            if database.dialect == "sqlite":
                _begin_on_sqlite(database, connection)
            else:
                connection.exec_driver_sql(postgres.beginning(connection))
                # An upgrade may take longer than the database allows its usual statements.
                connection.exec_driver_sql("SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0")
                connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
            _upgrade(connection)
            connection.commit()
    except (exc.DatabaseError, OSError) as error:
        raise UnusableDatabase(f"The database cannot be used: {getattr(error, 'orig', error)}") from None
    finally:
        database.close()


def _begin_on_sqlite(database: Database, connection: Connection) -> None:
    # A database that is not ours is refused before anything in it changes.
    _stored_revision(connection)
    if database.disposable:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
    # A write-ahead log is indexed in shared memory, which other machines cannot see.
    connection.exec_driver_sql(f"PRAGMA journal_mode = {'DELETE' if database.is_on_network else 'WAL'}")
    if database.is_on_network:
        log.warning(
            "the database is on a network file system",
            advice="It is slower there, and only as safe as that system's locks. Prefer a local disk or Postgres.",
        )
    # A migration that rebuilds a table would otherwise delete the rows that refer to it.
    connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
    connection.exec_driver_sql("BEGIN IMMEDIATE")


def _upgrade(connection: Connection) -> None:
    stored, latest = _stored_revision(connection), known_revisions()[-1]
    if stored is None:
        metadata.create_all(connection, checkfirst=False)
        _VERSION.create(connection, checkfirst=True)
        connection.execute(_VERSION.insert().values(version_num=latest))
    elif stored != latest:
        from alembic import command

        command.upgrade(alembic_config(connection), "head")
