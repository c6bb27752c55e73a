"""Inserting many rows at once."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import JSON, Column, Connection, Double, Table

from simtell_app.store.database import in_chunks
from simtell_app.store.prepared import Prepared

_WORTH_IT_FROM = 200
_to_json = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


@cache
def _insert(table: Table) -> Prepared:
    return Prepared(table.insert().inline())


def _values(column: Column[Any], rows: Sequence[Mapping[str, Any]]) -> list[Any]:
    values = [row[column.name] for row in rows]
    # An array holds one type, so a whole number among doubles is converted too.
    converters: dict[type, Callable[[Any], Any]] = {JSON: _to_json, Double: float}
    convert = converters.get(type(column.type))
    return values if convert is None else [None if value is None else convert(value) for value in values]


def insert_many(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Rows with the same keys. SQLAlchemy's work per row, and on Postgres a statement per row, would cost
    several times the insert itself.
    """
    if len(rows) < _WORTH_IT_FROM:
        _insert(table).run(connection, *rows)
        return
    columns = [table.c[name] for name in rows[0]]
    quote = connection.dialect.identifier_preparer.quote
    target = f"INSERT INTO {quote(table.name)} ({', '.join(quote(column.name) for column in columns)})"
    for chunk in in_chunks(rows):
        arrays = tuple(_values(column, chunk) for column in columns)
        if connection.dialect.name == "sqlite":
            marks = ", ".join("?" * len(columns))
            connection.exec_driver_sql(f"{target} VALUES ({marks})", list(zip(*arrays, strict=True)))
        else:
            marks = ", ".join(f"%b::{column.type.compile(connection.dialect)}[]" for column in columns)
            connection.exec_driver_sql(f"{target} SELECT * FROM unnest({marks})", arrays)
