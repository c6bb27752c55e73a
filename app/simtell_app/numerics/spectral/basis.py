"""The cosine modes of a box whose ordered axes are each bent into a ring of twice their length.

On a ring a field has no edge, so a covariance depends only on the *lag*: the distance in levels on each
ordered axis, and same or different on each category. One table over the lags holds every covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from simtell_app.numerics.arrays import Floats, Ints

# Up to this many levels a matrix product beats the FFT.
_DENSE_LEVELS = 200
# The frequencies of a band differ by this share at most.
_BAND_WIDTH = 0.1


@dataclass(frozen=True)
class RingAxis:
    """The distinct `eigenvalues` of one axis's Laplacian, with their `multiplicities`.

    `cosines` is (lags, modes), or None where a fast cosine transform stands in for it.
    """

    levels: int
    ordered: bool
    period: int
    eigenvalues: Floats
    multiplicities: Floats
    cosines: Floats | None

    @classmethod
    def of(cls, levels: int, ordered: bool) -> "RingAxis":
        if not ordered or levels <= 2:
            # A complete graph, scaled so that a range means what it does between two ordered levels.
            others = max(levels - 1, 1)
            cosines = np.array([[1.0, 1.0], [1.0, -1 / others]])[:levels]
            return cls(levels, False, levels, np.array([0.0, 4.0]), np.array([1.0, others]), cosines)
        dense = levels <= _DENSE_LEVELS
        half = levels - 1 if dense else fft.next_fast_len(levels - 1, real=True)
        angles = np.pi * np.arange(half + 1) / half
        multiplicities = np.r_[1.0, np.full(half - 1, 2.0), 1.0]
        matrix = np.cos(np.outer(np.arange(levels), angles)) if dense else None
        return cls(levels, True, 2 * half, 4 * np.sin(angles / 2) ** 2, multiplicities, matrix)

    @property
    def lags(self) -> int:
        return self.levels if self.cosines is None else len(self.cosines)

    def lag(self, a: Ints, b: Ints) -> Ints:
        """(len(a), len(b)) lags between levels."""
        gaps = np.subtract.outer(a.astype(np.int32), b.astype(np.int32))
        np.abs(gaps, out=gaps)
        return gaps if self.ordered else np.minimum(gaps, 1, out=gaps)

    def transform(self, rows: Floats, *, to_lags: bool) -> Floats:
        """Sum cosines along the first axis, and put that axis last: (modes, r) to (r, lags), or the adjoint."""
        if self.cosines is not None:
            return rows.T @ (self.cosines.T if to_lags else self.cosines)
        halved = np.divide(rows.T, self.multiplicities[: len(rows)], order="C")
        sums = fft.dct(halved, type=1, n=len(self.eigenvalues), overwrite_x=True)
        return sums[:, : self.lags] if to_lags else sums

    def banded(self, lags: Ints) -> "RingAxis":
        """This axis at some `lags` only, with neighbouring high frequencies sharing one eigenvalue.

        That leaves about 10·log(levels) modes. The covariance stays valid, and near enough to fit parameters by.
        """
        if not self.ordered:
            assert self.cosines is not None
            return replace(self, cosines=self.cosines[lags])
        half, starts = self.period // 2, [0]
        while starts[-1] < half:
            starts.append(min(starts[-1] + max(1, round(_BAND_WIDTH * starts[-1])), half))
        widths = np.diff([*starts, half + 1])
        centres = (starts + (widths - 1) / 2) / half
        # The mean of a band's cosines is Dirichlet's kernel times the cosine at its centre.
        turns = lags[:, None] / self.period
        cosines = np.cos(np.pi * np.outer(lags, centres)) * np.sinc(turns * widths) / np.sinc(turns)
        return replace(
            self,
            eigenvalues=4 * np.sin(np.pi * centres / 2) ** 2,
            multiplicities=np.add.reduceat(self.multiplicities, starts),
            cosines=cosines,
        )


class Basis:
    """The products of the axes' modes."""

    def __init__(self, axes: Sequence[RingAxis]) -> None:
        self.axes = list(axes)

    def transform(self, array: Floats, *, to_lags: bool) -> Floats:
        """Masses over the modes to covariances over the lags, or the adjoint."""
        for axis in self.axes:
            rest = array.shape[1:]
            array = axis.transform(array.reshape(len(array), -1), to_lags=to_lags).reshape(*rest, -1)
        return array

    @cached_property
    def multiplicities(self) -> Floats:
        """Of each mode, but 0 for the constant one: the field's level is modelled apart."""
        counts = reduce(np.multiply.outer, [axis.multiplicities for axis in self.axes]).copy()
        counts.flat[0] = 0.0
        return counts

    @cached_property
    def margins(self) -> list["Basis"]:
        """Each axis alone, if there are several."""
        return [Basis([axis]) for axis in self.axes] if len(self.axes) > 1 else []
