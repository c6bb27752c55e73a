"""The cells below a header, whatever kind of file they came from."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.header import Header
from simtell_app.spreadsheets.rows import Cell, as_text, fault, is_blank, refusal

NumberedRow = tuple[int, Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    """The `cells` of each row, and in `rows` its number in the file. A workbook has a `sheet` and no `separator`.

    `open_row` is the number of a last row that no line break ends.
    """

    header: Header
    rows: list[int]
    cells: list[Sequence[Cell]]
    separator: str | None = None
    sheet: str | None = None
    open_row: int | None = None
    _columns: dict[int, list[Cell]] = field(default_factory=dict, init=False)

    def column(self, place: int) -> list[Cell]:
        if place not in self._columns:
            self._columns[place] = [cells[place] if place < len(cells) else "" for cells in self.cells]
        return self._columns[place]

    def without(self, indices: Collection[int]) -> "Table":
        if not indices:
            return self
        kept = [index for index in range(len(self.rows)) if index not in indices]
        return replace(self, rows=[self.rows[i] for i in kept], cells=[self.cells[i] for i in kept])


def no_header() -> Invalid:
    return Invalid("", "The file is empty. It needs a header row, and below it a row per result.")


def _trimmed(cells: Sequence[Cell]) -> list[str]:
    return [as_text(cell).strip('\ufeff" ') for cell in cells]


def collect(header: Header, body: Iterable[NumberedRow]) -> Table:
    """Leaves out blank rows, and the header where files that were joined repeat it."""
    table, repeated = Table(header, [], []), _trimmed(header.cells)
    most = min(limits.ROWS_PER_IMPORT, limits.WORKBOOK_CELLS // len(header.cells))
    for row, cells in body:
        if all(map(is_blank, cells)) or (cells[-1] == header.cells[-1] and _trimmed(cells) == repeated):
            continue
        if len(table.rows) == most:
            raise refusal(fault(row, None, f"One import takes {most:,} such rows. Split the file."))
        table.rows.append(row)
        table.cells.append(cells)
    return table
