"""Finding the header row, and in it the study's columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.spreadsheets.rows import SUMMARY, Cell, data_column, fault, is_blank, refusal, shown
from simtell_app.spreadsheets.spelling import Vocabulary

ROWS_SEARCHED = 200
_CELLS_SEARCHED = 50_000


@dataclass(frozen=True)
class Header:
    """A row that may be the header. `places` has the index of each column found in it, by the column's name.

    `fields` names the columns of "output", "n", "mean", "variance" and "time", where they are wanted.
    """

    row: int
    cells: Sequence[Cell]
    fields: dict[str, str]
    places: dict[str, int]
    missing: list[str]
    doubt: tuple[str, str] | None

    @property
    def rank(self) -> tuple[bool, int]:
        return not self.missing, len(self.places)

    def check(self) -> None:
        if self.doubt is not None:
            raise refusal(fault(self.row, *self.doubt))
        if not self.missing:
            return
        detail = f"The column is missing. This row has {', '.join(map(shown, self.cells[:20]))}. "
        if not self.places:
            detail += f"The header must be within the first {ROWS_SEARCHED} rows. "
        detail += (
            "A file needs a column per parameter, and the results as 'output' (to name another column, set "
            "output=NAME) or as 'n', 'mean' and 'variance', separated by commas, semicolons or tabs."
        )
        if not all(name.isascii() for name in self.missing):
            detail += " If letters look wrong, save the file as UTF-8."
        raise refusal(*(fault(self.row, name, detail) for name in self.missing))


class _Layout:
    """One set of columns that would do."""

    def __init__(self, parameters: list[str], fields: dict[str, str]) -> None:
        self._fields = fields
        self._names = [*parameters, *fields.values()]
        aliases = {f"result.{field}": name for field, name in fields.items() if name == field}
        self._name_of = aliases | {name: name for name in self._names}
        self._vocabulary = Vocabulary(list(self._name_of))

    def match(self, row: int, cells: Sequence[Cell]) -> Header:
        claims: dict[str, list[tuple[int, int, int]]] = {}
        for index, cell in enumerate(cells[:_CELLS_SEARCHED]):
            looseness, matches = self._vocabulary.match(cell if isinstance(cell, str) else f"{cell:.15g}")
            for match in matches:
                claims.setdefault(self._name_of[str(match)], []).append((looseness, index, len(matches)))
        places, doubt = {}, None
        for name, candidates in claims.items():
            (looseness, places[name], meanings), *others = sorted(candidates)
            if others and others[0][0] == looseness:
                both = f"Columns {places[name] + 1} and {others[0][1] + 1}"
                doubt = name, f"{both} both have this name. Rename or delete one."
            elif meanings > 1:
                doubt = name, f"{shown(cells[places[name]])} fits several names. Write each name exactly."
        missing = [name for name in self._names if name not in places]
        return Header(row, cells, self._fields, places, missing, doubt)


class HeaderSearch:
    """The columns that a study can take. `output` names that of raw outputs, and rules out summaries."""

    def __init__(self, definition: StudyDefinition, output: str | None) -> None:
        names = [parameter.name for parameter in definition.parameters]
        time = {"time": data_column("time", names)} if definition.counts_time else {}
        if output in (*names, *time.values()):
            raise Invalid("/output", f"The study reads {output!r} already. Name the column of the outputs.")
        raw = {"output": output or data_column("output", names)}
        summary = {field: data_column(field, names) for field in SUMMARY}
        forms = [raw] if output else [raw, summary, raw | summary]
        self._layouts = [_Layout(names, form | time) for form in forms]

    def best(self, rows: Iterable[Sequence[Cell]]) -> Header | None:
        """The first row with all the columns, or else the one with most. None if every row is blank."""
        best, searched = None, 0
        for row, cells in enumerate(islice(rows, ROWS_SEARCHED), start=1):
            if searched > _CELLS_SEARCHED:
                break
            searched += len(cells)
            if all(map(is_blank, cells)):
                continue
            header = max((layout.match(row, cells) for layout in self._layouts), key=lambda found: found.rank)
            if not header.missing:
                return header
            if best is None or header.rank > best.rank:
                best = header
        return best
