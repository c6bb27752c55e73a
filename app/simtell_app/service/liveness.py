"""Which workers are alive."""

from sqlalchemy import Connection, false, func, select

from simtell_app.store.clock import NOW
from simtell_app.store.database import Database, upsert
from simtell_app.store.tables import workers

REPORT_SECONDS = 1.5
_SILENT_SECONDS = 6

NO_WORKER = (
    "No worker is alive, so nothing can be computed. With Redis, start one with `simtell worker`. "
    "Otherwise the server's log says why its job processes fail."
)

# A report from the future was made before the clock was set back.
_COUNT = select(func.count()).where(workers.c.seen_at.between(NOW - _SILENT_SECONDS, NOW + _SILENT_SECONDS))


def count_workers(connection: Connection) -> int:
    return connection.execute(_COUNT).scalar_one()


def workers_alive(database: Database) -> int:
    with database.read() as connection:
        return count_workers(connection)


def check_writable(database: Database) -> None:
    """A Postgres standby answers every read, so only a write shows that tells would be refused."""
    if database.dialect != "sqlite":
        with database.write() as connection:
            connection.execute(workers.delete().where(false()))


def report_alive(database: Database, worker: str) -> None:
    with database.write(durable=False) as connection:
        statement = upsert(connection, workers).values(id=worker, seen_at=NOW)
        connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_={"seen_at": NOW}))


def report_gone(database: Database, worker: str) -> None:
    with database.write(durable=False) as connection:
        connection.execute(workers.delete().where(workers.c.id == worker))
