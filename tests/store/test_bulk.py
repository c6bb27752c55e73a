import pytest
from sqlalchemy import JSON, BigInteger, Column, Double, LargeBinary, MetaData, Table, Text, select

from simtell_app.store.bulk import insert_many
from simtell_app.store.database import Database

SAMPLES = Table(
    "samples",
    MetaData(),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double),
    Column("codes", JSON(none_as_null=True)),
    Column("error", Text),
    Column("outputs", LargeBinary),
    Column("unused", BigInteger),
)
AWKWARD = [
    (1, [0.1, 1e300], 'a "b", {c} \\ 100% é\n', bytes(range(256))),
    (1 / 3, {"a": '"'}, "NULL", b""),
    (5e-324, [], "", b"\\x00"),
    (None, None, None, None),
]


@pytest.mark.parametrize("dialect", ["sqlite", "postgresql"])
@pytest.mark.parametrize("count", [4, 5_004])
def test_rows_come_back_as_they_went_in(request, tmp_path, dialect, count):
    on_postgres = dialect == "postgresql"
    database = Database(
        request.getfixturevalue("postgres").new_database() if on_postgres else f"sqlite:///{tmp_path}/db"
    )
    rows = [(2**40 + index, *AWKWARD[index % 4], None) for index in range(count)]
    with database.write() as connection:
        SAMPLES.create(connection)
        insert_many(connection, SAMPLES, [dict(zip(SAMPLES.c.keys(), row, strict=True)) for row in rows])
        assert connection.execute(select(SAMPLES).order_by("number")).all() == rows
    database.close()
