"""Statements that every trial runs. They are compiled once, and go straight to the driver.

For a row or two, SQLAlchemy's work around an execution costs several times the execution itself.
"""

from collections import namedtuple
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import JSON, Boolean, Column, Connection, Dialect, Insert, Select, Update, bindparam

from simtell_app.store.database import in_chunks
from simtell_app.store.driver import run_on_driver

Parameters = Mapping[str, Any]
Statement = Select[*tuple[Any, ...]] | Insert | Update


class _Compiled:
    def __init__(self, statement: Statement, dialect: Dialect, names: Sequence[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=list(names))
        self.sql, self._order = compiled.string, compiled.positiontup
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        self._constants = {name: bind.effective_value for name, bind in binds.items() if not bind.required}
        self._encoders = {
            name: encode
            for name, bind in binds.items()
            if (encode := bind.type.dialect_impl(dialect).bind_processor(dialect))
        }
        # Every other type that the tables use comes from the driver as it is wanted.
        self._decoders: dict[int, Callable[[Any], Any]] = {
            index: decode
            for index, column in enumerate(getattr(statement, "selected_columns", ()))
            if isinstance(column.type, JSON | Boolean)
            and (decode := column.type.dialect_impl(dialect).result_processor(dialect, None))
        }

    def encode(self, parameters: Parameters) -> Any:
        values = {**self._constants, **parameters}
        for name, encode in self._encoders.items():
            values[name] = encode(values[name])
        return values if self._order is None else [values[name] for name in self._order]

    def decode(self, row: Sequence[Any]) -> Sequence[Any]:
        if self._decoders:
            row = list(row)
            for index, decode in self._decoders.items():
                row[index] = decode(row[index])
        return row


class Prepared:
    """Takes parameters as `Connection.execute` does: an insert or an update sets the columns that they name."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str, ...], _Compiled] = {}
        names = statement.selected_columns.keys() if isinstance(statement, Select) else []
        self._row: Any = namedtuple("_row", names, rename=True)  # type: ignore[misc]

    def rows(self, connection: Connection, parameters: Parameters) -> list[Any]:
        """As named tuples."""
        compiled = self._for(connection, parameters)
        found, _ = run_on_driver(connection, compiled.sql, [compiled.encode(parameters)], fetch=True)
        return [self._row._make(compiled.decode(row)) for row in found]

    def run(self, connection: Connection, *rows: Parameters) -> int:
        """Once for each of the rows, which have the same keys. Gives the number of rows changed."""
        if not rows:
            return 0
        compiled = self._for(connection, rows[0])
        return run_on_driver(connection, compiled.sql, [compiled.encode(row) for row in rows])[1]

    def _for(self, connection: Connection, parameters: Parameters) -> _Compiled:
        key = (connection.dialect.name, *parameters)
        if (compiled := self._compiled.get(key)) is None:
            compiled = self._compiled[key] = _Compiled(self._statement, connection.dialect, key[1:])
        return compiled


class Lookup:
    """The rows of a query whose `column` has any of some values. Most often there is just one."""

    def __init__(self, query: Select[*tuple[Any, ...]], column: Column[Any]) -> None:
        self._one = Prepared(query.where(column == bindparam("wanted")))
        self._several = query.where(column.in_(bindparam("wanted", expanding=True)))

    def rows(self, connection: Connection, values: Sequence[Any], **parameters: Any) -> Iterator[Any]:
        if len(values) == 1:
            yield from self._one.rows(connection, {"wanted": values[0], **parameters})
            return
        for chunk in in_chunks(values):
            yield from connection.execute(self._several, {"wanted": chunk, **parameters})
