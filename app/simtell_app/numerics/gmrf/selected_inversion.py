"""The diagonal of a sparse matrix's inverse from its Cholesky factor (Takahashi, Fagan and Chen, 1973).

Let J be a run of columns of L, R the rows below J that they reach, Z the inverse, and U = L[R, J]·L[J, J]⁻¹.
Then

    Z[R, J] = -Z[R, R]·U    and    Z[J, J] = (L[J, J]·L[J, J]')⁻¹ - U'·Z[R, J].

Z[R, R] lies within the dense front Z[J ∪ R, J ∪ R] of the parent run, so a walk down the tree needs only the
fronts of the current run's ancestors, and all the arithmetic is on dense blocks.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csc_matrix

from simtell_app.numerics.arrays import Floats, Ints

# A subtree this small is one dense block: its zeros cost less than more turns of a Python loop.
_SMALL_SUBTREE = 64
# A run takes in a column that it must pad by no more than this many zeros, plus an eighth.
_PADDING = 24


def elimination_tree(lower: csc_matrix) -> Ints:
    """Each column's parent: its first row below the diagonal, or n for a root. The indices must be sorted."""
    second = lower.indices.take(lower.indptr[:-1] + 1, mode="clip").astype(np.int64)
    return np.where(np.diff(lower.indptr) > 1, second, lower.shape[0])


def _run_starts(parents: list[int], counts: list[int]) -> list[int]:
    """Cut the columns into runs in which every column but the last has its parent in the run, or none."""
    size = len(parents)
    descendants = [1] * (size + 1)
    for column, parent in enumerate(parents):
        descendants[parent] += descendants[column]
    starts = []
    last = size - 1
    for column in range(size - 2, -1, -1):
        width = last - column
        if parents[column] == size:
            joins = width + descendants[column] <= _SMALL_SUBTREE
        elif parents[column] > last:
            joins = False
        else:
            height = counts[last] + width
            joins = descendants[last] <= _SMALL_SUBTREE or height - counts[column] <= _PADDING + height // 8
        if not joins:
            starts.append(column + 1)
            last = column
    return [0, *reversed(starts)]


class Supernodes:
    """The runs of columns of a factor, given its full pattern with sorted indices, best in postorder."""

    def __init__(self, pattern: csc_matrix) -> None:
        size = pattern.shape[0]
        parents = elimination_tree(pattern)
        starts = np.array(_run_starts(parents.tolist(), np.diff(pattern.indptr).tolist()))
        ends = np.append(starts[1:], size)
        self.entries = int(pattern.nnz)
        self._bounds: list[int] = [*starts.tolist(), size]
        self._parents: list[int] = (
            np.searchsorted(self._bounds, parents[ends - 1], side="right") - 1
        ).tolist()
        self._children: list[int] = np.bincount(self._parents, minlength=len(starts) + 1).tolist()
        self._rows = [
            np.concatenate([np.arange(start, end - 1), pattern.indices[first:last]])
            for start, end, first, last in zip(
                starts, ends, pattern.indptr[ends - 1], pattern.indptr[ends], strict=True
            )
        ]

    def inverse_diagonal(self, lower: csc_matrix) -> Floats:
        """diag((L·L')⁻¹), for an L whose entries lie within the pattern."""
        size = lower.shape[0]
        pointers, counts = lower.indptr, np.diff(lower.indptr)
        diagonal, place, ramp = np.empty(size), np.empty(size, dtype=np.intp), np.arange(size)
        fronts: dict[int, Floats] = {}
        waiting = self._children.copy()
        for run in reversed(range(len(self._rows))):
            start = self._bounds[run]
            end = self._bounds[run + 1]
            rows = self._rows[run]
            parent = self._parents[run]
            width, height = end - start, len(rows)
            stored = slice(pointers[start], pointers[end])
            place[rows] = ramp[:height]
            panel = np.zeros((height, width))
            panel[place.take(lower.indices[stored]), ramp[:width].repeat(counts[start:end])] = lower.data[
                stored
            ]
            inverse = dtrtri(panel[:width].T, overwrite_c=True)[0].T
            if height > width:
                within = self._rows[parent].searchsorted(rows[width:])
                below = fronts[parent].take(within, axis=0).take(within, axis=1)
                waiting[parent] -= 1
                if not waiting[parent]:
                    del fronts[parent]
            else:
                below = np.empty((0, 0))
            # With U under the inverse, and Z[R, R]·U under another copy, one product gives Z[J, J].
            left = np.concatenate([inverse, panel[width:] @ inverse])
            right = np.concatenate([inverse, below @ left[width:]])
            if not waiting[run]:
                diagonal[start:end] = np.einsum("ij,ij->j", left, right)
                continue
            front = fronts[run] = np.empty((height, height))
            front[:width, :width] = left.T @ right
            front[width:, :width] = -right[width:]
            front[:width, width:] = front[width:, :width].T
            front[width:, width:] = below
            diagonal[start:end] = front.diagonal()[:width]
        return diagonal
