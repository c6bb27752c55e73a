"""Numbers written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from simtell_app.schemas import limits
from simtell_app.spreadsheets.rows import Cell, is_blank, shown

_OTHER = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans("−－．\u00a0\u202f\u2009’", "--.   '")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        r"(?(1)|(?:[eE][+-]?\d+)?)"
    )
    for mark, other in _OTHER.items()
}
# Most cells that programs write: too many decimals to be a group of thousands.
_PLAINLY_POINT = re.compile(r"-?[0-9]+\.[0-9]{4,}")
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + " '") for mark, other in _OTHER.items()}
_SAY_WHICH = "Write all numbers one way, or set decimal=point or decimal=comma."


@dataclass(frozen=True, slots=True)
class Unreadable:
    reason: str
    is_text: bool = False


def _readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that it can have."""
    if not isinstance(cell, str):
        return dict.fromkeys(_OTHER, cell)
    if _PLAINLY_POINT.fullmatch(cell):
        return {".": float(cell)}
    text = cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


class _Column:
    """`marks` are the decimal marks that its cells prove, the first seen first."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.readings = {cell: _readings(cell) for cell in dict.fromkeys(cells)}
        proofs = [(cell, mark) for cell, marks in self.readings.items() if len(marks) == 1 for mark in marks]
        self.marks = list(dict.fromkeys(mark for _, mark in proofs))
        self.groups_thousands = any(_OTHER[mark] in str(cell) for cell, mark in proofs)
        self.has_whole_numbers = any(
            isinstance(cell, str) and cell.strip().isdigit() for cell in self.readings
        )


def read_numbers(
    cells: Mapping[str, Iterable[Cell]], separator: str | None, decimal: str | None
) -> dict[str, dict[Cell, float | Unreadable]]:
    """The number in each distinct cell of each column. `decimal` is the mark, if the user stated it.

    Only a cell like 1,234 or 1.234 can be read in two ways. The rest of its column decides, else the rest of
    the file, else the separator; and it counts as thousands only where another cell groups thousands too.
    """
    columns = {name: _Column(column) for name, column in cells.items()}
    file_marks = list({mark for column in columns.values() for mark in column.marks})
    grouped = any(column.groups_thousands for column in columns.values())

    def mark_of_doubtful(written: str, column: _Column) -> str | None:
        if proved := column.marks or file_marks:
            return proved[0] if proved == [written] or (len(proved) == 1 and grouped) else None
        if separator == ";":
            return written if written == "," or not column.has_whole_numbers else None
        return written if written == "." else None

    def number(cell: Cell, readings: dict[str, float], column: _Column) -> float | Unreadable:
        if is_blank(cell):
            return Unreadable("The cell is empty. Fill it in, or delete the row.")
        if not readings:
            return Unreadable(f"{shown(cell)} is not a number. Correct it, or delete the row.", is_text=True)
        if decimal is not None:
            mark: str | None = decimal
        elif len(readings) == 1:
            mark = column.marks[0]
        elif readings["."] == readings[","]:
            mark = "."
        else:
            mark = mark_of_doubtful("," if "," in str(cell) else ".", column)
        if mark is None:
            return Unreadable(f"{shown(cell)} can mean {readings['.']:g} or {readings[',']:g}. {_SAY_WHICH}")
        if mark not in readings:
            return Unreadable(f"{shown(cell)} does not fit this column's decimal mark {mark!r}. Correct it.")
        if not abs(readings[mark]) <= limits.MAGNITUDE**2:
            return Unreadable(f"{shown(cell)} is too large. Rescale the column.")
        return readings[mark]

    return {
        name: {cell: number(cell, readings, column) for cell, readings in column.readings.items()}
        for name, column in columns.items()
    }
