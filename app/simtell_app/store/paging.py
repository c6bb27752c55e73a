"""Pages of rows, by a column that only rises."""

from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy import BigInteger, ColumnElement, Connection, Row, Select, literal

from simtell_app.schemas.pages import Page, PageQuery

Item = TypeVar("Item")


def read_page(
    connection: Connection,
    statement: Select[*tuple[Any, ...]],
    order: ColumnElement[int],
    query: PageQuery,
    present: Callable[[Row[*tuple[Any, ...]]], Item],
) -> Page[Item]:
    """`statement` must select `order`."""
    rising = query.order == "oldest"
    if query.cursor is not None:
        start = literal(int(query.cursor), BigInteger)
        statement = statement.where(order >= start if rising else order <= start)
    statement = statement.order_by(order if rising else order.desc())
    rows = connection.execute(statement.limit(query.limit + 1)).all()
    following = str(rows[-1]._mapping[order]) if len(rows) > query.limit else None
    return Page(items=[present(row) for row in rows[: query.limit]], next_cursor=following)
