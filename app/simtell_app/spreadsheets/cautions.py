"""Warnings about a file that was read: what was left out or assumed, and could change the results' meaning."""

from collections.abc import Iterator

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.spreadsheets import headings
from simtell_app.spreadsheets.numbers import is_number
from simtell_app.spreadsheets.results import Results
from simtell_app.spreadsheets.roles import Roles
from simtell_app.spreadsheets.rows import Cell, is_blank, listing, shown
from simtell_app.spreadsheets.table import Table

_TIME_UNITS = {
    word: unit
    for unit, *words in (
        ("ms",),
        ("s", "sec", "secs", "second", "seconds"),
        ("min", "mins", "minute", "minutes"),
        ("h", "hr", "hrs", "hour", "hours"),
        ("day", "days"),
    )
    for word in (unit, *words)
}


def ignored_columns(table: Table, roles: Roles) -> list[int]:
    """Those with a heading or anything in them."""
    return [
        place
        for place, heading in enumerate(table.header.headings)
        if place not in roles.names and (heading.strip() or not all(map(is_blank, table.column(place))))
    ]


def column_label(table: Table, place: int) -> str:
    return table.header.headings[place].strip()[:200] or f"#{place + 1}"


def _is_routine(table: Table, roles: Roles, place: int) -> bool:
    """Bookkeeping, the user's own choice, or a further statistic of the results that were read."""
    heading = table.header.headings[place]
    if place in table.header.mapped or (roles.status is not None and heading.strip() == "duration"):
        return True
    if (roles.summaries or len(roles.replications) > 1) and headings.describes(heading):
        return True
    # Scenarios with one point each are its names. If several share a point, they differ in something else.
    return headings.is_bookkeeping(heading) and not {"scenario", "experiment"} & {*headings.words(heading)}


def _first_pooled(column: list[Cell], results: Results) -> tuple[int, int] | None:
    """The first two rows that have the same point, and differ in this column."""
    first: dict[object, tuple[Cell, int]] = {}
    for row, index, number in zip(results.rows, results.indices, results.numbers, strict=True):
        cell, earlier = first.setdefault(row.point, (column[index], number))
        if cell != column[index]:
            return earlier, number
    return None


def _varying(table: Table, roles: Roles, results: Results) -> Iterator[str]:
    varying, example = [], ""
    for place in ignored_columns(table, roles):
        column, label = table.column(place), column_label(table, place)
        if _is_routine(table, roles, place) or len({column[index] for index in results.indices}) < 2:
            continue
        is_name = headings.is_bookkeeping(label)
        pooled = _first_pooled(column, results) if is_name or not example else None
        if pooled or not is_name:
            varying.append(label)
        if pooled and not example:
            example = (
                f" Rows {pooled[0]} and {pooled[1]} differ in {shown(label)}, yet count as the same point."
            )
    if varying:
        subject = "column {} varies, but was" if len(varying) == 1 else "columns {} vary, but were"
        yield (
            f"The {subject.format(listing(varying))} ignored.{example} Another output does no harm, but a setting "
            "pools unlike runs: make it a parameter, or keep only the rows with one value of it."
        )


def _forms(table: Table, roles: Roles) -> Iterator[str]:
    for summary in roles.summaries.values():
        if summary.kind == "half_width":
            label = shown(column_label(table, summary.spread))
            yield f"{label} was taken as the half width of a 95% confidence interval for the mean."
        if not headings.statistics(heading := table.header.headings[summary.mean]):
            count = shown(column_label(table, summary.n))
            if summary.mean not in table.header.mapped:
                yield f"{shown(heading)} was taken as the mean of as many replications as {count} says."
    if roles.summaries or len(roles.replications) > 1:
        return
    for place in ignored_columns(table, roles):
        heading, cells = table.header.headings[place], set(table.column(place))
        counts_up = not cells.isdisjoint(("0", "1", 0.0, 1.0))
        if headings.bare_statistic(heading) == "n" and not counts_up and all(map(is_number, cells)):
            yield (
                f"Each row was taken as one replication, though {shown(heading)} may count several. "
                "A summary needs a column of means, and one of variances or standard deviations."
            )


def _units(table: Table, roles: Roles, definition: StudyDefinition) -> Iterator[str]:
    for output in definition.outputs or ():
        for place in roles.columns_of(output.name)[:1]:
            written = headings.split_unit(heading := table.header.headings[place])[1].casefold()
            wanted = (output.unit or written).casefold()
            comparable = written in headings.UNITS and wanted in headings.UNITS
            if comparable and _TIME_UNITS.get(written, written) != _TIME_UNITS.get(wanted, wanted):
                yield f"The study has {output.name!r} in {output.unit}, but {shown(heading)} was not converted."


def cautions(table: Table, roles: Roles, results: Results, definition: StudyDefinition) -> list[str]:
    found = [*_varying(table, roles, results), *_forms(table, roles), *_units(table, roles, definition)]
    is_paired = definition.common_random_numbers and not definition.seeds_each_replication
    if is_paired and any(row.error and not row.withdrawn for row in results.rows):
        found.append("This study pairs outputs by their position at a point, which a failed run shifts.")
    if results.rows and all(row.error for row in results.rows):
        found.append("Every row is a failed run. Check that the right column is read as the output.")
    return found
