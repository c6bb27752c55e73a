"""Telling a file that is sent again from new data.

Single rows are never compared: two replications can well give the same output, and dropping one would bias
the mean. Only a whole earlier file counts, or a whole export, which is the beginning of the study's own rows.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.schemas.parameters import Value
from simtell_app.spreadsheets.rows import Row

# A file that goes on after known rows has grown from them only if they are too varied to match by chance.
_LEAST_DISTINCT_VALUES = 8
# Excel keeps 15 digits.
_SAME = 2e-14
# No output is this large.
_NO_VALUE = 1e300


@lru_cache(maxsize=2**14, typed=True)
def _label_as_number(label: str | bool) -> float:
    return int.from_bytes(hashlib.blake2b(repr(label).encode(errors="replace"), digest_size=5).digest()) + 0.5


def _as_numbers(values: Iterable[Value]) -> list[float]:
    return [_label_as_number(value) if isinstance(value, str | bool) else value for value in values]


def _matrix(rows: Sequence[Row], outputs: Sequence[int]) -> Floats:
    """Stored digests depend on this order: values, n, variances, time, the point. A seed shares the column of n."""
    values = [[row.values[output] if row.values else None for row in rows] for output in outputs]
    columns = [
        *([_NO_VALUE if value is None else value for value in column] for column in values),
        [row.n or (0 if row.seed is None else -1 - row.seed) for row in rows],
        *([(row.variances[output] or 0) if row.variances else 0 for row in rows] for output in outputs),
        [row.time or 0 for row in rows],
        *map(_as_numbers, zip(*(row.point for row in rows), strict=True)),
    ]
    return np.ascontiguousarray(np.array(columns, dtype=float).T + 0.0)


def _hashes(matrix: Floats) -> np.ndarray:
    hashes = b"".join(hashlib.blake2b(row, digest_size=8).digest() for row in matrix.astype("<f8"))
    return np.frombuffer(hashes, dtype="<u8")


def _equal_rows(ours: Floats, theirs: Floats) -> int:
    """How many rows match from the top."""
    same = np.isclose(ours, theirs, rtol=_SAME, atol=0).all(axis=1)
    return len(ours) if same.all() else int(same.argmin())


class Fingerprint:
    """Depends on the data of a file's rows, and not on their order or on how the file was saved.

    Of the rows' values it takes those at the indices `outputs`.
    """

    def __init__(self, rows: Sequence[Row], outputs: Sequence[int] = (0,)) -> None:
        self._outputs = outputs
        self._matrix = _matrix(rows, outputs)
        self._hashes = _hashes(self._matrix)
        self._sums = np.cumsum(self._hashes)

    @property
    def digest(self) -> str:
        return self._digest(len(self._sums))

    def begins_with(self, digest: str) -> int:
        """The number of rows of the file with this digest, if they are the leading rows here. Otherwise 0."""
        size = int(digest.partition(":")[0])
        return size if size <= len(self._sums) and self._digest(size) == digest else 0

    def imported_rows(self, digests: Iterable[str]) -> int:
        """How many leading rows were imported before, as one of the files with these digests."""
        return self._beyond_chance(max(map(self.begins_with, digests), default=0))

    def exported_rows(self, stored: Sequence[Row]) -> int:
        """How many leading rows are an export. `stored` are the study's first rows, at most as many."""
        if not stored:
            return 0
        ours, theirs = self._matrix[: len(stored)], _matrix(stored, self._outputs)
        if _equal_rows(ours[np.lexsort(ours.T)], theirs[np.lexsort(theirs.T)]) == len(stored):
            return self._beyond_chance(len(stored))
        return self._beyond_chance(_equal_rows(ours, theirs))

    def familiar_rows(self, stored: Sequence[Row], start: int) -> int:
        """How many rows from `start` on equal stored ones, if that is most of them, as in a file that was corrected."""
        if not stored:
            return 0
        familiar = np.isin(self._hashes[start:], _hashes(_matrix(stored, self._outputs)))
        is_telling = 2 * familiar.sum() > len(familiar) and self._is_varied(self._matrix[start:][familiar])
        return int(familiar.sum()) if is_telling else 0

    def _digest(self, size: int) -> str:
        return f"{size}:{self._sums[size - 1]:016x}"

    def _is_varied(self, rows: Floats) -> bool:
        return len(np.unique(rows[:, : len(self._outputs)], axis=0)) >= _LEAST_DISTINCT_VALUES

    def _beyond_chance(self, size: int) -> int:
        return size if size in (0, len(self._matrix)) or self._is_varied(self._matrix[:size]) else 0
