from contextlib import closing

import pytest
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    bindparam,
    exc,
    func,
    select,
)

from simtell_app.store.database import Database, DatabaseAway
from simtell_app.store.prepared import Lookup, Prepared

SAMPLES = Table(
    "samples",
    MetaData(),
    Column("number", Integer, primary_key=True),
    Column("time", Double),
    Column("state", JSON(none_as_null=True)),
    Column("flag", Boolean),
    Column("outputs", LargeBinary),
)
ROWS = [
    (1, 1 / 3, {"a": ["%s", "?"]}, True, b"\0\xff"),
    (2, 5.0, [], False, b""),
    (3, None, None, None, None),
]


def test_a_prepared_statement_does_what_sqlalchemy_does(new_database_url):
    insert, everything = Prepared(SAMPLES.insert()), select(SAMPLES).order_by("number")
    rows = [dict(zip(SAMPLES.c.keys(), row, strict=True)) for row in ROWS]
    with closing(Database(new_database_url)) as database:
        with database.write() as connection:
            SAMPLES.create(connection)
            assert insert.run(connection, *rows) == 3
            found = Prepared(everything).rows(connection, {})
            assert repr([*map(tuple, found)]) == repr(connection.execute(everything).all()) == repr(ROWS)
            update = Prepared(SAMPLES.update().where(SAMPLES.c.number > bindparam("above")).values(flag=True))
            assert [update.run(connection, {"above": 1, name: None}) for name in ("time", "state")] == [2, 2]
            lookup = Lookup(everything, SAMPLES.c.number)
            for wanted in ([], [2], [2, 9]):
                assert list(lookup.rows(connection, wanted)) == [(2, None, None, True, b"")][: len(wanted)]
        with pytest.raises(exc.IntegrityError), database.write() as connection:
            insert.run(connection, rows[0])


def test_a_connection_lost_in_a_prepared_statement_is_an_outage_and_is_replaced(postgres):
    with closing(Database(postgres.new_database())) as database:
        with pytest.raises(DatabaseAway), database.write() as connection:
            Prepared(select(func.pg_terminate_backend(func.pg_backend_pid()))).rows(connection, {})
        with database.write() as connection:
            assert Prepared(select(1)).rows(connection, {}) == [(1,)]
