"""The posterior precision of a whole box with few observations, inverted without a Cholesky factor.

A sine transform diagonalises the prior precision, so a product with its inverse K is a pair of transforms. With E
the observed nodes, N their noise variances and G = (E'·K·E + N)⁻¹, the posterior covariance is K - K·E·G·E'·K.
Unlike a Cholesky factor's, the cost does not grow with the number of axes.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.fft import dst
from scipy.linalg import cholesky
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dtrtri

from simtell_app.numerics.arrays import Floats, Ints, weighted_counts
from simtell_app.numerics.gmrf.factor import Factor
from simtell_app.numerics.gmrf.graph import LatticeGraph, sines

# Up to this many levels a matrix product beats the FFT.
_DENSE_LEVELS = 400
_SPARE_SLOTS = 64


@lru_cache(maxsize=32)
def _sine_matrix(levels: int) -> Floats:
    return sines(levels, np.arange(levels))


def _sine_transform(rows: Floats) -> Floats:
    """(levels, r) to (r, levels). It is its own inverse."""
    if len(rows) <= _DENSE_LEVELS:
        return rows.T @ _sine_matrix(len(rows))
    return dst(np.ascontiguousarray(rows.T), type=1, norm="ortho")


def _squared_sine_transform(rows: Floats) -> Floats:
    """As `_sine_transform` with every sine squared, by 2·sin²(a) = 1 - cos(2a)."""
    cosines = np.fft.fft(np.pad(rows.T, [(0, 0), (1, 0)])).real
    return (cosines[:, :1] - cosines[:, 1:]) / (len(rows) + 1)


class SpectralFactor(Factor):
    """Of `graph.precision(weights)` + diag(`precisions`). G has a slot for each observed node, and some spare."""

    def __init__(self, graph: LatticeGraph, weights: Floats, precisions: Floats) -> None:
        self._shape = [levels for levels in graph.shape if levels > 1]
        self._spectrum = 1 / graph.eigenvalues(weights)
        nodes = np.flatnonzero(precisions)
        covariance = np.empty((len(nodes), len(nodes)), order="F")
        for slot in range(len(nodes)):
            modes = graph.eigenvectors(nodes[slot : slot + 1])[:, 0]
            covariance[:, slot] = self._along_axes(_sine_transform, self._spectrum * modes)[nodes]
        covariance[np.diag_indices(len(nodes))] += 1 / precisions[nodes]
        root = (
            dtrtri(cholesky(covariance, overwrite_a=True), overwrite_c=True)[0] if len(nodes) else covariance
        )
        self._nodes: Ints = nodes
        self._precisions: Floats = precisions[nodes]
        self._inverse: Floats = root @ root.T
        self._add_slots()

    @property
    def nbytes(self) -> int:
        return self._inverse.nbytes + self._spectrum.nbytes

    def solve(self, right: Floats) -> Floats:
        # The part of `right` on observed nodes is solved apart, where the formula above would cancel.
        used = self._precisions > 0
        nodes, noise = self._nodes[used], 1 / self._precisions[used]
        rest = right.copy()
        rest[nodes] = 0.0
        solution = self._prior_times(rest) if rest.any() else rest
        gaps = np.zeros(len(used))
        gaps[used] = noise * right[nodes] - solution[nodes]
        coefficients = (self._inverse @ gaps)[used]
        solution += self._prior_times(self._scattered(nodes, coefficients))
        precise = noise < 1
        solution[nodes[precise]] = (noise * (right[nodes] - coefficients))[precise]
        return solution

    def inverse_diagonal(self) -> Floats:
        used = self._precisions > 0
        nodes = self._nodes[used]
        noise = 1 / self._precisions[used]
        inverse = self._inverse[np.ix_(used, used)]
        precise = noise < 1
        at_precise = (noise * (1 - noise * inverse.diagonal()))[precise]
        variance = self._along_axes(_squared_sine_transform, self._spectrum)
        for row in cholesky(inverse.T, overwrite_a=True):
            variance -= self._prior_times(self._scattered(nodes, row)) ** 2
        variance[nodes[precise]] = at_precise
        return variance

    def add_to_diagonal(self, node: int, change: float, column: Floats) -> None:
        (slots,) = np.nonzero((self._nodes == node) & (self._precisions > 0))
        if len(slots):
            self._reweigh(int(slots[0]), change)
            return
        if self._precisions.all():
            self._add_slots()
        slot = int(np.argmin(self._precisions))
        border = self._precisions * column[self._nodes]
        border[slot] = -1.0
        dger(1 / (column[node] + 1 / change), border, border, a=self._inverse, overwrite_a=True)
        self._nodes[slot], self._precisions[slot] = node, change

    def _reweigh(self, slot: int, change: float) -> None:
        old, row = self._precisions[slot], self._inverse[:, slot].copy()
        new = old + change if old + change > 1e-13 * old else 0.0
        # 1 + ΔN·G[slot, slot], times the new precision so that taking the observation away is no special case.
        scale = new - change / old * row[slot]
        dger(change / old / scale, row, row, a=self._inverse, overwrite_a=True)
        self._inverse[slot] = self._inverse[:, slot] = row * (new / scale)
        self._precisions[slot] = new

    def _add_slots(self) -> None:
        self._nodes = np.pad(self._nodes, (0, _SPARE_SLOTS))
        self._precisions = np.pad(self._precisions, (0, _SPARE_SLOTS))
        # G is symmetric, and BLAS updates a matrix in place only in column order.
        padded = np.pad(self._inverse, (0, _SPARE_SLOTS))
        self._inverse = padded if padded.flags.f_contiguous else padded.T

    def _scattered(self, nodes: Ints, values: Floats) -> Floats:
        return weighted_counts(nodes, values, len(self._spectrum))

    def _prior_times(self, vector: Floats) -> Floats:
        return self._along_axes(_sine_transform, self._spectrum * self._along_axes(_sine_transform, vector))

    def _along_axes(self, transform: Callable[[Floats], Floats], vector: Floats) -> Floats:
        for levels in self._shape:
            vector = transform(vector.reshape(levels, -1))
        return vector.flatten()
