"""Text files with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from simtell_app.spreadsheets.encoding import decode
from simtell_app.spreadsheets.header import ROWS_SEARCHED, Header, HeaderSearch
from simtell_app.spreadsheets.rows import fault, is_blank, refusal, shown
from simtell_app.spreadsheets.table import NumberedRow, Table, collect, no_header

_SEPARATORS = ",;\t|"
# Columns that are lined up have gaps of two spaces or more, and their cells may hold single ones.
_SPACE, _GAP = " ", "  "
_GAPS = re.compile(r"\s{2,}")


def _records(stream: io.StringIO, separator: str, *, strict: bool) -> Iterator[list[str]]:
    if not separator.startswith(_SPACE):
        return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)
    lines = (line.strip().replace("\t", _GAP) for line in iter(stream.readline, ""))
    if separator == _GAP:
        return (_GAPS.split(line) for line in lines)
    return csv.reader(lines, delimiter=_SPACE, skipinitialspace=True, strict=strict)


def _spaced_headings(cells: list[str]) -> list[str]:
    """A unit in brackets belongs to the word before it. NumPy and gnuplot put a # before the header."""
    headings: list[str] = []
    for cell in cells:
        if headings and cell.startswith(("(", "[")) and cell.endswith((")", "]")):
            headings[-1] += f" {cell}"
        elif cell != "#":
            headings.append(cell)
    return headings


def _from_the_top(stream: io.StringIO, separator: str) -> Iterator[list[str]]:
    """Lenient, because a title can hold anything and the separator may be the wrong one."""
    stream.seek(0)
    with suppress(csv.Error):
        records = _records(stream, separator, strict=False)
        yield from map(_spaced_headings, records) if separator.startswith(_SPACE) else records


def _body(stream: io.StringIO, separator: str, header: Header) -> Iterator[NumberedRow]:
    """Strict, because a quote that is never closed would swallow the rows after it."""
    row = header.last_row
    try:
        for row, cells in enumerate(_records(stream, separator, strict=True), start=header.last_row + 1):
            is_comment = cells[:1] == ["#"] if separator == _SPACE else len(cells) > len(header.cells)
            yield row, [" ".join(cells)] if is_comment and f"{cells[0]} ".startswith("# ") else cells
    except csv.Error:
        detail = 'A cell is too long, or its quote (") does not close at its end. Correct the cell.'
        raise refusal(fault(row + 1, None, detail)) from None


def _has_row_names(stream: io.StringIO, separator: str, header: Header) -> bool:
    """R's write.table starts each row with a name that has no heading, and so does pandas when it prints."""
    start = stream.tell()
    quoted = stream.read(1) == '"'
    stream.seek(start)
    # Between commas, one bare cell too many may as well be the second half of a decimal comma.
    named = quoted or separator != ","
    rows = (cells for _, cells in _body(stream, separator, header) if not all(map(is_blank, cells)))
    names, last_cells_used = set(), False
    for count, cells in enumerate(rows, start=1):
        names.add(cells[0])
        from_zero = separator.startswith(_SPACE) and "0" in names
        last_cells_used |= not is_blank(cells[-1])
        named &= len(cells) == len(header.cells) + 1 and len(names) == count
        named &= (quoted and str(cells[0]).isdigit()) or cells[0] == str(count - from_zero)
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


def _table(stream: io.StringIO, separator: str, header: Header) -> Table:
    stream.seek(0)
    list(islice(_from_the_top(stream, separator), header.last_row))
    if _has_row_names(stream, separator, header):
        table = collect(header, ((row, cells[1:]) for row, cells in _body(stream, separator, header)))
    else:
        table = collect(header, _no_wider_than(header, _body(stream, separator, header)))
    return replace(table, separator=separator[0])


def _is_lined_up(stream: io.StringIO, header: Header) -> bool:
    rows = islice(_from_the_top(stream, _GAP), header.last_row, header.last_row + ROWS_SEARCHED)
    return {len(cells) for cells in rows if len(cells) > 1} == {len(header.cells)}


def _header(stream: io.StringIO, search: HeaderSearch) -> tuple[Header, str]:
    """The separator is the one under which a row has the study's columns. Spaces are the last resort."""
    headers = [(search.best(_from_the_top(stream, separator)), separator) for separator in _SEPARATORS]
    found = [(header, separator) for header, separator in headers if header is not None]
    if not found:
        raise no_header()
    best = max(found, key=lambda pair: pair[0].rank)
    if best[0].missing or len(best[0].cells) == 1:
        for separator in (_GAP, _SPACE):
            header = search.best(_from_the_top(stream, separator))
            if header is None or len(header.cells) == 1 or (header.missing and len(best[0].cells) > 1):
                continue
            named = "".join(header.headings[place] for places in header.places.values() for place in places)
            if set(named).isdisjoint(_SEPARATORS) and (separator == _SPACE or _is_lined_up(stream, header)):
                return header, separator
    return best


def read_delimited(content: bytes, search: HeaderSearch) -> Table:
    # Old Windows programs end a file with Ctrl-Z.
    text = decode(content).removesuffix("\x1a")
    stream = io.StringIO(text, newline="")
    header, separator = _header(stream, search)
    if header.missing:
        return Table(header, [], [])
    table = _table(stream, separator, header)
    is_open = table.rows and not text.rstrip(" \t").endswith(("\n", "\r"))
    return replace(table, open_row=table.rows[-1]) if is_open else table
