"""From the cells of a table to checked rows of results."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from simtell_app.schemas import limits
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import FieldError, printable
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.numbers import Unreadable, is_absent, read_numbers
from simtell_app.spreadsheets.points import Point, locate, read_values, spelled_values
from simtell_app.spreadsheets.roles import Roles, Summary
from simtell_app.spreadsheets.rows import Cell, Row, as_text, fault, is_blank, refusal, shown
from simtell_app.spreadsheets.spelling import unmarked
from simtell_app.spreadsheets.states import FAILED, UNFINISHED, WITHDRAWN, state_of
from simtell_app.spreadsheets.table import Table
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.coders import Encoded

_FAULTS_REPORTED = 20
_Rule = tuple[Callable[[float], bool], str]
_VALUE: _Rule = (lambda x: abs(x) <= limits.MAGNITUDE, f"at most {limits.MAGNITUDE:g} in size")
_COUNT: _Rule = (
    lambda x: x.is_integer() and 1 <= x <= limits.REPLICATIONS_PER_SUMMARY,
    f"a whole number from 1 to {limits.REPLICATIONS_PER_SUMMARY:,}",
)
_SPREAD: _Rule = (lambda x: x >= 0, "0 or more")
_TIME: _Rule = (lambda x: 0 < x <= limits.MAGNITUDE, f"above 0, and at most {limits.MAGNITUDE:g}")
_SEED: _Rule = (lambda x: x.is_integer() and 0 <= x < 2**53, "a whole number below 2⁶³, with every digit")


class _BadCell(Exception):
    """Its arguments are the column, and what is wrong."""


@dataclass
class Results:
    """`numbers` has the number in the file of each of the `rows`, and `indices` its index in the table."""

    rows: list[Row] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    indices: list[int] = field(default_factory=list)
    unfinished: int = 0
    outside: int = 0


@lru_cache(maxsize=1024)
def _t_quantile(n: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(n - 1, 0.975))


def _variance(kind: str, spread: float, n: int) -> float:
    """Of single replications. A half width is that of Student's 95% interval for the mean."""
    if kind == "variance":
        return spread
    deviation = spread if kind == "std" else spread * math.sqrt(n)
    deviation /= _t_quantile(n) if kind == "half_width" and n > 1 else 1
    return deviation * deviation


class ResultReader:
    def __init__(
        self, table: Table, roles: Roles, definition: StudyDefinition, options: ImportOptions
    ) -> None:
        self._table, self._roles, self._definition, self._options = table, roles, definition, options
        self._codec = Codec(definition)
        self._outputs = definition.output_names
        # A file that gives the reason for each failure may have good runs from before the goal needed an output.
        self._required = definition.required_outputs if roles.error is None else []
        self._ways_round = ["skip"] if definition.needs_lattice else ["skip", "keep"]
        self._cells = {place: table.column(place) for place in roles.names}
        parameters = list(zip(definition.parameters, roles.parameters, strict=True))
        spelled = {place: spelled_values(parameter, self._cells[place]) for parameter, place in parameters}
        numeric = {
            place: [cell for cell in cells if cell not in spelled[place]] if spelled.get(place) else cells
            for place, cells in self._cells.items()
            if place not in roles.texts
        }
        self._numbers = read_numbers(numeric, table.separator, options.decimal_mark)
        self._readings = [
            read_values(parameter, self._codec, axis, spelled[place], self._numbers[place])
            for axis, (parameter, place) in enumerate(parameters)
        ]

    def _label(self, place: int) -> str:
        """A fault names the column as the study does, or as the file does where the study has no name for it."""
        name, heading = self._roles.names[place], self._table.header.headings[place].strip()
        if self._options.output and heading.casefold() == self._options.output.casefold():
            return self._options.output
        is_one_of_many = list(self._roles.names.values()).count(name) > 1
        is_own = place in self._roles.parameters or (name in self._outputs and not is_one_of_many)
        return name if is_own or heading.casefold() in (name, f"result.{name}", "") else heading

    def read(self) -> Results:
        """Raises `Invalid` with the first faults."""
        results, faults = Results(), list[FieldError]()
        keys = list(zip(*(self._cells[place] for place in self._roles.parameters), strict=True))
        states = None if self._roles.status is None else list(map(state_of, self._cells[self._roles.status]))
        finished = (
            keys if states is None else [k for k, s in zip(keys, states, strict=True) if s != UNFINISHED]
        )
        points = self._points(list(dict.fromkeys(finished)))
        for index, number in enumerate(self._table.rows):
            state, point = states[index] if states else None, points.get(keys[index])
            # A trial can crash before it has all its parameters.
            if state == UNFINISHED or (
                state == FAILED and point is None and any(map(is_absent, keys[index]))
            ):
                results.unfinished += 1
                continue
            try:
                if point is None:
                    raise next(self._bad_cells(keys[index]))
                rows = self._rows(index, point, state, results)
            except _BadCell as bad:
                faults.append(fault(number, self._label(bad.args[0]), bad.args[1]))
                if len(faults) == _FAULTS_REPORTED:
                    break
                continue
            for row in rows:
                results.rows.append(row)
                results.numbers.append(number)
                results.indices.append(index)
        if faults:
            raise refusal(*faults)
        return results

    def _points(self, keys: list[tuple[Cell, ...]]) -> dict[tuple[Cell, ...], Point]:
        """Those whose cells can all be read."""
        readable: dict[tuple[Cell, ...], list[Encoded]] = {}
        for key in keys:
            row = [
                read
                for cell, of in zip(key, self._readings, strict=True)
                if isinstance(read := of[cell], Encoded)
            ]
            if len(row) == len(key):
                readable[key] = row
        points = locate(list(readable.values()), self._definition.parameters, self._codec)
        return dict(zip(readable, points, strict=True))

    def _bad_cells(self, key: tuple[Cell, ...]) -> Iterator[_BadCell]:
        for place, cell, readings in zip(self._roles.parameters, key, self._readings, strict=True):
            if isinstance(unreadable := readings[cell], Unreadable):
                yield _BadCell(place, unreadable.reason)

    def _rows(self, index: int, point: Point, state: str | None, results: Results) -> list[Row]:
        if point.outside and self._options.outside not in self._ways_round:
            place = self._roles.parameters[point.axis]
            hint = (
                ""
                if str(self._cells[place][index]).isascii()
                else " If letters look wrong, save it as UTF-8."
            )
            ways = " or ".join(f"outside={way}" for way in self._ways_round)
            raise _BadCell(place, f"{point.outside}{hint} Correct it, or set {ways}.")
        if message := self._message(index):
            rows = [Row(point.values, (), error=message)]
        elif state == FAILED:
            rows = [self._failure(index, point, self._roles.status or 0)]
        elif self._is_summary(index):
            rows = [self._summary(index, point)]
        elif len(self._roles.replications) == 1:
            rows = [self._replication(index, point, self._roles.replications[0])]
        else:
            # Rows differ in their number of replications, so an empty cell is none, unless the row has no other.
            filled = [
                columns
                for columns in self._roles.replications
                if not all(is_blank(self._cells[place][index]) for place in columns.values())
            ]
            rows = [self._replication(index, point, each) for each in filled or self._roles.replications[:1]]
        if state == WITHDRAWN:
            rows = [row._replace(withdrawn=True) for row in rows]
        if point.outside:
            results.outside += len(rows)
        return [] if point.outside and self._options.outside == "skip" else rows

    def _number(self, place: int, index: int, rule: _Rule) -> float:
        number = self._numbers[place][self._cells[place][index]]
        if isinstance(number, Unreadable):
            raise _BadCell(place, number.reason)
        if not rule[0](number):
            raise _BadCell(place, f"It must be {rule[1]}, but is {number:.15g}.")
        return number

    def _is_absent(self, place: int, index: int) -> bool:
        cell = self._cells[place][index]
        return isinstance(self._numbers[place][cell], Unreadable) and is_absent(cell)

    def _failure(self, index: int, point: Point, place: int) -> Row:
        cell = self._cells[place][index]
        said = "empty" if is_blank(cell) else shown(str(cell).strip())
        return Row(point.values, (), error=f"In an imported file, {self._label(place)[:200]!r} was {said}.")

    def _message(self, index: int) -> str | None:
        if self._roles.error is None or is_blank(cell := self._cells[self._roles.error][index]):
            return None
        return printable(unmarked(as_text(cell)))[: limits.ERROR_CHARACTERS]

    def _time(self, index: int) -> float | None:
        return None if self._roles.time is None else self._number(self._roles.time, index, _TIME)

    def _seed(self, index: int) -> int | None:
        place = self._roles.seed
        if place is None or self._is_absent(place, index):
            return None
        # A float would lose the last digits of a long one.
        text = str(self._cells[place][index]).strip()
        if text.isdecimal() and len(text) <= 19 and int(text) < 2**63:
            return int(text)
        return int(self._number(place, index, _SEED))

    def _replication(self, index: int, point: Point, columns: dict[str, int]) -> Row:
        values: list[float | None] = []
        for output in self._outputs:
            place = columns.get(output)
            if place is not None and not self._is_absent(place, index):
                values.append(self._number(place, index, _VALUE))
            elif place is not None and output in self._required:
                return self._failure(index, point, place)
            else:
                values.append(None)
        if values.count(None) == len(values):
            return self._failure(index, point, columns[self._definition.main_output])
        return Row(point.values, tuple(values), None, None, self._time(index), self._seed(index))

    def _is_summary(self, index: int) -> bool:
        roles = self._roles
        if not (roles.summaries and roles.replications):
            return bool(roles.summaries)
        places = (place for summary in roles.summaries.values() for place in summary[:3])
        if all(self._is_absent(place, index) for place in places):
            return False
        for place in roles.replications[0].values():
            if not self._is_absent(place, index):
                heading = self._label(place)
                raise _BadCell(
                    place, f"The row has a summary too. Clear one, or set output={heading} to skip summaries."
                )
        return True

    def _summary(self, index: int, point: Point) -> Row:
        summaries = self._roles.summaries
        absent = {output for output, summary in summaries.items() if self._is_absent(summary.mean, index)}
        for output in self._required if len(absent) < len(summaries) else self._definition.required_outputs:
            if output in absent:
                return self._failure(index, point, summaries[output].mean)
        main = next(
            summaries[output] for output in (self._definition.main_output, *summaries) if output not in absent
        )
        if self._definition.common_random_numbers:
            raise _BadCell(main.mean, "Common random numbers need raw outputs, not summaries.")
        n = int(self._number(main.n, index, _COUNT))
        pairs = [self._moments(summaries.get(output), index, n) for output in self._outputs]
        means, variances = zip(*pairs, strict=True)
        return Row(point.values, means, n, variances, self._time(index))

    def _moments(self, summary: Summary | None, index: int, n: int) -> tuple[float | None, float | None]:
        if summary is None or self._is_absent(summary.mean, index):
            return None, None
        if self._number(summary.n, index, _COUNT) != n:
            raise _BadCell(
                summary.n, f"The row's other count is {n}. Outputs are summarised over the same runs."
            )
        mean = self._number(summary.mean, index, _VALUE)
        if n == 1 and self._is_absent(summary.spread, index):
            return mean, None
        variance = _variance(summary.kind, self._number(summary.spread, index, _SPREAD), n)
        if variance > limits.MAGNITUDE**2:
            raise _BadCell(summary.spread, "The spread is too large. Rescale the column.")
        return mean, variance
