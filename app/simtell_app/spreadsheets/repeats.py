"""Telling a file that is sent again from new data.

Single rows are never compared: two replications can well give the same output, and dropping one would bias
the mean. Only a whole earlier file counts, or a whole export, which is the beginning of the study's own rows.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.spreadsheets.rows import Row

# A file that goes on after known rows has grown from them only if they are too varied to match by chance.
_LEAST_DISTINCT_VALUES = 8
# Excel keeps 15 digits.
_SAME = 2e-14


def _matrix(rows: Sequence[Row]) -> Floats:
    return (
        np.array([(row.value, row.n or 0, row.variance or 0, row.time or 0, *row.codes) for row in rows])
        + 0.0
    )


def _equal_rows(ours: Floats, theirs: Floats) -> int:
    """How many rows match from the top."""
    same = np.isclose(ours, theirs, rtol=_SAME, atol=0).all(axis=1)
    return len(ours) if same.all() else int(same.argmin())


class Fingerprint:
    """Depends on the data of a file's rows, and not on their order or on how the file was saved."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._matrix = _matrix(rows)
        hashes = b"".join(hashlib.blake2b(row, digest_size=8).digest() for row in self._matrix.astype("<f8"))
        self._sums = np.cumsum(np.frombuffer(hashes, dtype="<u8"))

    @property
    def digest(self) -> str:
        return self._digest(len(self._sums))

    def imported_rows(self, digests: Iterable[str]) -> int:
        """How many leading rows were imported before, as one of the files with these digests."""
        sizes = {digest: int(digest.partition(":")[0]) for digest in digests}
        known = [
            size for digest, size in sizes.items() if size <= len(self._sums) and self._digest(size) == digest
        ]
        return self._beyond_chance(max(known, default=0))

    def exported_rows(self, stored: Sequence[Row]) -> int:
        """How many leading rows are an export. `stored` are the study's first rows, at most as many."""
        if not stored:
            return 0
        ours, theirs = self._matrix[: len(stored)], _matrix(stored)
        if _equal_rows(ours[np.lexsort(ours.T)], theirs[np.lexsort(theirs.T)]) == len(stored):
            return self._beyond_chance(len(stored))
        return self._beyond_chance(_equal_rows(ours, theirs))

    def _digest(self, size: int) -> str:
        return f"{size}:{self._sums[size - 1]:016x}"

    def _beyond_chance(self, size: int) -> int:
        whole = size == len(self._matrix)
        return size if whole or len(np.unique(self._matrix[:size, 0])) >= _LEAST_DISTINCT_VALUES else 0
