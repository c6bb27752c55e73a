"""How a study's points and results are stored, so that an edit of the study rewrites none of them.

Each parameter and each output that a study has ever had keeps a slot. A stored point lists the values by slot, and a
stored result its numbers. Both leave out the trailing slots that say nothing, so one point or result has the same
stored form before and after a slot is added.
"""

import hashlib
import json
import math
import struct
from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from pydantic import BaseModel

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import FloatParameter, Point, Value, value_key
from simtell_app.service.definitions import terms_of
from simtell_app.store.study_rows import StudyRow
from simtell_app.strategies.codec import Values
from simtell_app.strategies.dataset import summarise

# Per output: the count, the mean, and the sample variance in a result or the sum of squares in a pooled point.
Triple = tuple[float, float, float]

TRIPLE = struct.Struct("<3d")
_ABSENT = TRIPLE.pack(0, 0, 0)
_to_json = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


class Slots(BaseModel):
    """`added` came after the first results. `fill` has the value that an added or removed parameter has in the runs
    that were made without it. `plain` is the output that a bare number meant before the last change of outputs,
    and `units` are those that the outputs had then.
    """

    parameters: list[str]
    outputs: list[str]
    added: list[str] = []
    fill: Point = {}
    plain: str | None = None
    units: dict[str, str] = {}

    @classmethod
    def of(cls, definition: StudyDefinition) -> "Slots":
        return cls(parameters=[each.name for each in definition.parameters], outputs=definition.output_names)


class Record(NamedTuple):
    """A result in the user's terms: raw `outputs`, a summary, or an `error`.

    `values` are in the order of the definition's parameters. Raw outputs have equal lengths, with NaN where a
    replication lacks one. `seeds` are those of the leading replications.
    """

    values: Values
    outputs: Mapping[str, Sequence[float]] | None = None
    n: int | None = None
    mean: Mapping[str, float] = {}
    variance: Mapping[str, float] = {}
    seeds: Sequence[int] | None = None
    time: float | None = None
    error: str | None = None
    withdrawn: bool = False


class Entry(NamedTuple):
    """A result as the log holds it. `outputs` has `n` doubles for each output whose count in `summaries` is not 0."""

    point: str
    n: int | None = None
    summaries: bytes | None = None
    outputs: bytes | None = None
    seeds: bytes | None = None
    time: float | None = None
    stream: int | None = None
    error: str | None = None


class Column(NamedTuple):
    """One output of an entry."""

    name: str
    n: int
    mean: float
    variance: float
    raw: Sequence[float] | None


def point_key(point: str) -> str:
    return hashlib.blake2b(point.encode(), digest_size=12).hexdigest()


def pack_seeds(seeds: Sequence[int] | None) -> bytes | None:
    return struct.pack(f"<{len(seeds)}q", *seeds) if seeds else None


def unpack_seeds(seeds: bytes | None) -> tuple[int, ...] | None:
    return struct.unpack(f"<{len(seeds) // 8}q", seeds) if seeds else None


def _canonical(value: Value) -> Value:
    """5.0 is stored as 5, so that a point stays the same when its parameter changes type."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def is_same(first: Value, second: Value) -> bool:
    return value_key(first) == value_key(second)


class Layout:
    def __init__(self, definition: StudyDefinition, slots: Slots) -> None:
        self.slots = slots
        self.names = [parameter.name for parameter in definition.parameters]
        self._outputs = set(definition.output_names)
        self._all = slots.parameters + slots.added
        self._in_order = self._all == self.names and not slots.added
        self._as_floats = [
            (index, None if isinstance(parameter, FloatParameter) else listed)
            for index, parameter in enumerate(definition.parameters)
            if (listed := {each for each in getattr(parameter, "values", ()) if isinstance(each, float)})
            or isinstance(parameter, FloatParameter)
        ]

    def pack_point(self, values: Sequence[Value]) -> str:
        if not self._in_order:
            fill = self.slots.fill
            by_name = fill | dict(zip(self.names, values, strict=True))
            names = list(self._all)
            while len(names) > len(self.slots.parameters) and is_same(by_name[names[-1]], fill[names[-1]]):
                names.pop()
            values = [by_name[name] for name in names]
        return _to_json([_canonical(value) for value in values])

    def values(self, point: str) -> Values:
        """In the order of the definition, and each with the type that it has there."""
        values = json.loads(point)
        if not self._in_order:
            by_name = self.slots.fill | dict(zip(self._all, values, strict=False))
            values = [by_name[name] for name in self.names]
        for index, listed in self._as_floats:
            if type(values[index]) is int and (listed is None or values[index] in listed):
                values[index] = float(values[index])
        return tuple(values)

    def point(self, point: str) -> Point:
        return dict(zip(self.names, self.values(point), strict=True))

    def pack(self, record: Record, point: str | None = None, stream: int | None = None) -> Entry:
        """A `point` that is packed already takes the place of the record's values."""
        point = point or self.pack_point(record.values)
        if record.error is not None:
            return Entry(point, error=record.error)
        n, summaries, raw = record.n, [], []
        for name in self.slots.outputs:
            summary = _ABSENT
            if record.outputs is None:
                if name in record.mean:
                    variance = 0.0 if n == 1 else record.variance[name]
                    summary = TRIPLE.pack(n, record.mean[name] + 0.0, variance + 0.0)
            elif given := [value for value in record.outputs.get(name, ()) if value == value]:
                n = len(record.outputs[name])
                count, mean, squares = summarise(given) if len(given) > 1 else (1, given[0], 0.0)
                summary = TRIPLE.pack(count, mean + 0.0, squares / max(count - 1, 1))
                raw.append(struct.pack(f"<{n}d", *record.outputs[name]))
            summaries.append(summary)
        while summaries and summaries[-1] is _ABSENT:
            summaries.pop()
        seeds = pack_seeds(record.seeds and record.seeds[:n])
        return Entry(point, n, b"".join(summaries), b"".join(raw) or None, seeds, record.time, stream)

    def columns(self, entry: Entry) -> Iterator[Column]:
        """The outputs that the entry holds, and that the study still has."""
        start, size = 0, 8 * (entry.n or 0)
        for name, (n, mean, variance) in zip(
            self.slots.outputs, TRIPLE.iter_unpack(entry.summaries or b""), strict=False
        ):
            if n and name in self._outputs:
                raw = array("d", entry.outputs[start : start + size]) if entry.outputs else None
                yield Column(name, int(n), mean, variance, raw)
            start += size if n else 0

    def pooled(self, moments: bytes) -> dict[str, Triple]:
        """The count, mean and squares of each of the study's outputs that a point has results for."""
        by_slot = zip(self.slots.outputs, TRIPLE.iter_unpack(moments), strict=False)
        return {name: triple for name, triple in by_slot if triple[0] and name in self._outputs}


def without_gaps(raw: Sequence[float]) -> list[float]:
    return [value for value in raw if not math.isnan(value)]


@lru_cache(maxsize=512)
def _layout(definition: str, slots: str) -> Layout:
    return Layout(terms_of(definition).definition, Slots.model_validate_json(slots))


def layout_of(study: StudyRow) -> Layout:
    return _layout(study.definition, study.slots)
