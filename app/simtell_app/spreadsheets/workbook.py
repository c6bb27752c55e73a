"""Excel workbooks (.xlsx)."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.header import HeaderSearch
from simtell_app.spreadsheets.rows import Cell, shown
from simtell_app.spreadsheets.table import Table, collect, no_header

_EXCEL_ROWS = 2**20


class _Sheet(ReadOnlyWorksheet):
    def _get_size(self) -> None:
        """A size that is stated wrongly would cut rows off, and looking for a missing one parses the sheet twice."""


class _Reader(ExcelReader):
    def read_worksheets(self: Any) -> None:
        for sheet, part in self.parser.find_sheets():
            if part.target in self.valid_files and "chartsheet" not in part.Type:
                self.wb._sheets.append(_Sheet(self.wb, sheet.name, part.target, self.shared_strings))


def _too_large() -> Invalid:
    return Invalid("", "The workbook is too large once unpacked. Save the sheet as CSV, or split it.")


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[list[Cell]]:
    cells = 0
    for row, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += len(values)
        if row > _EXCEL_ROWS or cells > limits.WORKBOOK_CELLS:
            raise _too_large()
        yield [_cell(value) for value in values]


def _read(book: Any, search: HeaderSearch, name: str | None) -> Table:
    sheets = [sheet for sheet in book.worksheets if name in (None, sheet.title)]
    if name is not None and not sheets:
        titles = ", ".join(map(shown, book.sheetnames[:20]))
        raise Invalid("/sheet", f"No sheet is named {name!r}. The workbook has {titles}.")
    found = [(header, sheet) for sheet in sheets if (header := search.best(_rows(sheet)))]
    if not found:
        raise no_header()
    fitting = [shown(sheet.title) for header, sheet in found if not header.missing]
    if len(fitting) > 1:
        titles = ", ".join(fitting[:20])
        raise Invalid("/sheet", f"The sheets {titles} all have the study's columns. Choose with sheet=NAME.")
    header, sheet = max(found, key=lambda pair: pair[0].rank)
    header.check()
    return collect(header, islice(enumerate(_rows(sheet), start=1), header.row, None))


def read_workbook(content: bytes, search: HeaderSearch, sheet: str | None) -> Table:
    """The named sheet, or the only one with the study's columns. A formula gives the value saved with it."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise _too_large()
        reader = _Reader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        with closing(reader.wb) as book:
            return _read(book, search, sheet)
    except Invalid:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip, XML and number parsers raise.
        raise Invalid(
            "", "The file is damaged, or is not an .xlsx workbook. Save it again, or as CSV."
        ) from error
