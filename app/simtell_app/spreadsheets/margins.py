"""The rows that hold no result: units below the header, and averages, totals and remarks among or after the rest."""

import math
import re
from dataclasses import dataclass, field

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import ListedParameter
from simtell_app.spreadsheets.headings import phrases, words
from simtell_app.spreadsheets.numbers import Unreadable, is_absent, is_number, read_numbers
from simtell_app.spreadsheets.rounding import half_a_digit
from simtell_app.spreadsheets.rows import Cell, cell_at, is_blank
from simtell_app.spreadsheets.spelling import Vocabulary
from simtell_app.spreadsheets.table import Table

_LABELS = phrases(
    "average averages avg mean means median total totals subtotal sum all overall min minimum max maximum std stdev "
    "sd deviation variance count summary mittelwert durchschnitt summe gesamt gesamtergebnis moyenne somme promedio"
)
# A unit may begin with a digit only as a rate does, in "1/h".
_UNIT = re.compile(r"(?:1/|(?![-+]?[.,]?\d)).{0,40}")
_NO_UNIT = re.compile(r"[-–:=]*|[(\[].*[)\]]")
_LONGEST_FOOTER = 50
# An average is shown with enough digits to be this close, as a share of itself.
_ROUNDING = 5e-3


@dataclass
class Margins:
    """`footer` has indices of the table's rows. `doubtful_row` is a row that counts, but may be one of averages."""

    units_row: int | None = None
    footer: set[int] = field(default_factory=set)
    doubtful_row: int | None = None


class _Finder:
    def __init__(self, table: Table, definition: StudyDefinition, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal
        self._parameters = {table.header.places[each.name][0]: each for each in definition.parameters}
        self._listed = {
            place: Vocabulary(parameter.values)
            for place, parameter in self._parameters.items()
            if isinstance(parameter, ListedParameter)
        }
        self._others = [place for place in range(len(table.header.headings)) if place not in self._parameters]
        self._numbers: dict[int, dict[Cell, float | Unreadable]] = {}
        self.margins = Margins()

    def _cell(self, index: int, place: int) -> Cell:
        return cell_at(self._table.cells[index], place)

    def _is_value(self, cell: Cell, place: int) -> bool:
        return is_number(cell) or (place in self._listed and bool(self._listed[place].match(str(cell))[1]))

    def _is_label(self, cell: Cell, place: int) -> bool:
        """Among listed values, "max wait" is more likely one that the study lacks."""
        if not isinstance(cell, str) or not any(map(str.isalpha, cell)) or self._is_value(cell, place):
            return False
        parts = [word for word in words(cell) if word not in ("grand", "standard", "dev")]
        if place in self._listed and len(self._parameters) == 1:
            return len(parts) == 1 and parts[0] in _LABELS
        return len(parts) <= 3 and not _LABELS.isdisjoint(parts)

    def _has_values(self, index: int) -> list[bool]:
        return [self._is_value(self._cell(index, place), place) for place in self._parameters]

    def first_is_units(self) -> bool:
        cells = self._table.cells[0]
        if any(self._has_values(0)) or all(is_absent(cell) for cell in cells):
            return False
        # Where all parameters are listed, a word in one's column is more likely a misspelt value.
        strict = self._listed if len(self._listed) == len(self._parameters) else ()
        return all(
            isinstance(cell, str) and (_NO_UNIT if place in strict else _UNIT).fullmatch(cell.strip())
            for place, cell in enumerate(cells)
        )

    def _numbers_above(self, index: int, place: int) -> tuple[list[float], float] | None:
        """The column's numbers in the rows that count above this one, and this row's."""
        column, table = self._table.column(place), self._table
        if not is_number(column[index]):
            return None
        if place not in self._numbers:
            self._numbers |= read_numbers({place: column}, table.separator, self._decimal)
        numbers, footer = self._numbers[place], self.margins.footer
        above = [numbers[cell] for row, cell in enumerate(column[:index]) if row not in footer]
        own = numbers[column[index]]
        return None if isinstance(own, Unreadable) else ([x for x in above if isinstance(x, float)], own)

    def _sums_up(self, index: int, place: int, *, totals: bool = True) -> bool:
        """To the digits shown."""
        above, own = self._numbers_above(index, place) or ([], 0.0)
        if len(above) < 2:
            return False
        total, reach = math.fsum(above), min(half_a_digit(own), 0.5, _ROUNDING * abs(own))
        wanted = (total / len(above), total) if totals else (total / len(above),)
        return any(math.isclose(own, each, abs_tol=1.001 * reach) for each in wanted)

    def _varies(self, index: int, place: int) -> bool:
        return len(set(self._table.column(place)[:index])) > 1

    def find_labelled(self) -> None:
        """A label is sure where a number should stand, or in a row that lacks a parameter."""
        for place in {0, *self._parameters}:
            column = self._table.column(place)
            labels = {cell for cell in set(column) if self._is_label(cell, place)}
            is_numeric = place not in self._listed and any(map(is_number, column[:2]))
            self.margins.footer.update(
                index
                for index, cell in enumerate(column if labels else ())
                if cell in labels
                and (is_numeric or any(is_blank(self._cell(index, other)) for other in self._parameters))
            )

    def _is_remark(self, index: int) -> bool:
        """Text alone, and more than a word, which could be the start of a row that was cut off."""
        cells = self._table.cells[index]
        filled = [str(cell).strip() for cell in cells if not is_blank(cell)]
        if any(self._has_values(index)) or any(map(is_number, cells)):
            return False
        return any(" " in text or text.startswith(("#", "--", "=", "*", "`")) for text in filled)

    def find_comments(self) -> None:
        self.margins.footer.update(
            index
            for index, cell in enumerate(self._table.column(0))
            if isinstance(cell, str) and cell.startswith("# ") and self._is_remark(index)
        )

    def _ends_the_file(self, index: int) -> bool:
        cells, has_values = self._table.cells[index], self._has_values(index)
        labelled = any(self._is_label(cell, place) for place, cell in enumerate(cells))
        if self._is_remark(index) or (labelled and not any(has_values)):
            return True
        # Averages with no label fill the parameters' columns too, or leave them empty.
        averaged = all(
            self._sums_up(index, place, totals=False) if has_value else is_absent(self._cell(index, place))
            for place, has_value in zip(self._parameters, has_values, strict=True)
        )
        results = [place for place in self._others if is_number(self._cell(index, place))]
        if not (labelled or averaged) or not all(self._sums_up(index, place) for place in results):
            return False
        if not any(self._varies(index, place) for place in results):
            return False
        if not all(has_values) or (labelled and averaged):
            return True
        if not averaged or not any(self._varies(index, place) for place in self._parameters):
            return False
        third_last, second_last, last = self._table.rows[index - 2 : index + 1]
        if last - second_last > second_last - third_last or self._has_a_fraction(index):
            return True
        # The centre point of a design looks just the same.
        self.margins.doubtful_row = last
        return False

    def _has_a_fraction(self, index: int) -> bool:
        """In a parameter that takes whole numbers."""
        whole = (place for place, parameter in self._parameters.items() if parameter.type == "int")
        return any((self._numbers_above(index, place) or ([], 0.0))[1] % 1 for place in whole)

    def find_footer(self) -> None:
        count = len(self._table.rows)
        for index in range(count - 1, max(count - _LONGEST_FOOTER, 0), -1):
            if index not in self.margins.footer and not self._ends_the_file(index):
                break
            self.margins.footer.add(index)


def without_margins(table: Table, definition: StudyDefinition, decimal: str | None) -> tuple[Table, Margins]:
    units_row = None
    if len(table.rows) > 1 and _Finder(table, definition, decimal).first_is_units():
        units_row, table = table.rows[0], table.without({0})
    finder = _Finder(table, definition, decimal)
    finder.margins.units_row = units_row
    finder.find_labelled()
    finder.find_comments()
    finder.find_footer()
    return table.without(finder.margins.footer), finder.margins
