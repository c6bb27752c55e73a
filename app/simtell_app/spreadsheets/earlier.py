"""What a file has in common with the files that a study has already."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

from pydantic import BaseModel

from simtell_app.schemas.definition import UNNAMED, StudyDefinition
from simtell_app.schemas.errors import Conflict, FieldError, printable
from simtell_app.spreadsheets.headings import names_a_replication, squashed
from simtell_app.spreadsheets.reading import ReadFile
from simtell_app.spreadsheets.repeats import Fingerprint
from simtell_app.spreadsheets.rows import Row, listing
from simtell_app.strategies.codec import Codec


class Source(BaseModel):
    """Kept with an import: digests of the file's bytes and of its points, and the headings read as each output."""

    content: str
    points: str
    headings: dict[str, list[str]]


# An import's digest, and its source unless it dates from schema 0001.
EarlierImport = tuple[str, Source | None]


class Upload:
    """A file that has been read, and holds at least one row."""

    def __init__(self, content: bytes, read: ReadFile, definition: StudyDefinition) -> None:
        self._read, self._definition = read, definition
        self._fingerprint = cache(self._new_fingerprint)
        self._points = Fingerprint([Row(row.point, ()) for row in read.rows], outputs=())
        digest = hashlib.sha256(content).hexdigest()
        self.source = Source(content=digest, points=self._points.digest, headings=read.sources)
        self.fingerprint = self._fingerprint(tuple(sorted(read.sources)))

    def _new_fingerprint(self, outputs: tuple[str, ...]) -> Fingerprint:
        return Fingerprint(self._read.rows, [self._definition.output_names.index(name) for name in outputs])

    def _as_named_now(self, output: str) -> str:
        return self._definition.main_output if output == UNNAMED else output

    @cached_property
    def _by_codes(self) -> Fingerprint:
        """The digests of schema 0001 took the codes of a point, and not its values."""
        codec = Codec(self._definition)
        main = self._definition.output_names.index(self._definition.main_output)
        code = cache(lambda axis, value: codec.read_value(axis, value).code or 0.0)
        rows = [
            row._replace(point=tuple(map(code, range(len(row.point)), row.point))) for row in self._read.rows
        ]
        return Fingerprint(rows, [main])

    def imported_rows(self, imports: Iterable[EarlierImport]) -> int:
        """How many leading rows were imported before. Outputs that the study has gained since do not make them new."""
        known = 0
        for digest, source in imports:
            if source is None:
                known = max(known, self._by_codes.imported_rows([digest]))
                continue
            outputs = tuple(map(self._as_named_now, sorted(source.headings)))
            if set(outputs) <= set(self._definition.output_names):
                known = max(known, self._fingerprint(outputs).imported_rows([digest]))
        return known

    def exported_rows(self, stored: Sequence[Row]) -> int:
        """How many leading rows are an export of the study, whose first rows of every kind are `stored`.

        An older export has results that were withdrawn since, and one with `all` has the failed runs too.
        """
        size = len(self._read.rows)
        results = [row for row in stored if row.error is None]
        exports = {len(rows): rows for rows in (stored, results, [row for row in results if row.counts])}
        return max(self._known_rows(rows[:size]) for rows in exports.values())

    def _known_rows(self, export: Sequence[Row]) -> int:
        """Withdrawn rows are new again, as when a file is corrected, unless rows that count come after them."""
        size = matched = self.fingerprint.exported_rows(export)
        if all(row.withdrawn for row in export[:size]):
            return 0
        while export[size - 1].withdrawn and not self._read.rows[size - 1].withdrawn:
            size -= 1
        return size if size == matched else self.fingerprint.exported_rows(export[:size])

    def check_outputs(self, imports: Sequence[EarlierImport]) -> list[str]:
        """For a file with duplicates: a warning if it has outputs that no import has brought."""
        sources = [list(source.headings) if source else [UNNAMED] for _, source in imports]
        had = {self._as_named_now(output) for outputs in sources for output in outputs}
        if not imports or not (new := sorted(self.source.headings.keys() - had)):
            return []
        return [
            f"Duplicate rows were not stored again, so they still lack {listing(new)}. "
            "To add that, withdraw their import first."
        ]

    def check_columns(self, imports: Sequence[EarlierImport]) -> list[str]:
        """Raises `Conflict` if an output came from another column of this file before. Of a like file it warns."""
        assert self._read.reply.reading is not None
        present = {squashed(column.heading) for column in self._read.reply.reading.columns}
        warnings = {}
        for source in (source for _, source in imports if source is not None):
            for output, before in source.headings.items():
                now = self.source.headings.get(self._as_named_now(output), before)
                if (
                    not {*map(squashed, before)}.isdisjoint(map(squashed, now))
                    or not present.issuperset(map(squashed, before))
                    or all(map(names_a_replication, (*before, *now)))
                ):
                    continue
                role = repr(output) if output else "the output"
                change = f"read {listing(before)} as {role}, and this one {listing(now)}"
                if source.content == self.source.content or self._points.begins_with(source.points):
                    raise _mixing(change)
                warnings[output] = (
                    f"An earlier import {change}. If they measure different things, withdraw one."
                )
        return list(map(printable, warnings.values()))

    def check_rows(self, stored: Sequence[Row], start: int) -> list[str]:
        """A warning if the rows from `start` on, which count as new, look like a corrected copy of stored ones."""
        if not (count := self.fingerprint.familiar_rows([row for row in stored if row.counts], start)):
            return []
        return [
            f"{count:,} of the new rows equal results that the study had, and so count twice. "
            "If this file corrects an earlier one, withdraw both imports and send it again."
        ]


def _mixing(change: str) -> Conflict:
    detail = printable(
        f"An earlier import of this file {change}, which would mix the two. Withdraw that import, or name both in "
        "the study's `outputs`. If they are replications of one thing, set force=true."
    )
    conflict = Conflict(detail)
    conflict.errors = [FieldError(pointer="/output", detail=detail)]
    return conflict
