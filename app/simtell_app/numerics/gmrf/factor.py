"""Sparse Cholesky factors that follow changes to the diagonal, on CHOLMOD or on SuperLU."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import SuperLU, splu

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.library import factorization_library
from simtell_app.numerics.gmrf.selected_inversion import Supernodes, elimination_tree

# Up to this many nodes across, dense blocks save less in a factorisation than their padding costs in solves.
_SIMPLICIAL_WIDTH = 200
# SuperLU factors again once it carries this many corrections, or this many numbers in them.
_CORRECTIONS = 64
_CORRECTION_ENTRIES = 2**24


class Factor(ABC):
    """Of a symmetric positive definite matrix A."""

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """A⁻¹·right, for (n,). A Cholesky factor also takes (n, m)."""

    @abstractmethod
    def inverse_diagonal(self) -> Floats:
        """(n,) diag(A⁻¹)."""

    @abstractmethod
    def add_to_diagonal(self, node: int, change: float, column: Floats) -> None:
        """Follow A[node, node] += change. `column` is that of A⁻¹ before the change."""


class SymbolicAnalysis(ABC):
    """What the factors of all matrices with one pattern share."""

    supernodes: Supernodes | None = None

    @abstractmethod
    def factor(self, matrix: csc_matrix) -> Factor: ...

    @property
    def entries(self) -> int:
        """In a factor; 0 until one has been inverted."""
        return 0 if self.supernodes is None else self.supernodes.entries


def analyse(pattern: csc_matrix, *, width: int) -> SymbolicAnalysis:
    """`pattern` is symmetric with a full diagonal. `width` is about the nodes in a cut across the graph."""
    if factorization_library() == "cholmod":
        return _CholmodAnalysis(pattern, "simplicial" if width <= _SIMPLICIAL_WIDTH else "supernodal")
    return _SuperLuAnalysis(pattern)


def _unpermuted(values: Floats, order: Ints) -> Floats:
    result = np.empty_like(values)
    result[order] = values
    return result


class _CholmodAnalysis(SymbolicAnalysis):
    def __init__(self, pattern: csc_matrix, mode: str) -> None:
        from sksparse.cholmod import analyze

        self._symbolic = analyze(pattern, mode=mode)

    def factor(self, matrix: csc_matrix) -> Factor:
        return _CholmodFactor(self, self._symbolic.cholesky(matrix), matrix.shape[0])


class _CholmodFactor(Factor):
    def __init__(self, analysis: SymbolicAnalysis, factor: Any, size: int) -> None:
        self._analysis = analysis
        self._factor = factor
        # Making a sparse matrix takes nearly as long as the update, so one is reused.
        self._spike = csc_matrix(([1.0], [0], [0, 1]), shape=(size, 1))

    @property
    def nbytes(self) -> int:
        return 16 * self._analysis.entries

    def solve(self, right: Floats) -> Floats:
        return self._factor.solve_A(right)

    def inverse_diagonal(self) -> Floats:
        lower = self._factor.L()
        if self._analysis.supernodes is None:
            self._analysis.supernodes = Supernodes(lower)
        return _unpermuted(self._analysis.supernodes.inverse_diagonal(lower), self._factor.P())

    def add_to_diagonal(self, node: int, change: float, column: Floats) -> None:
        self._spike.indices[0], self._spike.data[0] = node, abs(change) ** 0.5
        self._factor.update_inplace(self._spike, subtract=change < 0)


def _symmetric_lu(matrix: csc_matrix, ordering: str) -> SuperLU:
    return splu(matrix, permc_spec=ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class _SuperLuAnalysis(SymbolicAnalysis):
    supernodes: Supernodes

    def __init__(self, pattern: csc_matrix) -> None:
        # SciPy drops zeros from a factor. That of a nearly singular graph Laplacian has none to drop.
        size = pattern.shape[0]
        laplacian = csc_matrix((-np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
        laplacian.setdiag(np.diff(pattern.indptr) - 1 + 1e-6)
        lu = _symmetric_lu(laplacian, "MMD_AT_PLUS_A")
        lower = lu.L
        lower.sort_indices()
        tree = csr_matrix(
            (np.ones(size), (elimination_tree(lower), np.arange(size))), shape=(size + 1, size + 1)
        )
        postorder = _postorder(tree)
        self.order = np.argsort(lu.perm_c)[postorder]
        self.supernodes = Supernodes(lower[postorder][:, postorder].sorted_indices())

    def factor(self, matrix: csc_matrix) -> Factor:
        return _SuperLuFactor(self, matrix[self.order][:, self.order])


def _postorder(tree: csr_matrix) -> Ints:
    """Children before parents, each subtree in one run. Row k lists k's children; the last row, the roots."""
    size = tree.shape[0] - 1
    # SciPy's search rescans a node's children on each return, so the roots, which can be many, form a chain.
    roots = tree[size].indices
    chain = csr_matrix((np.ones(len(roots) - 1), (roots[:-1], roots[1:])), shape=(size, size))
    return depth_first_order(tree[:size, :size] + chain, roots[0], return_predecessors=False)[::-1]


class _SuperLuFactor(Factor):
    """SuperLU cannot update a factor, so changes are carried beside it: A⁻¹ = A₀⁻¹ - Σ w·c·c'."""

    def __init__(self, analysis: _SuperLuAnalysis, ordered: csc_matrix) -> None:
        size = ordered.shape[0]
        capacity = min(max(_CORRECTION_ENTRIES // size, 8), _CORRECTIONS)
        self._analysis = analysis
        self._ordered = ordered
        self._diagonal = _unpermuted(ordered.diagonal(), analysis.order)
        self._columns, self._weights = np.empty((capacity, size)), np.empty(capacity)
        self._refactor()

    @property
    def nbytes(self) -> int:
        return 48 * self._analysis.entries + self._columns.nbytes

    def solve(self, right: Floats) -> Floats:
        solution = _unpermuted(self._lu.solve(right[self._analysis.order]), self._analysis.order)
        if self._count:
            columns = self._columns[: self._count]
            used = np.flatnonzero(right) if right.ndim == 1 else slice(None)
            solution -= (((columns[:, used] @ right[used]).T * self._weights[: self._count]) @ columns).T
        return solution

    def inverse_diagonal(self) -> Floats:
        if self._count:
            self._refactor()
        lower = self._lu.L
        lower.data = lower.data * np.repeat(np.sqrt(self._lu.U.diagonal()), np.diff(lower.indptr))
        return _unpermuted(self._analysis.supernodes.inverse_diagonal(lower), self._analysis.order)

    def add_to_diagonal(self, node: int, change: float, column: Floats) -> None:
        self._diagonal[node] += change
        if self._count == len(self._weights):
            self._refactor()
            return
        self._columns[self._count] = column
        self._weights[self._count] = change / (1 + change * column[node])
        self._count += 1

    def _refactor(self) -> None:
        self._ordered.setdiag(self._diagonal[self._analysis.order])
        self._lu = _symmetric_lu(self._ordered, "NATURAL")
        self._count = 0
