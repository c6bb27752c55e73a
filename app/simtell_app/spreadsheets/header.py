"""Finding the header, and in it the columns that have one of the study's names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.headings import bare_statistic, forms, squashed, statistics
from simtell_app.spreadsheets.numbers import is_number
from simtell_app.spreadsheets.rows import (
    Cell,
    DataColumns,
    as_text,
    cell_at,
    is_blank,
    listing,
    qualified,
    shown,
)
from simtell_app.spreadsheets.spelling import LOOSEST, Vocabulary

ROWS_SEARCHED = 200
SPREADS = ("variance", "std", "std_error", "half_width")
_CELLS_SEARCHED = 50_000
_COLUMN_NUMBER = re.compile(r"#([1-9][0-9]{0,5})")
# How closely a column fits a name, where the user has said so. Spellings follow from 0, and then looser forms.
_MAPPED = -1


@dataclass(frozen=True)
class Header:
    """A row that may be the header. The results begin below `last_row`. Columns are counted from 0.

    `places` has the columns that fit each name best; several are a doubt, unless the user `mapped` them.
    `unclear` columns fit several names. `missing` are the parameters with no column.
    """

    row: int
    last_row: int
    cells: Sequence[Cell]
    headings: list[str]
    places: dict[str, list[int]]
    mapped: dict[int, str | None]
    unclear: set[int]
    missing: list[str]
    has_results: bool

    @property
    def fit(self) -> tuple[bool, bool]:
        return not self.missing, self.has_results

    @property
    def rank(self) -> tuple[tuple[bool, bool], int, bool, int]:
        filled = [cell for cell in self.cells if not is_blank(cell)]
        return self.fit, len(self.places), len(filled) > 1 and not any(map(is_number, filled)), len(filled)


def _top(rows: Iterable[Sequence[Cell]]) -> list[Sequence[Cell]]:
    top, searched = [], 0
    for cells in islice(rows, ROWS_SEARCHED):
        top.append(cells[:_CELLS_SEARCHED])
        if (searched := searched + len(cells)) > _CELLS_SEARCHED:
            break
    return top


class HeaderSearch:
    """The names that a study's columns can have, and what the user has said about this file's."""

    def __init__(self, definition: StudyDefinition, options: ImportOptions) -> None:
        self._parameters = [parameter.name for parameter in definition.parameters]
        self._data = data = DataColumns(definition)
        self._main = definition.main_output
        own = [*self._parameters, *filter(None, definition.output_names)]
        self._own = Vocabulary(own)
        self._own_by_form: dict[str, list[str]] = {}
        for name in own:
            self._own_by_form.setdefault(squashed(name), []).append(name)
        self._own_by_form.pop("", None)
        exported = [*data.outputs.values(), data.n, *data.means.values(), *data.variances.values()]
        fields = [name for name in (*exported, data.time, data.seed) if name and name not in own]
        self._field_of = {f"result.{name}": name for name in fields} | {name: name for name in fields}
        self._fields = Vocabulary(list(self._field_of))
        self._map = self._checked_map(options, definition.output_names, [*own, *fields])
        self._headings_mapped = Vocabulary(list(self._map))
        self._numbers_mapped = {int(key[1:]) - 1: key for key in self._map if _COLUMN_NUMBER.fullmatch(key)}
        self._output = options.output and Vocabulary([options.output])
        if options.output in (*own, data.time or "") and options.output != self._main:
            raise Invalid(
                "/output", f"The study reads {options.output!r} already. Name the column of the outputs."
            )

    def _checked_map(
        self, options: ImportOptions, outputs: list[str], names: list[str]
    ) -> dict[str, str | None]:
        spreads = [qualified(output, spread) for output in outputs for spread in SPREADS[1:]]
        data, main = self._data, self._main
        known = {name: name for name in (*names, *spreads, data.status, data.error)}
        short = {"output": data.outputs[main], "mean": data.means[main], "variance": data.variances[main]}
        known = short | {spread: qualified(main, spread) for spread in SPREADS[1:]} | known
        wanted = options.column_map
        for name in wanted.values():
            if name is not None and name not in known:
                raise Invalid(
                    "/columns", f"The study reads no column as {name!r}. It reads {listing(known)}."
                )
        return {heading: name and known[name] for heading, name in wanted.items()}

    def _keys(self, headings: Sequence[str]) -> dict[int, str]:
        """The entry of the user's map for each column that has one. A heading wins over a number."""
        matches = [self._headings_mapped.match(heading) for heading in headings] if self._map else []
        closest: dict[str, int] = {}
        for looseness, keys in matches:
            for key in map(str, keys):
                closest[key] = min(looseness, closest.get(key, looseness))
        by_number = {
            place: key
            for place, key in self._numbers_mapped.items()
            if place < len(headings) and key not in closest
        }
        return by_number | {
            place: str(keys[0])
            for place, (looseness, keys) in enumerate(matches)
            if keys and looseness == closest[str(keys[0])]
        }

    def check_map(self, header: Header) -> None:
        for key in sorted(self._map.keys() - self._keys(header.headings).values()):
            found = f"Row {header.row} has {listing(header.headings)}."
            raise Invalid("/columns", f"The file has no column {shown(key)}. {found}")

    def _own_names(self, heading: str, summarised: set[str]) -> tuple[int, list[str]]:
        looseness, names = self._own.match(heading)
        if names or is_number(heading):
            return looseness, list(map(str, names))
        for looseness, form in enumerate(forms(heading), start=LOOSEST + 1):
            # "n_cost" is a count of cost, and "wait_min" beside "wait_max" or "wait_mean" is not in minutes.
            is_statistic = any(subject == form for _, subject in statistics(heading))
            is_minimum = form in summarised and squashed(heading) == form + "min"
            fitting = self._own_by_form.get(form, [])
            if fitting := [name for name in fitting if name in self._parameters or not is_statistic]:
                return looseness, [] if is_minimum else fitting
        return looseness, []

    def match(self, row: int, cells: Sequence[Cell], headings: list[str] | None = None) -> Header:
        """The user's map comes first, then the parameters and the named outputs, and then the data columns."""
        headings = headings or [as_text(cell) for cell in cells]
        mapped = {place: self._map[key] for place, key in self._keys(headings).items()}
        claims: dict[str, dict[int, list[int]]] = {}
        for place, name in sorted(mapped.items()):
            if name:
                claims.setdefault(name, {_MAPPED: []})[_MAPPED].append(place)
        free = [place for place, heading in enumerate(headings) if place not in mapped and heading]
        summarised = {of for each in headings for kind, of in statistics(each) if kind in ("mean", "other")}
        unclear = set()
        for place in free:
            looseness, names = self._own_names(headings[place], summarised)
            for name in names:
                claims.setdefault(name, {}).setdefault(looseness, []).append(place)
            if len(names) > 1:
                unclear.add(place)
        main = self._data.outputs[self._main]
        if self._output and main not in mapped.values():
            claims.pop(main, None)
        taken = {place for by_looseness in claims.values() for place in by_looseness[min(by_looseness)]}
        for place in (place for place in free if place not in taken):
            looseness, found = self._output.match(headings[place]) if self._output else (0, [])
            names = [main] if found else []
            if not found:
                looseness, found = self._fields.match(headings[place])
                names = [self._field_of[str(field)] for field in found[:1]]
                names = [name for name in names if not (self._output and name == main)]
            for name in names:
                claims.setdefault(name, {}).setdefault(looseness, []).append(place)
        places = {name: by_looseness[min(by_looseness)] for name, by_looseness in claims.items()}
        summary = self._data.n, self._data.means[self._main], self._data.variances[self._main]
        has_results = main in places or (not self._output and all(name in places for name in summary))
        missing = [name for name in self._parameters if name not in places]
        return Header(row, row, cells, headings, places, mapped, unclear, missing, has_results)

    def best(self, rows: Iterable[Sequence[Cell]]) -> Header | None:
        """The first row with all the columns, or else the one most like a header. None if every row is blank."""
        top, best = _top(rows), None
        for row, cells in enumerate(top, start=1):
            if all(map(is_blank, cells)):
                continue
            header = self.match(row, cells)
            if best is None or header.rank > best.rank:
                best = header
            # Columns that are given by their numbers are in every row, even in a title.
            if all(header.fit) and not self._numbers_mapped:
                break
        if best is None or best.missing:
            return best
        if self._holds_results(best):
            return replace(best, last_row=best.row - 1, cells=[""] * len(best.cells))
        return self._with_neighbours(best, top)

    def _holds_results(self, header: Header) -> bool:
        """A file needs no header if the user gives its columns by number. Replications may be headed by numbers."""
        if not all(header.fit) or len(self._numbers_mapped) < len(self._map):
            return False
        alone = [places[0] for places in header.places.values() if len(places) == 1]
        return any(place in header.mapped and is_number(header.cells[place]) for place in alone)

    def _with_neighbours(self, header: Header, top: list[Sequence[Cell]]) -> Header:
        """Joins a header of several rows, as pandas and pivot tables write it: "cost" above "mean" and "std"."""
        kept = {place for name in self._parameters for place in header.places[name]}
        below = top[header.row] if header.row < len(top) else []
        first = last = header.row
        if all(is_blank(cell_at(below, place)) for place in kept) and any(
            bare_statistic(as_text(cell)) for cell in below
        ):
            last += 1
        elif not header.has_results:
            while first > max(1, header.row - 2) and not all(map(is_blank, top[first - 2][1:])):
                first -= 1
        if first == last:
            return header
        headings, counts = list(header.headings), Counter(header.headings)
        groups = [""] * (last - first + 1)
        for place, own in enumerate(header.headings):
            if place in kept:
                continue
            parts = [as_text(cell_at(cells, place)).strip() for cells in top[first - 1 : last]]
            is_statistic = any(map(bare_statistic, parts))
            if last > header.row or not own.strip() or (is_statistic and counts[own] > 1):
                # A merged cell has its text only in its first column.
                groups = [
                    part or (group if is_statistic else "") for part, group in zip(parts, groups, strict=True)
                ]
                headings[place] = " ".join(filter(None, groups))
        return replace(self.match(header.row, header.cells, headings), last_row=last)
