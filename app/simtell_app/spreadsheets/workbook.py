"""Choosing the sheet of a workbook that holds the results."""

import io
from dataclasses import replace
from itertools import islice
from zipfile import ZipFile

from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.header import HeaderSearch
from simtell_app.spreadsheets.rows import listing
from simtell_app.spreadsheets.table import Table, collect, no_header
from simtell_app.spreadsheets.xlsx import Workbook

_OTHER_FORMATS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
}


def _read(book: Workbook, search: HeaderSearch, name: str | None) -> Table:
    titles = [title for title in book.sheets if name in (None, title)]
    if name is not None and not titles:
        raise Invalid("/sheet", f"No sheet is named {name!r}. The workbook has {listing(book.sheets)}.")
    found = [(header, title) for title in titles if (header := search.best(book.rows(title)))]
    if not found:
        raise no_header()
    header, title = max(found, key=lambda pair: pair[0].rank)
    if header.missing:
        return Table(header, [], [], sheet=title)
    if len(fitting := [title for other, title in found if other.fit == header.fit]) > 1:
        detail = f"The sheets {listing(fitting)} all have the study's columns. Choose with sheet=NAME."
        raise Invalid("/sheet", detail)
    body = islice(enumerate(book.rows(title), start=1), header.last_row, None)
    return replace(collect(header, body), sheet=title)


def read_workbook(content: bytes, search: HeaderSearch, sheet: str | None) -> Table:
    """The named sheet, or the only one with the study's columns."""
    try:
        with ZipFile(io.BytesIO(content)) as archive:
            for member in _OTHER_FORMATS.keys() & archive.namelist():
                raise Invalid("", f"This is {_OTHER_FORMATS[member]}. Save it as .xlsx or as CSV.")
            return _read(Workbook(archive), search, sheet)
    except Invalid:
        raise
    except Exception as error:  # The zip, XML and number parsers each have errors of their own.
        raise Invalid(
            "", "The file is damaged, or is not an .xlsx workbook. Save it again, or as CSV."
        ) from error
