"""Numbers as cells show them: with a decimal point or comma, in groups, in percent, in money, with a unit."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from simtell_app.schemas import limits
from simtell_app.spreadsheets.headings import UNITS, phrases
from simtell_app.spreadsheets.rows import Cell, is_blank, shown

_OTHER = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans("−–－．％\u00a0\u202f\u2009’", "---.%   '", "\ufeff\u200b")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        # Groups of three digits, or India's groups of two before the last.
        rf"(?:\d*|[1-9]\d{{0,2}}([{other} '])(?:(?:\d{{3}}\1)*|(?:\d\d,)+(?<=[{other}]))\d{{3}})"
        rf"(?:[{mark}]\d*)?(?(1)|(?:[eE][+-]?\d+)?)"
    )
    for mark, other in _OTHER.items()
}
# Most cells that programs write: too many decimals to be a group of thousands.
_PLAINLY_POINT = re.compile(r"-?[0-9]+\.[0-9]{4,}")
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + " '") for mark, other in _OTHER.items()}
_MONEY = r"(?:[A-Z]{1,2})?[$€£¥₹₩₽₺]"
_MONEY_WORDS = ("kr", "zł", "kč")
# A spreadsheet marks a number that it keeps as text with an apostrophe. Accounts put a loss in brackets.
_DRESSED = re.compile(
    rf"'?(?P<open>[(+-]?) *(?P<before>{_MONEY}|[A-Z]{{3}}(?= ))? *(?P<sign>[(+-]?) *"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?) *(?P<after>%|{_MONEY}|[^\W\d_]+)? *(?P<close>\)?)"
)
# What R, pandas, Julia, SQL, C and Excel, also in German, write for a value that does not exist.
_ABSENT = {""} | phrases(
    "na n/a n.a. <na> nan -nan -nan(ind) null none missing failed error #n/a #div/0! #num! #value! #nv #zahl! #wert!"
)
_SAY_WHICH = "Write all numbers one way, or set decimal=point or decimal=comma."


@dataclass(frozen=True, slots=True)
class Unreadable:
    reason: str
    is_text: bool = False


def is_absent(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _ABSENT


def _plain_readings(text: str) -> dict[str, float]:
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def _readings(cell: Cell) -> tuple[dict[str, float], str]:
    """The cell's value under each decimal mark that it can have, and the sign or unit written with it."""
    if not isinstance(cell, str):
        return dict.fromkeys(_OTHER, cell), ""
    if _PLAINLY_POINT.fullmatch(cell):
        return {".": float(cell)}, ""
    text = cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()
    if readings := _plain_readings(text):
        return readings, ""
    found = _DRESSED.fullmatch(text) if len(text) <= 80 else None
    if found is None or (found["before"] and found["after"]):
        return {}, ""
    unit, signs = (found["before"] or found["after"] or "").casefold(), found["open"] + found["sign"]
    if len(signs) > 1 or (signs == "(") != bool(found["close"]):
        return {}, ""
    if unit.isalnum() and unit not in UNITS and unit not in _MONEY_WORDS:
        return {}, ""
    readings = _plain_readings(("-" if signs in ("-", "(") else "") + found["digits"])
    if unit == "%":
        readings = {mark: float(Decimal(repr(value)).scaleb(-2)) for mark, value in readings.items()}
    return readings, unit


def is_number(cell: Cell) -> bool:
    return bool(_readings(cell)[0])


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.rstrip().endswith(("%", "％"))


class _Column:
    """`marks` are the decimal marks that its cells prove, the first seen first."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        read = {cell: _readings(cell) for cell in dict.fromkeys(cells)}
        self.readings = {cell: readings for cell, (readings, _) in read.items()}
        self.units = {cell: unit for cell, (readings, unit) in read.items() if readings}
        self.unit = next(filter(None, self.units.values()), "")
        proofs = [(cell, mark) for cell, marks in self.readings.items() if len(marks) == 1 for mark in marks]
        self.marks = list(dict.fromkeys(mark for _, mark in proofs))
        self.groups_thousands = any(_OTHER[mark] in str(cell) for cell, mark in proofs)
        self.has_whole_numbers = any(
            isinstance(cell, str) and cell.strip().isdigit() for cell in self.readings
        )

    def mixes_units(self, cell: Cell, value: float) -> bool:
        """A bare number may stand among amounts of money, and among percentages if it is a fraction."""
        if self.units[cell] or not self.unit:
            return self.units[cell] != self.unit
        return abs(value) > 1 if self.unit == "%" else self.unit in UNITS and value != 0


def read_numbers(
    cells: Mapping[int, Iterable[Cell]], separator: str | None, decimal: str | None
) -> dict[int, dict[Cell, float | Unreadable]]:
    """The number in each distinct cell of each column. `decimal` is the mark, if the user stated it.

    Only a cell like 1,234 or 1.234 can be read in two ways. The rest of its column decides, else the rest of
    the file, else the separator; and it counts as thousands only where another cell groups thousands too.
    """
    columns = {place: _Column(column) for place, column in cells.items()}
    file_marks = list({mark for column in columns.values() for mark in column.marks})
    grouped = any(column.groups_thousands for column in columns.values())

    def mark_of_doubtful(written: str, column: _Column) -> str | None:
        proved = column.marks or file_marks
        if column.unit in ("$", "£", "¥", "₹") and proved in ([], ["."]) and separator != ";":
            return "."
        if proved:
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
        if column.unit and column.mixes_units(cell, readings[mark]):
            return Unreadable(
                f"{shown(cell)} stands among numbers in {column.unit!r}. Write them all one way."
            )
        return readings[mark]

    return {
        place: {cell: number(cell, readings, column) for cell, readings in column.readings.items()}
        for place, column in columns.items()
    }
