"""SQLite on old systems and network disks, and Postgres as others set it up."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest
from sqlalchemy import bindparam, exc, literal, select, text

from benchmarks.stack import ROOT, wait_until
from simtell_app.schemas.errors import Invalid
from simtell_app.service import liveness
from simtell_app.store.database import Database, DatabaseAway, UnusableDatabase
from simtell_app.store.migrate import migrate
from simtell_app.store.tables import workers
from tests.neighbours import PgBouncer


def altered(url, *settings):
    with closing(Database(url)) as database, database.read() as connection:
        for setting in settings:
            connection.exec_driver_sql(f"ALTER DATABASE {database.engine.url.database} SET {setting}")
    return url


def opened(url):
    migrate(database := Database(url))
    return closing(database)


@pytest.mark.parametrize("statement", ["SELECT FROM FROM", "SELECT * FROM missing", "SELECT missing()"])
def test_a_fault_in_a_statement_is_no_outage(new_database_url, statement):
    with (
        closing(Database(new_database_url)) as database,
        pytest.raises(exc.DBAPIError),
        database.write() as db,
    ):
        db.exec_driver_sql(statement)


def test_too_many_parameters_or_a_timeout_of_our_own_are_no_outage(postgres):
    too_many = select(literal(1).in_(bindparam("values", [0] * 70_000, expanding=True)))
    with closing(Database(postgres.url("postgres"))) as database:
        with pytest.raises(exc.OperationalError), database.read() as connection:
            connection.execute(too_many)
        with pytest.raises(TimeoutError), database.read():
            raise TimeoutError


def test_no_statement_needs_sqlite_3_35():
    sources = [*ROOT.glob("app/simtell_app/s[et]*/**/*.py"), *ROOT.glob("migrations/**/*.py")]
    assert len(sources) > 20
    assert not [
        file for file in sources if any(word in file.read_text() for word in (".returning(", " RETURNING *"))
    ]


def test_too_old_a_sqlite_is_refused_with_the_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with pytest.raises(UnusableDatabase, match=r"needs 3\.25 or later"):
        Database(f"sqlite:///{tmp_path / 'old.db'}")


@pytest.mark.parametrize(
    ("kind", "journal", "flushing"), [("ext4", "wal", 1), ("nfs4", "delete", 2), ("fuse.sshfs", "delete", 2)]
)
def test_a_network_disk_gets_no_write_ahead_log(tmp_path, monkeypatch, kind, journal, flushing):
    url = f"sqlite:///{tmp_path / 'home.db'}"
    migrate(Database(url))
    mounts = [("/", "nfs"), (tmp_path, "autofs"), (tmp_path, kind), (tmp_path / "home", "cifs")]
    partitions = [SimpleNamespace(mountpoint=str(place), fstype=name) for place, name in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: partitions)
    with opened(url) as database, database.write(durable=False) as connection:
        pragmas = [
            connection.scalar(text(f"PRAGMA {each}")) for each in ("journal_mode", "synchronous", "fullfsync")
        ]
    assert pragmas == [journal, flushing, 1]


def test_only_a_disposable_database_is_never_flushed(tmp_path):
    for disposable, expected in ((False, [2, 1, 2]), (True, [0, 0, 0])):
        with closing(Database(f"sqlite:///{tmp_path / 'any.db'}", disposable=disposable)) as database:
            for durable, flushing in zip((True, False, True), expected, strict=True):
                with database.write(durable=durable) as connection:
                    assert connection.scalar(text("PRAGMA synchronous")) == flushing


def test_a_read_only_postgres_is_an_outage_that_ends_by_itself(postgres):
    url = postgres.new_database()
    with opened(url) as database:
        altered(url, "default_transaction_read_only = on")
        migrate(database)
        with pytest.raises(DatabaseAway, match="read-only"):
            liveness.check_writable(database)
        with closing(Database(postgres.url("postgres"))) as other, other.read() as connection:
            connection.exec_driver_sql(f"ALTER DATABASE {database.engine.url.database} RESET ALL")
        liveness.check_writable(database)


def test_other_defaults_of_postgres_change_nothing(postgres):
    url = altered(
        postgres.new_database(),
        "default_transaction_isolation = 'repeatable read'",
        "extra_float_digits = 0",
        "synchronous_commit = off",
    )
    waiting = text("SELECT count(*) FROM pg_locks WHERE NOT granted")

    def add(connection, amount):
        connection.execute(workers.update().values(seen_at=workers.c.seen_at + amount))

    def add_in_turn():
        with database.write() as connection:
            add(connection, 0.2)

    with opened(url) as database, ThreadPoolExecutor(1) as pool:
        with database.write() as connection:
            connection.execute(workers.insert().values(id="one", seen_at=0))
        with database.write() as connection:
            add(connection, 0.1)
            second = pool.submit(add_in_turn)
            wait_until(lambda: connection.scalar(waiting))
        second.result()
        with database.read() as connection:
            assert connection.scalar(select(workers.c.seen_at)) == 0.1 + 0.2 != 0.3
            assert connection.scalar(text("SHOW synchronous_commit")) == "on"


def test_text_is_kept_or_clearly_refused_whatever_the_encoding(postgres):
    made = "TEMPLATE template0 LOCALE 'C' ENCODING"
    with opened(postgres.new_database(f"{made} SQL_ASCII")) as database:
        liveness.report_alive(database, "Größe ≥ 三")
        with database.read() as connection:
            assert connection.scalar(select(workers.c.id)) == "Größe ≥ 三"
    with opened(postgres.new_database(f"{made} LATIN1")) as database:
        liveness.report_alive(database, "Größe")
        with pytest.raises(Invalid, match="encoding"):
            liveness.report_alive(database, "三")


def test_behind_pgbouncer_nothing_is_prepared_or_left_in_a_session(postgres, tmp_path):
    limit = text("SHOW idle_in_transaction_session_timeout")
    with (
        PgBouncer(tmp_path, postgres) as pooler,
        opened(pooler.in_front_of(postgres.new_database())) as database,
    ):
        with database.write() as first, database.write() as second:
            assert first.scalar(limit) == second.scalar(limit) == "2min"
        for _ in range(20):
            liveness.report_alive(database, "one")
            assert liveness.workers_alive(database) == 1
        with database.read() as connection:
            assert connection.scalar(limit) == "0"
            assert connection.scalar(text("SELECT count(*) FROM pg_prepared_statements")) == 0
