"""The prior covariance: a quadratic, main effects, their pairs, and a Matérn field for what is left.

    k = a₀·S + a₁·S² + a₂·Q + a₃·A + a₄·A² + a₅·Matérn + a₆ + offset

S, Q and A are inner products of each axis's linear, squared and cosine features. The cosines are the eigenvectors
of a path's Laplacian, so A is a sum of one-axis Markov fields. Nothing here depends on the number of levels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.surrogate.warp import Warp

TERMS = ("linear", "interactions", "curvature", "main_effects", "pair_effects", "field", "constant")
_LARGEST_ONE_HOT = 32


@dataclass(frozen=True)
class Parameters:
    """A flat vector of logarithms, with names for its parts."""

    vector: Floats

    # After the terms' standard deviations come seven single numbers, then two numbers per axis.
    NUGGET, DAMPING, DAMPING_KNEE, POWER, WARP_KNEE, CUT_OFF, ROUGHNESS, AXES = range(
        len(TERMS), len(TERMS) + 8
    )

    @property
    def variances(self) -> Floats:
        return np.exp(2 * self.vector[: len(TERMS)])

    @property
    def nugget(self) -> float:
        """The variance of each point's own offset."""
        return float(np.exp(2 * self.vector[self.NUGGET]))

    @property
    def relevance(self) -> Floats:
        """(d,): the weight of each axis in S, Q and A."""
        return np.exp(self.vector[self.AXES :: 2])

    @property
    def inverse_lengths(self) -> Floats:
        """(d,): the field's, with each axis running from 0 to 1."""
        return np.exp(self.vector[self.ROUGHNESS] + self.vector[self.AXES + 1 :: 2])

    def warp(self, floor: float) -> Warp:
        return Warp(floor, *np.exp(self.vector[[self.POWER, self.WARP_KNEE]]))

    def misfit(self, heights: Floats) -> Floats:
        """The further variance of the offset of a point that lies `heights` above the best.

        It lets the model be local: exact near the optimum, and only roughly right where the response is poor.
        """
        damping, knee = np.exp(self.vector[[self.DAMPING, self.DAMPING_KNEE]])
        return (damping * heights**2 / (heights + knee)) ** 2


@dataclass(frozen=True)
class Features:
    """A row per point. `keys` are equal for equal points."""

    linear: Floats
    squares: Floats
    waves: Floats
    scaled: Floats
    keys: NDArray[np.uint64]


def keys_of(codes: Floats) -> NDArray[np.uint64]:
    """(m,): a 64-bit hash of each row."""
    bits = np.ascontiguousarray(codes + 0.0).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) + np.arange(1, codes.shape[1] + 1, dtype=np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(multiplier)
    return mixed.sum(axis=1, dtype=np.uint64)


def _labels(axis: Axis) -> Floats:
    """A row per category, each a unit away from every other: exactly for a few, nearly for many."""
    levels = axis.levels or 1
    if levels <= _LARGEST_ONE_HOT:
        return np.eye(levels) / np.sqrt(2)
    return np.random.default_rng(0).choice([-0.5, 0.5], (levels, 64)) / np.sqrt(32)


class Embedding:
    """A lattice's points as vectors: an ordered axis is a column from 0 to 1, a category is several."""

    def __init__(self, space: Space) -> None:
        self.dimension = space.dimension
        self.ordered = np.flatnonzero([axis.ordered for axis in space.axes])
        levels = np.array(space.shape, dtype=float)[self.ordered]
        self._tops = np.maximum(levels - 1, 1)
        self._labels = {index: _labels(axis) for index, axis in enumerate(space.axes) if not axis.ordered}
        widths = [np.full(table.shape[1], index) for index, table in self._labels.items()]
        self.axis_of_column: Ints = np.concatenate([self.ordered, *widths])
        self.modes = np.arange(1, min(max(400 // self.dimension, 6), 16) + 1)
        self.has_mode = self.modes < levels[:, None]

    def __call__(self, codes: Floats) -> Floats:
        """Codes on an ordered axis may lie between levels."""
        labels = [table[codes[:, index].astype(np.int64)] for index, table in self._labels.items()]
        return np.hstack([codes[:, self.ordered] / self._tops, *labels])

    def cosines(self, embedded: Floats) -> Floats:
        """(m, ordered axes, modes), by Chebyshev's recurrence."""
        first = np.cos(np.pi * (embedded[:, : len(self.ordered)] * self._tops + 0.5) / (self._tops + 1))
        waves = [np.ones_like(first), first]
        for _ in self.modes[1:]:
            waves.append(2 * first * waves[-1] - waves[-2])
        return np.stack(waves[1:], axis=2)


def squared_distances(a: Floats, b: Floats) -> Floats:
    squares = -2 * a @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0.0, out=squares)


@dataclass(frozen=True)
class Prior:
    """The quadratic is expanded about the (d,) codes `centre`."""

    embedding: Embedding
    parameters: Parameters
    centre: Floats

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Each cosine's weight, and the derivative of its logarithm by that of the cut-off."""
        ratios = (self.embedding.modes / np.exp(self.parameters.vector[Parameters.CUT_OFF])) ** 2
        weights, slopes = (1 + ratios) ** -2.0, 4 * ratios / (1 + ratios)
        weights /= np.linalg.norm(weights)
        return weights, slopes - weights**2 @ slopes

    @cached_property
    def _origin(self) -> Floats:
        return self.embedding(self.centre[None])

    def features(self, codes: Floats) -> Features:
        embedding = self.embedding
        embedded = embedding(codes)
        offsets = embedded - self._origin
        weights = self.parameters.relevance[embedding.axis_of_column] / np.sqrt(embedding.dimension)
        ordered = len(embedding.ordered)
        waves = embedding.cosines(embedded) * (
            weights[:ordered, None] * self.spectrum[0] * embedding.has_mode
        )
        return Features(
            linear=offsets * (3 * weights),
            squares=offsets**2 * (6 * weights),
            waves=waves.reshape(len(codes), ordered * len(embedding.modes)),
            scaled=offsets * (np.sqrt(5) * self.parameters.inverse_lengths[embedding.axis_of_column]),
            keys=keys_of(codes),
        )

    def covariance(self, a: Features, b: Features) -> Floats:
        """Without the offsets."""
        variances = self.parameters.variances
        squares = squared_distances(a.scaled, b.scaled)
        distances = np.sqrt(squares)
        total = squares
        total *= variances[5] / 3
        total += variances[5] * (1 + distances)
        total *= np.exp(np.negative(distances, out=distances), out=distances)
        total += (variances[2] * a.squares) @ b.squares.T
        for left, right, first in ((a.linear, b.linear, 0), (a.waves, b.waves, 3)):
            product = left @ right.T
            product *= variances[first] + variances[first + 1] * product
            total += product
        total += variances[6]
        return total

    def variance(self, a: Features) -> Floats:
        """The diagonal of `covariance(a, a)`."""
        linear, squares, waves = (
            np.einsum("ij,ij->i", part, part) for part in (a.linear, a.squares, a.waves)
        )
        terms = [linear, linear**2, squares, waves, waves**2, *np.ones((2, len(linear)))]
        return self.parameters.variances @ terms
