"""A space's points as vectors, between which distance means something."""

import numpy as np
from numpy.typing import NDArray

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.space import Space

_LARGEST_ONE_HOT = 32


def _labels(levels: int) -> Floats:
    """A row per category, each a unit away from every other: exactly for a few, nearly for many.

    The last row serves any category that the space no longer has.
    """
    if levels <= _LARGEST_ONE_HOT:
        return np.eye(levels + 1, levels) / np.sqrt(2)
    return np.random.default_rng(0).choice([-0.5, 0.5], (levels + 1, 64)) / np.sqrt(32)


class Embedding:
    """The `ordered` axes come first, as a column from 0 to 1 each. A category takes several columns."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.ordered = np.flatnonzero(space.ordered)
        self.levels = np.array([space.axes[index].levels or np.inf for index in self.ordered])
        self._labels = {i: _labels(axis.levels or 1) for i, axis in enumerate(space.axes) if not axis.ordered}
        widths = [np.full(table.shape[1], index) for index, table in self._labels.items()]
        self.axis_of_column: Ints = np.concatenate([self.ordered, *widths])
        self.varying = max(int((space.last > space.first).sum()), 1)

    def __call__(self, codes: Floats) -> Floats:
        """(m, d) codes to (m, columns). They may lie between levels or outside the box."""
        columns = [np.clip(self.space.to_unit(codes)[:, self.ordered], -1e3, 1e3)]
        for index, table in self._labels.items():
            rows = codes[:, index].astype(np.int64)
            columns.append(table[np.where((rows >= 0) & (rows < len(table)), rows, -1)])
        return np.hstack(columns)


def row_keys(rows: Floats) -> NDArray[np.uint64]:
    """(m,): a 64-bit hash of each row."""
    bits = np.ascontiguousarray(rows + 0.0).view(np.uint64)
    columns = np.arange(1, rows.shape[1] + 1, dtype=np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) + columns * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(multiplier)
    return mixed.sum(axis=1, dtype=np.uint64)


def squared_distances(a: Floats, b: Floats) -> Floats:
    squares = (-2 * a) @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0.0, out=squares)
