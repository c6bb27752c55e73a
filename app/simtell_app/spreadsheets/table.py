"""The cells below a header, whatever kind of file they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.header import Header
from simtell_app.spreadsheets.rows import Cell, fault, is_blank, refusal

NumberedRow = tuple[int, Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    """The study's `columns` by name, and the number in the file of each of their `rows`."""

    fields: dict[str, str]
    rows: list[int]
    columns: dict[str, list[Cell]]
    separator: str | None


def no_header() -> Invalid:
    return Invalid("", "The file is empty. It needs a header row, and below it a row per result.")


def collect(header: Header, body: Iterable[NumberedRow], separator: str | None = None) -> Table:
    """Leaves out blank rows, and the header where files that were joined repeat it."""
    table = Table(header.fields, [], {name: [] for name in header.places}, separator)
    columns = [(table.columns[name], place) for name, place in header.places.items()]
    for row, cells in body:
        if all(map(is_blank, cells)) or cells == header.cells:
            continue
        if len(table.rows) == limits.ROWS_PER_IMPORT:
            raise refusal(
                fault(row, None, f"One import takes {limits.ROWS_PER_IMPORT:,} rows. Split the file.")
            )
        table.rows.append(row)
        for column, place in columns:
            column.append(cells[place] if place < len(cells) else "")
    if not table.rows:
        raise refusal(fault(header.row, None, "There are no results below this header."))
    return table
