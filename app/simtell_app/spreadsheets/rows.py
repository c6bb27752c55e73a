"""What reading and writing share: a row of results, the names of the columns, and a fault's place."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import FieldError, Invalid, pointer_to, printable
from simtell_app.schemas.parameters import Value

# Only a workbook has cells that are numbers already.
Cell = str | float
# A value per output of the study, in its order. An output that the goal does not use may be None.
PerOutput = tuple[float | None, ...]


class Row(NamedTuple):
    """One replication; or a summary, which has `n` and whose means are `values`; or a failed run's `error`.

    `point` has the user's value of each parameter. `time` is this row's alone.
    """

    point: tuple[Value, ...]
    values: PerOutput
    n: int | None = None
    variances: PerOutput | None = None
    time: float | None = None
    seed: int | None = None
    error: str | None = None
    withdrawn: bool = False

    @property
    def counts(self) -> bool:
        """Whether it is a result that a model learns from."""
        return self.error is None and not self.withdrawn


class DataColumns:
    """The headings that an export gives to results. Those of `outputs`, `means` and `variances` are by output."""

    def __init__(self, definition: StudyDefinition) -> None:
        names = definition.output_names
        self._taken = {*(parameter.name for parameter in definition.parameters), *names}
        self.outputs = {name: name or self._free("output") for name in names}
        self.n = self._free("n")
        self.means = {name: self._free(qualified(name, "mean")) for name in names}
        self.variances = {name: self._free(qualified(name, "variance")) for name in names}
        self.time = self._free("time") if definition.counts_time else None
        self.seed = self._free("seed") if definition.seeds_each_replication else None
        self.status, self.error = self._free("status"), self._free("error")

    def _free(self, heading: str) -> str:
        """A parameter or an output keeps its name, and the data column of that name gives way."""
        while heading in self._taken:
            heading = f"result.{heading}"
        self._taken.add(heading)
        return heading

    def numbers(self, row: Row) -> dict[str, float]:
        """The row's results by heading."""
        pairs: list[tuple[str | None, float | None]] = [(self.n, row.n)]
        pairs += zip((self.outputs if row.n is None else self.means).values(), row.values, strict=False)
        pairs += zip(self.variances.values(), row.variances or (), strict=False)
        pairs += (self.time, row.time), (self.seed, row.seed)
        return {heading: number for heading, number in pairs if heading and number is not None}


def qualified(output: str, statistic: str) -> str:
    return f"{output}.{statistic}" if output else statistic


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def cell_at(cells: Sequence[Cell], place: int) -> Cell:
    return cells[place] if place < len(cells) else ""


def shown(cell: Cell) -> str:
    return repr(cell[:60] + "…" if isinstance(cell, str) and len(cell) > 60 else cell)


def listing(cells: Iterable[Cell]) -> str:
    first = list(islice(cells, 21))
    return ", ".join(map(shown, first[:20])) + (", …" if len(first) > 20 else "")


def fault(row: int, column: str | None, detail: str) -> FieldError:
    """Rows count from 1 at the top of the file, as a spreadsheet shows them."""
    if column is None:
        return FieldError(pointer=pointer_to("rows", row), detail=printable(f"Row {row}: {detail}"))
    pointer, place = pointer_to("rows", row, column[:200]), f"Row {row}, column {column[:200]!r}"
    return FieldError(pointer=printable(pointer), detail=printable(f"{place}: {detail}"))


def refusal(first: FieldError, *more: FieldError) -> Invalid:
    return Invalid(first.pointer, first.detail, more)
