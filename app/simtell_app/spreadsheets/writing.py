"""Rows of results as CSV that reads back exactly."""

import re
from collections.abc import Iterable, Sequence

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import ListedParameter, Value, value_key
from simtell_app.spreadsheets.rows import DataColumns, Row
from simtell_app.spreadsheets.spelling import spellings
from simtell_app.spreadsheets.states import COMPLETE, FAILED, WITHDRAWN

# More than the csv module would quote: readers drop bare leading spaces, and may split at other separators.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s\ufeff]|\s$')


def _cells(values: Sequence[Value]) -> list[str]:
    return [
        '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
        for text in spellings(values)
    ]


class CsvWriter:
    """A column per parameter, then those of raw `outputs`, of `summaries` and of `seeds`, as the rows need.

    With `states` there are two more, for rows that failed or were withdrawn.
    """

    def __init__(
        self,
        definition: StudyDefinition,
        *,
        outputs: bool,
        summaries: bool,
        seeds: bool = False,
        states: bool = False,
    ) -> None:
        self._names = [parameter.name for parameter in definition.parameters]
        self._listed = [
            dict(zip(map(value_key, parameter.values), _cells(parameter.values), strict=True))
            if isinstance(parameter, ListedParameter)
            else None
            for parameter in definition.parameters
        ]
        self._data = data = DataColumns(definition)
        moments = [heading for name in data.outputs for heading in (data.means[name], data.variances[name])]
        self._headings = [
            *(data.outputs.values() if outputs or not summaries else ()),
            *([data.n, *moments] if summaries else ()),
            *filter(None, [data.time, data.seed if seeds else None]),
        ]
        self._last_headings = [data.status, data.error] if states else []

    def header(self) -> str:
        return ",".join(_cells([*self._names, *self._headings, *self._last_headings])) + "\r\n"

    def lines(self, rows: Iterable[Row]) -> str:
        lines, point, start = [], None, ""
        for row in rows:
            if row.point is not point:
                point, start = row.point, self._point(row.point)
            numbers = self._data.numbers(row)
            cells = [repr(numbers[heading]) if heading in numbers else "" for heading in self._headings]
            if self._last_headings:
                state = WITHDRAWN if row.withdrawn else COMPLETE if row.error is None else FAILED
                cells += state, "" if row.error is None else _cells([row.error])[0]
            lines.append(f"{start},{','.join(cells)}\r\n")
        return "".join(lines)

    def _point(self, point: Sequence[Value]) -> str:
        """A value that was kept though it lies outside the space is in no list."""
        return ",".join(
            repr(value) if listed is None else listed.get(value_key(value)) or _cells([value])[0]
            for value, listed in zip(point, self._listed, strict=True)
        )
