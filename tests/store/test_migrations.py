import gzip
import itertools
import json
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import httpx
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import MetaData, create_engine, func, select, text

from benchmarks.stack import ROOT, Stack, clean_environment
from benchmarks.upgrade import fill_old_database
from simtell_app.store.database import Database, UnusableDatabase
from simtell_app.store.migrate import alembic_config, known_revisions, migrate
from simtell_app.store.tables import metadata
from tests.api.driving import Driver
from tests.store.save_schema_fixture import FOLDER, everything_shown, simulate

SCRIPTS = ScriptDirectory(str(ROOT / "migrations/simtell_migrations"))
REVISIONS = [script.revision for script in SCRIPTS.walk_revisions()]


def test_the_migrations_build_the_tables_that_the_code_uses(new_database_url):
    with closing(Database(new_database_url)) as database:
        with database.write() as connection:
            command.upgrade(alembic_config(connection), "head")
        migrate(database)
        assert known_revisions() == REVISIONS[::-1]
        with database.read() as connection:
            assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_from_a_newer_release_is_refused_untouched(new_database_url):
    def content():
        if database.dialect == "sqlite":
            return Path(database.engine.url.database).read_bytes()
        with database.read() as connection:
            return connection.execute(text("SELECT count(*) FROM information_schema.tables")).all()

    with closing(Database(new_database_url)) as database:
        with database.write() as connection:
            connection.execute(text("CREATE TABLE alembic_version AS SELECT '9999' AS version_num"))
        before = content()
        with pytest.raises(UnusableDatabase, match="newer release"):
            migrate(database)
        assert content() == before


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (file := tmp_path / "notes.txt").write_text("These are my notes. " * 100)
    with pytest.raises(UnusableDatabase, match="not a database"):
        migrate(Database(f"sqlite:///{file}"))
    assert file.read_text() == "These are my notes. " * 100


def copy_to_postgres(file, url, revision):
    source = create_engine(f"sqlite:///{file}")
    saved = MetaData()
    saved.reflect(source, only=lambda name, _: name != "alembic_version")
    with closing(Database(url)) as target, target.write() as writing, source.connect() as reading:
        command.upgrade(alembic_config(writing), revision)
        for table in saved.sorted_tables:
            for row in reading.execute(select(table)).mappings():
                writing.execute(
                    table.insert(), {name: value for name, value in row.items() if value is not None}
                )
            if list(table.primary_key.columns.keys()) == ["number"]:
                sequence = func.pg_get_serial_sequence(table.name, "number")
                writing.execute(select(func.setval(sequence, func.coalesce(func.max(table.c.number), 1))))
    source.dispose()


def holds(new, old):
    """Later releases may add fields."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def unpacked(revision, folder):
    """The saved database, and what it should read as."""
    file = folder / "simtell.db"
    file.write_bytes(gzip.decompress((FOLDER / f"{revision}.db.gz").read_bytes()))
    return file, json.loads(gzip.decompress((FOLDER / f"{revision}.json.gz").read_bytes()))


def check_opens_whole(http, saved):
    shown = everything_shown(http)
    assert [path for path, old in saved["shown"].items() if not holds(shown[path], old)] == []
    for repeat in saved["repeats"]:
        request, first = repeat["request"], repeat["reply"]
        if request["url"] == "/v1/studies" and "Idempotency-Key" not in request["headers"]:
            first = shown[f"/v1/studies/{first['id']}?wait=100"]
        assert holds(http.post(**request).json(), first), request
    assert everything_shown(http) == shown


@pytest.mark.parametrize("revision", REVISIONS[1:])
def test_an_earlier_database_opens_whole_and_its_studies_go_on(new_stack, tmp_path, revision):
    file, saved = unpacked(revision, tmp_path)
    stack = new_stack()
    if stack.postgres:
        copy_to_postgres(file, stack.database_url, revision)
    with stack, httpx.Client(base_url=stack.url, timeout=120) as http:
        check_opens_whole(http, saved)
        running = [
            old for old in saved["shown"].values() if isinstance(old, dict) and old.get("status") == "running"
        ]
        assert len(running) >= 10
        for old in running:
            study = Driver(http, id=old["id"])
            for trial in study.listed("trials", status="running"):
                study.tell({"trial": trial["id"], "outputs": simulate(trial)})
            study.run(simulate, count=20)
            assert study.read()["status"] == "finished", old["name"]
            told = [trial for trial in study.listed("trials") if trial["status"] == "done"]
            of_trials = {result["trial"]: result for result in study.listed("results") if result["trial"]}
            assert [of_trials[trial["id"]]["outputs"] for trial in told] == [
                trial["outputs"] for trial in told
            ]
            # Old and new results at one point are pooled.
            points = [json.dumps(record["point"]) for record in study.listed("points")]
            assert len(set(points)) == len(points)
            first = told[0]
            assert study.tell({"trial": first["id"], "outputs": first["outputs"]})["duplicates"] == 1
        shares = Driver(http, id="shares")
        assert all(round(trial["point"]["a"], 2) == trial["point"]["a"] for trial in shares.listed("trials"))
        assert len(shares.read()["levels"]["a"]) == 101
        assert Driver(http).ask()


def test_a_database_of_this_schema_reads_as_it_was_saved(tmp_path):
    _, saved = unpacked(REVISIONS[0], tmp_path)
    with Stack(tmp_path) as stack, httpx.Client(base_url=stack.url, timeout=120) as http:
        check_opens_whole(http, saved)


KILLED_AT_A_STATEMENT = """
import os, sys
from sqlalchemy import event
from simtell_app.store.database import Database
from simtell_app.store.migrate import migrate

database = Database(sys.argv[1])
@event.listens_for(database.engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if "DROP TABLE old_results" in statement:
        os._exit(9)
migrate(database)
"""


def test_a_kill_in_mid_migration_loses_nothing(new_database_url, tmp_path):
    def content():
        with closing(Database(url)) as database, database.read() as connection:
            tables = MetaData()
            tables.reflect(connection)
            return {
                name: sorted(map(repr, connection.execute(select(table))))
                for name, table in tables.tables.items()
            }

    file, _ = unpacked("0001", tmp_path)
    url = f"sqlite:///{file}" if new_database_url.startswith("sqlite") else new_database_url
    if url == new_database_url:
        copy_to_postgres(file, url, "0001")
    before = content()
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT_A_STATEMENT, url], env=clean_environment(), cwd=ROOT
    )
    assert killed.returncode == 9
    assert content() == before
    migrate(Database(url))
    after = content()
    assert after["alembic_version"] != before["alembic_version"]
    for table in ("studies", "trials", "results", "points", "imports"):
        assert len(after[table]) == len(before[table]) > 0


def test_an_upgrade_holds_few_of_the_raw_outputs_at_a_time(tmp_path):
    fill_old_database(url := f"sqlite:///{tmp_path / 'simtell.db'}", count=60, replications=100_000)
    tracemalloc.start()
    try:
        migrate(Database(url))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    with closing(Database(url)) as database, database.read() as connection:
        assert 2 * peak < connection.scalar(text("SELECT sum(length(outputs)) FROM results")) == 48_000_000


def test_an_upgrade_goes_page_by_page_and_reports_its_progress(new_database_url, monkeypatch, caplog):
    fill_old_database(new_database_url, count=10_001)
    with monkeypatch.context() as patched:
        # Ten seconds pass between any two readings of the migration's clock.
        patched.setitem(sys.modules, "time", Mock(wraps=time, monotonic=itertools.count(step=10).__next__))
        migrate(Database(new_database_url))
    reports = [message for message in caplog.messages if message.startswith("Upgrading")]
    assert len(reports) == 9 and "5,000 of 30,003 rows (17%)" in reports[0] and "(100%)" in reports[-1]
    with closing(Database(new_database_url)) as database, database.read() as connection:
        rows = connection.execute(text("SELECT trial, point FROM results ORDER BY number")).all()
    assert [(trial, json.loads(point)) for trial, point in rows] == [
        (number, [(10 + number // 1000) / 10, (10 + number % 1000) / 10]) for number in range(10_001)
    ]
