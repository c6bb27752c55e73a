"""Another writer holds SQLite's lock, or Postgres drops the server's connections."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import httpx
import pytest
from sqlalchemy import text

from simtell_app.store.database import Database, DatabaseAway
from tests.api.driving import Driver, ok


def test_a_tell_waits_for_another_program_s_lock_and_the_server_still_answers(embedded):
    with (
        httpx.Client(base_url=embedded.url, timeout=120) as http,
        closing(sqlite3.connect(embedded.folder / "simtell.db", isolation_level=None, timeout=60)) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        study = Driver(http)
        other.execute("BEGIN IMMEDIATE")
        telling = pool.submit(study.tell, {"point": {"x": 1, "y": 1}, "outputs": [1.0, 2.0]})
        for _ in range(5):
            assert not wait([telling], 0.1).done
            ok(http.get("/health"))
        other.rollback()
        assert telling.result() == {"accepted": 1, "duplicates": 0}
        assert study.read()["replications_used"] == 2


def test_an_impatient_writer_gives_way_and_can_try_again(tmp_path):
    url = f"sqlite:///{tmp_path / 'busy.db'}"
    first, second = Database(url), Database(url, patient=False)
    with first.write(), pytest.raises(DatabaseAway), second.write():
        pass
    with second.write() as connection:
        assert connection.scalar(text("SELECT 1")) == 1


def test_a_connection_that_died_while_idle_is_replaced_unnoticed(postgres):
    url = postgres.new_database()
    database, administrator = Database(url), Database(url)
    own_id = text("SELECT pg_backend_pid()")
    with database.read() as connection:
        backend = connection.scalar(own_id)
    with administrator.read() as connection:
        assert connection.scalar(text("SELECT pg_terminate_backend(:id, 60000)"), {"id": backend})
    time.sleep(0.1)
    with database.write() as connection:
        assert connection.scalar(own_id) != backend
    database.close()
    administrator.close()
