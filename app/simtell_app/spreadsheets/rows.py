"""What reading and writing share: a row of results, the names of the columns, and a fault's place."""

from collections.abc import Collection
from typing import NamedTuple

from simtell_app.schemas.errors import FieldError, Invalid, pointer_to, printable
from simtell_app.strategies.dataset import Codes

# Only a workbook has cells that are numbers already.
Cell = str | float
SUMMARY = ("n", "mean", "variance")


class Row(NamedTuple):
    """A raw output, which has no `n`; or a summary, whose mean is `value`. `time` is this row's alone."""

    codes: Codes
    value: float
    n: int | None = None
    variance: float | None = None
    time: float | None = None


def data_column(field: str, parameters: Collection[str]) -> str:
    """A parameter keeps its name, and the data column of that name gives way."""
    while field in parameters:
        field = f"result.{field}"
    return field


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def shown(cell: Cell) -> str:
    return repr(cell[:60] + "…" if isinstance(cell, str) and len(cell) > 60 else cell)


def fault(row: int, column: str | None, detail: str) -> FieldError:
    """Rows count from 1 at the top of the file, as a spreadsheet shows them."""
    if column is None:
        return FieldError(pointer=pointer_to("rows", row), detail=printable(f"Row {row}: {detail}"))
    place = f"Row {row}, column {column!r}"
    return FieldError(pointer=pointer_to("rows", row, column), detail=printable(f"{place}: {detail}"))


def refusal(first: FieldError, *more: FieldError) -> Invalid:
    return Invalid(first.pointer, first.detail, more)
