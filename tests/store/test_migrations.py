import gzip
import json
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import MetaData, create_engine, func, select, text

from benchmarks.stack import ROOT
from simtell_app.store.database import Database, UnusableDatabase
from simtell_app.store.migrate import alembic_config, migrate
from simtell_app.store.tables import metadata
from tests.api.driving import Driver
from tests.store.save_schema_fixture import FOLDER, everything_shown, simulate

SCRIPTS = ScriptDirectory(str(ROOT / "migrations/simtell_migrations"))
REVISIONS = [script.revision for script in SCRIPTS.walk_revisions()]


def test_the_migrations_build_the_tables_that_the_code_uses(new_database_url):
    with closing(Database(new_database_url)) as database:
        migrate(database)
        migrate(database)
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


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_saved_database_opens_whole_and_its_studies_go_on(new_stack, tmp_path, revision):
    file = tmp_path / "simtell.db"
    file.write_bytes(gzip.decompress((FOLDER / f"{revision}.db.gz").read_bytes()))
    expected = json.loads(gzip.decompress((FOLDER / f"{revision}.json.gz").read_bytes()))
    stack = new_stack()
    if stack.postgres:
        copy_to_postgres(file, stack.database_url, revision)
    with stack, httpx.Client(base_url=stack.url, timeout=120) as http:
        shown = everything_shown(http)
        assert [path for path in expected if not holds(shown[path], expected[path])] == []
        running = [study for study in expected.values() if study.get("status") == "running"]
        assert len(running) >= 8
        for saved in running:
            study = Driver(http, id=saved["id"])
            for trial in study.listed("trials", status="running"):
                study.tell({"trial": trial["id"], "outputs": simulate(trial)})
            study.run(simulate, count=20)
            assert study.read()["status"] == "finished", saved["name"]
        assert Driver(http).ask()
