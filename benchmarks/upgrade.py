"""Upgrading a large database of the first release: `python -m benchmarks.upgrade [--results N]`."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from alembic import command
from sqlalchemy import text

from benchmarks.stack import Postgres, clean_environment
from simtell_app.store.database import Database
from simtell_app.store.migrate import alembic_config

_AXIS = {"type": "float", "low": 1, "high": 100.9, "step": 0.1, "levels": None, "log": False}
_DEFINITION = {
    "parameters": [{"name": name, **_AXIS} for name in "ab"],
    "goal": {"kind": "minimize", "tolerance": 1},
}
_STUDY = """INSERT INTO studies (number, id, created_at, updated_at, status, next_trial, next_result, next_point,
    definition, created_with, findings, state) VALUES (1, 'old', 0, 0, 'paused', :count, :count, :count,
    :definition, '{}', '{}', '{}')"""
_NUMBERS = "WITH RECURSIVE numbers(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM numbers WHERE i + 1 < :count)"
_ROWS = {
    "trials (study, number, codes, id, status, replications, seed, result)": "'t' || i, 'done', :n, i, i",
    "results (study, number, codes, told_at, n, mean, variance, outputs)": "0, :n, 0, 0, :outputs",
    "points (study, number, codes, key, n)": "'p' || i, :n",
}
_UPGRADE = """
import resource, sys
from simtell_app.logs import configure_logs
from simtell_app.store.database import Database
from simtell_app.store.migrate import migrate

configure_logs("info")
migrate(Database(sys.argv[1]))
usage = resource.getrusage(resource.RUSAGE_SELF)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def fill_old_database(url: str, count: int, replications: int = 10) -> None:
    """Schema 0001, with so many results. Each has a trial and a point of its own, which is the most to rewrite."""
    given = {"count": count, "n": replications, "outputs": bytes(8 * replications)}
    with closing(Database(url)) as database, database.write() as connection:
        command.upgrade(alembic_config(connection), "0001")
        connection.execute(text(_STUDY), {"count": count, "definition": json.dumps(_DEFINITION)})
        codes = "'[' || (i / 1000) || '.0,' || (i % 1000) || '.0]'"
        codes = codes if database.dialect == "sqlite" else f"CAST({codes} AS JSON)"
        for table, rest in _ROWS.items():
            connection.execute(
                text(f"{_NUMBERS} INSERT INTO {table} SELECT 1, i, {codes}, {rest} FROM numbers"), given
            )


def measure(name: str, url: str, count: int) -> None:
    fill_old_database(url, count)
    started = time.perf_counter()
    ran = subprocess.run(
        [sys.executable, "-c", _UPGRADE, url], env=clean_environment(), capture_output=True, text=True
    )
    seconds = time.perf_counter() - started
    assert ran.returncode == 0, ran.stderr
    with closing(Database(url)) as database, database.read() as connection:
        assert connection.scalar(text("SELECT count(*) FROM results WHERE trial = number")) == count
    cpu, megabytes = map(float, ran.stdout.split())
    reports = ran.stderr.count("Upgrading the database")
    print(f"| {name} | {count:,} | {seconds:.0f} | {cpu:.0f} | {megabytes:.0f} | {reports} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--results", type=int, nargs="+", default=[100_000, 1_000_000], help="up to 1,000,000"
    )
    counts = parser.parse_args().results
    print("| Database | Results | Seconds | CPU seconds | Peak MB | Progress reports |")
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            measure("SQLite", f"sqlite:///{Path(folder) / 'simtell.db'}", count)
    postgres = Postgres()
    try:
        postgres.start()
        for count in counts:
            measure("Postgres", postgres.new_database(), count)
    finally:
        postgres.remove()


if __name__ == "__main__":
    main()
