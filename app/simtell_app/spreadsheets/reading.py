"""From a file to checked rows of results, or a refusal of the whole file."""

from collections.abc import Mapping
from dataclasses import dataclass

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import FileColumn, Invalid, printable
from simtell_app.schemas.spreadsheets import ImportOptions, ImportReply, PreviewRow, Reading
from simtell_app.spreadsheets.cautions import cautions, column_label, ignored_columns
from simtell_app.spreadsheets.delimited import read_delimited
from simtell_app.spreadsheets.header import Header, HeaderSearch
from simtell_app.spreadsheets.margins import Margins, without_margins
from simtell_app.spreadsheets.numbers import is_number
from simtell_app.spreadsheets.results import ResultReader, Results
from simtell_app.spreadsheets.roles import Roles, assign_roles, check_parameters
from simtell_app.spreadsheets.rows import DataColumns, Row, fault, is_blank, refusal
from simtell_app.spreadsheets.table import Table

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ROWS_PREVIEWED = 10
_COLUMNS_SHOWN = 1_000
# A program that writes more short rows than this does so by habit.
_FEW_CUTS = 3


@dataclass(frozen=True)
class ReadFile:
    """`reply` is that of a study to which all the rows are new. `sources` has the headings read as each output."""

    rows: list[Row]
    sources: dict[str, list[str]]
    reply: ImportReply


def _table(content: bytes, search: HeaderSearch, sheet: str | None) -> Table:
    if content.startswith(_OLD_OFFICE):
        raise Invalid(
            "", "This is an old .xls file, or has a password. Save it as .xlsx without one, or as CSV."
        )
    if not content.startswith(_ZIP):
        return read_delimited(content, search)
    # openpyxl is slow to import, and few servers ever see a workbook.
    from simtell_app.spreadsheets.workbook import read_workbook

    return read_workbook(content, search, sheet)


def _refuse_cut_rows(table: Table, roles: Roles) -> None:
    """A short row was cut off, unless it only leaves out cells that other rows leave empty too.

    Cells are counted in text files alone, since a workbook stores no empty ones. Between spaces none can be empty.
    """
    header = table.header
    width = max((place + 1 for place, heading in enumerate(header.headings) if heading.strip()), default=0)
    short = [index for index, cells in enumerate(table.cells) if len(cells) < width]
    if table.separator is None or not short:
        return
    results = [place for place in roles.names if place not in {*roles.parameters, *roles.texts}]
    for index in short:
        size = len(table.cells[index])
        is_open = table.rows[index] == table.open_row
        if table.separator == " " or size <= min(results):
            is_cut = True
        elif is_open:
            is_cut = not any(len(table.cells[other]) <= size for other in short[:-1])
        else:
            is_cut = len(short) <= _FEW_CUTS and any(
                _is_always_filled(table, place, short)
                for place in range(size, width)
                if len(roles.replications) < 2
            )
        if is_cut:
            detail = (
                f"The row ends after {size} of the header's {width} columns, so it may be cut off. "
                "Complete it, or delete it."
            )
            raise refusal(fault(table.rows[index], column_label(table, size), detail))


def _is_always_filled(table: Table, place: int, short: list[int]) -> bool:
    """In the rows of full length. A single remark shows no such habit."""
    cells = [cell for index, cell in enumerate(table.column(place)) if index not in short]
    return bool(cells) and not any(map(is_blank, cells)) and (len(cells) > 1 or is_number(cells[0]))


def _columns(header: Header, names: Mapping[int, str]) -> list[FileColumn]:
    return [
        FileColumn(number=place + 1, heading=printable(heading[:200]), name=names.get(place))
        for place, heading in enumerate(header.headings[:_COLUMNS_SHOWN])
    ]


def _reply(
    table: Table, margins: Margins, roles: Roles, results: Results, definition: StudyDefinition, skips: bool
) -> ImportReply:
    names, data = [parameter.name for parameter in definition.parameters], DataColumns(definition)
    preview = [
        PreviewRow(
            row=number,
            point=dict(zip(names, row.point, strict=True)),
            values=data.numbers(row),
            error=row.error,
            withdrawn=row.withdrawn,
        )
        for row, number in zip(results.rows[:_ROWS_PREVIEWED], results.numbers, strict=False)
    ]
    warnings = cautions(table, roles, results, definition)
    if margins.doubtful_row is not None:
        warnings.append(
            f"Row {margins.doubtful_row} counts as a run, but is the average of the rows above it."
        )
    return ImportReply(
        accepted=len(results.rows),
        duplicates=0,
        outside=results.outside,
        skipped=results.unfinished + results.outside * skips,
        footer_rows=len(margins.footer),
        ignored_columns=[printable(column_label(table, place)) for place in ignored_columns(table, roles)],
        warnings=list(map(printable, warnings)),
        reading=Reading(
            sheet=table.sheet,
            separator=table.separator,
            header_row=table.header.row if table.header.last_row >= table.header.row else None,
            units_row=margins.units_row,
            columns=_columns(table.header, roles.names),
            preview=preview,
        ),
    )


def read_file(content: bytes, definition: StudyDefinition, options: ImportOptions) -> ReadFile:
    """A CSV or .xlsx file, which its first bytes tell apart. Raises `Invalid`, with the columns if it found them."""
    search = HeaderSearch(definition, options)
    table = _table(content, search, options.sheet)
    header = table.header
    names = {place: name for name, places in header.places.items() for place in places}
    try:
        search.check_map(header)
        check_parameters(header, definition)
        table, margins = without_margins(table, definition, options.decimal_mark)
        if not table.rows:
            raise refusal(fault(header.row, None, "There are no results below this header."))
        roles = assign_roles(table, definition, options)
        names = roles.names
        _refuse_cut_rows(table, roles)
        _refuse_an_empty_output(table, roles, definition)
        results = ResultReader(table, roles, definition, options).read()
    except Invalid as refused:
        refused.columns = _columns(header, names)
        raise
    sources = {
        output: [column_label(table, place) for place in places]
        for output in definition.output_names
        if (places := roles.columns_of(output))
    }
    reply = _reply(table, margins, roles, results, definition, options.outside == "skip")
    return ReadFile(results.rows, sources, reply)


def _refuse_an_empty_output(table: Table, roles: Roles, definition: StudyDefinition) -> None:
    """Such a file is a plan that has yet to be run, and not a list of failures."""
    for output in definition.required_outputs:
        places = roles.columns_of(output) + [summary.mean for summary in roles.summaries.values()]
        if roles.status is None and all(is_blank(cell) for place in places for cell in table.column(place)):
            detail = "The column is empty in every row. Fill it in, or write NA for a run that failed."
            raise refusal(fault(table.rows[0], column_label(table, places[0]), detail))
