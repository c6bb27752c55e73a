"""Text files with commas, semicolons or tabs between the cells."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from simtell_app.spreadsheets.encoding import decode
from simtell_app.spreadsheets.header import Header, HeaderSearch
from simtell_app.spreadsheets.rows import fault, is_blank, refusal, shown
from simtell_app.spreadsheets.table import NumberedRow, Table, collect, no_header

_SEPARATORS = ",;\t"


def _records(stream: io.StringIO, separator: str, *, strict: bool) -> Iterator[list[str]]:
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _from_the_top(stream: io.StringIO, separator: str) -> Iterator[list[str]]:
    """Lenient, because a title can hold anything and the separator may be the wrong one."""
    stream.seek(0)
    with suppress(csv.Error):
        yield from _records(stream, separator, strict=False)


def _body(stream: io.StringIO, separator: str, header: Header) -> Iterator[NumberedRow]:
    """Strict, because a quote that is never closed would swallow the rows after it."""
    row = header.row
    try:
        for row, cells in enumerate(_records(stream, separator, strict=True), start=header.row + 1):
            yield row, cells
    except csv.Error:
        detail = 'A cell is too long, or its quote (") does not close at its end. Correct the cell.'
        raise refusal(fault(row + 1, None, detail)) from None


def _has_row_names(stream: io.StringIO, separator: str, header: Header) -> bool:
    """R's write.table starts each row with its name, quoted or counting from 1, and gives that no heading."""
    start = stream.tell()
    quoted = stream.read(1) == '"'
    stream.seek(start)
    # Between commas, one bare cell too many may as well be the second half of a decimal comma.
    named = quoted or separator != ","
    rows = (cells for _, cells in _body(stream, separator, header) if not all(map(is_blank, cells)))
    names, last_cells_used = set(), False
    for count, cells in enumerate(rows, start=1):
        names.add(cells[0])
        last_cells_used |= not is_blank(cells[-1])
        named &= len(cells) == len(header.cells) + 1 and len(names) == count
        named &= (quoted and str(cells[0]).isdigit()) or cells[0] == str(count)
        if not named:
            break
    stream.seek(start)
    return named and last_cells_used


def _no_wider_than(header: Header, body: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    for row, cells in body:
        for index in range(len(header.cells), len(cells)):
            if not is_blank(cells[index]):
                detail = (
                    f"{shown(cells[index])} in column {index + 1} has no heading. If a cell holds the "
                    "separator, as with a decimal comma, put it in quotes or save with semicolons."
                )
                raise refusal(fault(row, None, detail))
        yield row, cells


def read_delimited(content: bytes, search: HeaderSearch) -> Table:
    """The separator is the one under which a row has the study's columns."""
    stream = io.StringIO(decode(content), newline="")
    headers = [(search.best(_from_the_top(stream, separator)), separator) for separator in _SEPARATORS]
    found = [(header, separator) for header, separator in headers if header is not None]
    if not found:
        raise no_header()
    header, separator = max(found, key=lambda pair: (pair[0].rank, len(pair[0].cells)))
    header.check()
    list(islice(_from_the_top(stream, separator), header.row))
    if _has_row_names(stream, separator, header):
        return collect(
            header, ((row, cells[1:]) for row, cells in _body(stream, separator, header)), separator
        )
    return collect(header, _no_wider_than(header, _body(stream, separator, header)), separator)
