"""Rows of results as CSV that reads back exactly."""

import re
from collections.abc import Iterable, Sequence

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import CategoricalParameter, OrdinalParameter, Value
from simtell_app.spreadsheets.rows import Row, data_column
from simtell_app.spreadsheets.spelling import spellings
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.dataset import Codes

# More than the csv module would quote: readers drop bare leading spaces, and may split at other separators.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s\ufeff]|\s$')


def _cells(values: Sequence[Value]) -> dict[Value, str]:
    return {
        value: '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
        for value, text in spellings(values).items()
    }


class CsvWriter:
    """A column per parameter, then those of raw `outputs` and of `summaries`, as the rows need."""

    def __init__(self, definition: StudyDefinition, *, outputs: bool, summaries: bool) -> None:
        self._codec = Codec(definition)
        self._listed = {
            parameter.name: _cells(parameter.values)
            for parameter in definition.parameters
            if isinstance(parameter, OrdinalParameter | CategoricalParameter)
        }
        wanted = {
            "output": outputs or not summaries,
            **dict.fromkeys(("n", "mean", "variance"), summaries),
            "time": definition.counts_time,
        }
        self._fields = [field for field, needed in wanted.items() if needed]

    def header(self) -> str:
        names = self._codec.names
        return (
            ",".join(_cells([*names, *(data_column(field, names) for field in self._fields)]).values())
            + "\r\n"
        )

    def lines(self, rows: Iterable[Row]) -> str:
        points: dict[Codes, str] = {}
        lines = []
        for row in rows:
            if row.codes not in points:
                points[row.codes] = self._point(row.codes)
            numbers = {"output" if row.n is None else "mean": row.value, "n": row.n}
            numbers |= {"variance": row.variance, "time": row.time}
            cells = ("" if numbers.get(field) is None else repr(numbers[field]) for field in self._fields)
            lines.append(f"{points[row.codes]},{','.join(cells)}\r\n")
        return "".join(lines)

    def _point(self, codes: Codes) -> str:
        return ",".join(
            self._listed[name][value] if name in self._listed else repr(value)
            for name, value in self._codec.decode(codes).items()
        )
