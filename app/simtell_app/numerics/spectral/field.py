"""The higher-order Gaussian Markov random field, with a trend along each axis and a nugget."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.spectral.basis import Basis
from simtell_app.numerics.spectral.lattice import Lattice

# The prior variance of the field's level: vague, for data scaled to a variance of about 1.
LEVEL_VARIANCE = 25.0
# The FFT costs this many table look-ups per node of the rings, which must also fit in memory.
_FFT_COST = 8
_FFT_NODES = 20_000_000
_CACHED_ENTRIES = 2**15


@dataclass(frozen=True)
class Layer:
    """A field of precision τ·(I + Σ w_j·L_j)^k: k is `order`, w_j = `ranges`[j]²/2k, and τ gives it `variance`."""

    variance: float
    order: float
    ranges: tuple[float, ...]


@dataclass(frozen=True)
class FieldParameters:
    """The sum of a `joint` layer over all axes, a layer along each axis alone, and an offset at each point."""

    joint: Layer
    margins: tuple[Layer, ...]
    nugget: float


class Spectrum:
    """A layer's share of variance in each mode, and from that its covariance at each lag."""

    def __init__(self, basis: Basis, layer: Layer) -> None:
        self._basis, self._layer = basis, layer
        self._terms = [
            length**2 / (2 * layer.order) * axis.eigenvalues
            for length, axis in zip(layer.ranges, basis.axes, strict=True)
        ]
        self._base = reduce(np.add.outer, [1 + self._terms[0], *self._terms[1:]])
        self._log_base = np.log(self._base)
        self._shares = np.exp(-layer.order * self._log_base)
        self._shares *= basis.multiplicities
        self._shares /= self._shares.sum()

    def table(self) -> Floats:
        return self._layer.variance * self._basis.transform(self._shares, to_lags=True)

    def gradient(self, by_table: Floats) -> Floats:
        """Carry a gradient in the table back to (log variance, order, log of each range)."""
        by_mode = self._basis.transform(by_table, to_lags=False)
        by_variance = np.vdot(by_mode, self._shares)
        by_mode -= by_variance
        by_mode *= self._shares
        by_order = -np.vdot(by_mode, self._log_base)
        by_mode /= self._base
        by_weight = np.empty(len(self._terms))
        for index, terms in enumerate(self._terms):
            rows = by_mode.reshape(len(terms), -1)
            by_weight[index] = terms @ rows.sum(axis=1)
            by_mode = rows.sum(axis=0)
        gradient = np.r_[by_variance, by_order + by_weight.sum(), -2 * self._layer.order * by_weight]
        return self._layer.variance * gradient


def spectra(basis: Basis, parameters: FieldParameters) -> list[Spectrum]:
    """The joint layer's spectrum, then each margin's."""
    return [Spectrum(basis, parameters.joint), *map(Spectrum, basis.margins, parameters.margins)]


def covariance_table(layers: list[Spectrum], nugget: float) -> Floats:
    """The prior covariance at every lag."""
    table = np.ascontiguousarray(layers[0].table())
    table += reduce(np.add.outer, [layer.table() for layer in layers[1:]], np.array(LEVEL_VARIANCE))
    table.flat[0] += nugget
    return table


class HigherOrderField:
    """The prior on a lattice. Its covariances are look-ups in one table."""

    def __init__(self, lattice: Lattice, parameters: FieldParameters) -> None:
        self.lattice = lattice
        self.size = lattice.size
        self._table = covariance_table(spectra(lattice, parameters), parameters.nugget)
        self._ring_nodes = math.prod(axis.period for axis in lattice.axes)
        self.variance = float(self._table.flat[0])
        self._freed: Ints = np.zeros(0, dtype=np.int64)

    def freeing(self, nodes: Ints) -> "HigherOrderField":
        """This field with a vague offset at each of some distinct nodes, which only their own data then settle."""
        field = copy.copy(self)
        field._freed = nodes
        return field

    def variances(self, nodes: Ints) -> Floats:
        return self.variance + LEVEL_VARIANCE * np.isin(nodes, self._freed)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes + (4 * self._ring_nodes if "_ring_spectrum" in vars(self) else 0)

    def covariance(self, a: Ints, b: Ints) -> Floats:
        matrix = self._table.take(self.lattice.lags(a, b), mode="clip")
        for node in self._freed:
            matrix[np.ix_(a == node, b == node)] += LEVEL_VARIANCE
        return matrix

    def multiply(self, nodes: Ints, coefficients: Floats) -> Floats:
        """(size,): the sum of the nodes' covariance columns, each times its coefficient."""
        cheap = self._ring_nodes <= min(_FFT_NODES, len(nodes) * self.size / _FFT_COST)
        route = self._convolve if cheap or len(self.lattice.axes) == 1 else self._add_columns
        total = route(nodes, coefficients)
        for node in self._freed:
            total[node] += LEVEL_VARIANCE * coefficients[nodes == node].sum()
        return total

    @cached_property
    def _ring_spectrum(self) -> Floats:
        around = [
            np.minimum(np.minimum(np.arange(axis.period), np.arange(axis.period, 0, -1)), axis.lags - 1)
            for axis in self.lattice.axes
        ]
        return np.ascontiguousarray(fft.rfftn(self._table[np.ix_(*around)]).real)

    def _convolve(self, nodes: Ints, coefficients: Floats) -> Floats:
        *leading, last = self.lattice.axes
        signal = np.bincount(nodes, coefficients, self.size).reshape(self.lattice.shape)
        # Axis by axis, so that the padding is neither transformed on the way in nor on the way out.
        modes = fft.rfft(signal, last.period)
        for index, axis in enumerate(leading):
            modes = fft.fft(modes, axis.period, axis=index, overwrite_x=True)
        modes *= self._ring_spectrum
        for index, axis in enumerate(leading):
            modes = fft.ifft(modes, axis=index, overwrite_x=True)[
                (slice(None),) * index + (slice(axis.levels),)
            ]
        return fft.irfft(modes, last.period)[..., : last.levels].ravel()

    def _add_columns(self, nodes: Ints, coefficients: Floats) -> Floats:
        """With many short axes the rings are far larger than the box. Seen as a matrix, a column is two gathers."""
        axes = self.lattice.axes
        halves = [
            Lattice([axis.levels for axis in half], [axis.ordered for axis in half])
            for half in (axes[: len(axes) // 2], axes[len(axes) // 2 :])
        ]
        table = self._table.reshape(math.prod(axis.lags for axis in halves[0].axes), -1)
        rows, columns = (
            half.lags(part, np.arange(half.size))
            for half, part in zip(halves, np.divmod(nodes, halves[1].size), strict=True)
        )
        total = np.zeros((halves[0].size, halves[1].size))
        height = max(1, _CACHED_ENTRIES // halves[1].size)
        for coefficient, row_lags, column_lags in zip(coefficients, rows, columns, strict=True):
            for start in range(0, len(total), height):
                slab = table[row_lags[start : start + height]]
                slab *= coefficient
                total[start : start + height] += slab.take(column_lags, axis=1, mode="clip")
        return total.ravel()
