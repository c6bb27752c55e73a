"""From a file to checked rows of results, or a refusal of the whole file."""

from collections.abc import Callable
from contextlib import suppress

from simtell_app.schemas import limits
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import FieldError, Invalid
from simtell_app.schemas.parameters import CategoricalParameter, OrdinalParameter, Value
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.delimited import read_delimited
from simtell_app.spreadsheets.header import HeaderSearch
from simtell_app.spreadsheets.numbers import Unreadable, read_numbers
from simtell_app.spreadsheets.rows import SUMMARY, Cell, Row, fault, refusal, shown
from simtell_app.spreadsheets.spelling import Vocabulary
from simtell_app.spreadsheets.table import Table
from simtell_app.spreadsheets.workbook import read_workbook
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.dataset import Codes

_FAULTS_REPORTED = 20
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
# What R, pandas and Excel write for a value that does not exist.
_ABSENT = {"", "na", "nan", "#div/0!"}
_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "output": (lambda x: abs(x) <= limits.MAGNITUDE, f"at most {limits.MAGNITUDE:g} in size"),
    "mean": (lambda x: abs(x) <= limits.MAGNITUDE, f"at most {limits.MAGNITUDE:g} in size"),
    "n": (
        lambda x: x.is_integer() and 1 <= x <= limits.REPLICATIONS_PER_SUMMARY,
        f"a whole number from 1 to {limits.REPLICATIONS_PER_SUMMARY:,}",
    ),
    "variance": (lambda x: x >= 0, "0 or more"),
    "time": (lambda x: 0 < x <= limits.MAGNITUDE, f"above 0, and at most {limits.MAGNITUDE:g}"),
}


class _BadCell(Exception):
    """Its arguments are the column, and what is wrong."""


def _listed_value(
    cell: Cell, number: float | Unreadable, labels: dict[float, list[Value]]
) -> Value | Unreadable:
    """A cell that spells no listed value may still be the same number as one: 5.0 for 5, or 7 for "007"."""
    if isinstance(number, Unreadable):
        return str(cell)[:201] if number.is_text else number
    matches = labels.get(number, [])
    return matches[0] if len(matches) == 1 else number


def _labels_by_number(values: list[Value]) -> dict[float, list[Value]]:
    labels: dict[float, list[Value]] = {}
    for value in values:
        with suppress(ValueError):
            labels.setdefault(float(value), []).append(value)
    return labels


def _values(
    table: Table, definition: StudyDefinition, decimal: str | None
) -> dict[str, dict[Cell, Value | Unreadable]]:
    """What each distinct cell of each column holds."""
    listed = {
        parameter.name: parameter.values
        for parameter in definition.parameters
        if isinstance(parameter, OrdinalParameter | CategoricalParameter)
    }
    values: dict[str, dict[Cell, Value | Unreadable]] = {name: {} for name in table.columns}
    for name, known in listed.items():
        vocabulary = Vocabulary(known)
        for cell in set(table.columns[name]):
            matches = vocabulary.match(cell)[1] if isinstance(cell, str) else []
            if len(matches) > 1:
                values[name][cell] = Unreadable(f"{shown(cell)} fits several values. Write it exactly.")
            elif matches:
                values[name][cell] = matches[0]
    rest = {
        name: [cell for cell in cells if cell not in values[name]] for name, cells in table.columns.items()
    }
    for name, numbers in read_numbers(rest, table.separator, decimal).items():
        if name in listed:
            labels = _labels_by_number(listed[name])
            values[name] |= {cell: _listed_value(cell, number, labels) for cell, number in numbers.items()}
        else:
            values[name] |= numbers
    return values


class _RowReader:
    def __init__(self, table: Table, definition: StudyDefinition, decimal: str | None) -> None:
        self._table, self._fields = table, table.fields
        self._values = _values(table, definition, decimal)
        self._codec = Codec(definition)
        self._raw_only = definition.common_random_numbers
        self._codes: dict[str, dict[Cell, float]] = {name: {} for name in self._codec.names}

    def rows(self) -> list[Row]:
        rows: list[Row] = []
        faults: list[FieldError] = []
        for index, row in enumerate(self._table.rows):
            try:
                rows.append(self._row(index))
            except _BadCell as bad:
                faults.append(fault(row, *bad.args))
                if len(faults) == _FAULTS_REPORTED:
                    break
        if faults := faults or self._infeasible(rows):
            raise refusal(*faults)
        return rows

    def _row(self, index: int) -> Row:
        codes = self._point(index)
        time = self._number("time", index) if "time" in self._fields else None
        if "n" not in self._fields or (
            "output" in self._fields and all(self._absent(f, index) for f in SUMMARY)
        ):
            return Row(codes, self._number("output", index), time=time)
        if "output" in self._fields and not self._absent("output", index):
            name = self._fields["output"]
            raise _BadCell(
                name, f"The row has a summary too. Clear one, or set output={name} to skip summaries."
            )
        if self._raw_only:
            raise _BadCell(self._fields["mean"], "Common random numbers need raw outputs, not summaries.")
        n = int(self._number("n", index))
        variance = None if n == 1 and self._absent("variance", index) else self._number("variance", index)
        return Row(codes, self._number("mean", index), n, variance, time)

    def _point(self, index: int) -> Codes:
        codes = []
        for axis, (name, code_of) in enumerate(self._codes.items()):
            cell = self._table.columns[name][index]
            if cell not in code_of:
                try:
                    code_of[cell] = self._codec.encode_value(axis, self._value(name, index))
                except ValueError as error:
                    hint = "" if str(cell).isascii() else " If letters look wrong, save the file as UTF-8."
                    raise _BadCell(name, f"{error}{hint}") from None
            codes.append(code_of[cell])
        return tuple(codes)

    def _value(self, name: str, index: int) -> Value:
        value = self._values[name][self._table.columns[name][index]]
        if isinstance(value, Unreadable):
            raise _BadCell(name, value.reason)
        return value

    def _number(self, field: str, index: int) -> float:
        number = float(self._value(self._fields[field], index))
        holds, rule = _RULES[field]
        if not holds(number):
            raise _BadCell(self._fields[field], f"It must be {rule}, but is {number:.15g}.")
        return number

    def _absent(self, field: str, index: int) -> bool:
        return str(self._table.columns[self._fields[field]][index]).strip().casefold() in _ABSENT

    def _infeasible(self, rows: list[Row]) -> list[FieldError]:
        space = self._codec.space
        if not space.constrained:
            return []
        # In pieces, because the table of rows by constraints can be large.
        for start in range(0, len(rows), 10_000):
            feasible = space.feasible([row.codes for row in rows[start : start + 10_000]])
            for index in (~feasible).nonzero()[0]:
                names, detail = self._codec.why_infeasible(rows[start + index].codes)
                return [fault(self._table.rows[start + index], names[0], detail)]
        return []


def read_rows(content: bytes, definition: StudyDefinition, options: ImportOptions) -> list[Row]:
    """The results in a CSV or .xlsx file, which its first bytes tell apart. Raises `Invalid`."""
    search = HeaderSearch(definition, options.output)
    if content.startswith(_OLD_OFFICE):
        raise Invalid(
            "", "This is an old .xls file, or has a password. Save it as .xlsx without one, or as CSV."
        )
    if content.startswith(_ZIP):
        table = read_workbook(content, search, options.sheet)
    else:
        table = read_delimited(content, search)
    return _RowReader(table, definition, _DECIMAL_MARKS[options.decimal]).rows()
