"""A sum of terms, from a quadratic to a rough field, whose sizes the data decide. It serves any space.

    k = v₀·S + v₁·S² + v₂·Q + v₃·A + v₄·A² + v₅·Gaussian(r) + v₆·Matérn₃⁄₂(r) + v₇·[same point]

S, Q and A are inner products of each axis's linear, squared and cosine features, and r is a distance with a rate per
axis. So the first three terms are a full quadratic, A is a curve of any shape along each axis, and A² holds the
products of two such curves. Each long axis may first be stretched towards a log scale.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gp.kernels.base import Kernel, KernelFamily, Prior
from simtell_app.numerics.gp.kernels.embedding import Embedding, row_keys, squared_distances
from simtell_app.numerics.kernels import row_blocks

TERMS = ("linear", "interactions", "curvature", "main_effects", "pair_effects", "smooth", "rough", "nugget")
# The parameters are the terms' log variances, these four, and then three per axis.
_CUT_OFF, _SMOOTH_RATE, _ROUGH_RATE, _STRETCH, _AXES = range(len(TERMS), len(TERMS) + 5)
# A main effect's precision is about (1 + L)ᵏ, with L the axis's Laplacian.
MAIN_EFFECT_ORDER = 3
_STRETCHABLE_LEVELS = 6
_IRREGULAR_RATE = 150.0
_NUDGE = 1e-4
_REMEMBERED = 4


def stretched(unit: Floats, stretch: Floats) -> Floats:
    """log(1 + (eᵇ - 1)·u)/b, continued straight outside [0, 1]: a log scale for an axis whose ends are as 1 to eᵇ."""
    b = np.where(np.abs(stretch) < 1e-8, 1e-8, stretch)
    inside, growth = np.clip(unit, 0, 1), np.expm1(b)
    return (
        np.log1p(growth * inside)
        + (unit - inside) * np.minimum(growth / (1 + growth * inside), 10 * np.abs(b))
    ) / b


@dataclass(frozen=True, eq=False)
class AdditiveFamily(KernelFamily):
    """The quadratic is expanded about the embedded point `centre`, where the prior is therefore narrowest."""

    embedding: Embedding
    centre: Floats

    @cached_property
    def prior(self) -> Prior:
        """The more axes there are, the less each is likely to matter (Hvarfner, Hellsten and Nardi, 2024)."""
        count, root = self.embedding.space.dimension, math.sqrt(self.embedding.varying)
        sizes = (0.2, 0.03, 0.1, 0.1, 0.01, 0.3, 0.03)
        return Prior.of(
            [
                *[(math.log(size), 3.0, -24.0, 7.0) for size in sizes],
                (math.log(1e-8), 5.0, -26.0, 2.0),
                (math.log(3.0), 1.0, -1.0, 4.0),
                (math.log(4 / root), 0.8, -2.0, 7.0),
                (math.log(6 / root), 0.8, -2.0, 8.0),
                (0.0, 1.5, -9.0, 9.0),
                *[(0.0, 0.5, -5.0, 2.5)] * count,
                *[(0.0, 0.6, -5.0, 4.0)] * count,
                *[(0.0, 1.5 / root, -6.0, 6.0)] * count,
            ]
        )

    @cached_property
    def modes(self) -> Ints:
        """The cosines' numbers of half periods."""
        most = np.clip(240 // self.embedding.varying, 4, 48)
        return np.arange(1, int(min(most, max(self.embedding.levels.max(initial=2) - 1, 1))) + 1)

    def kernel(self, parameters: Floats) -> "AdditiveKernel":
        return AdditiveKernel(self, parameters)

    def other_starts(self, parameters: Floats) -> list[Floats]:
        """Starts that reach what a search from `parameters` would not: short ranges, a nugget, and the usual."""
        short, irregular = self.prior.centres.copy(), parameters.copy()
        short[[_CUT_OFF, _SMOOTH_RATE, _ROUGH_RATE]] += 1.3
        irregular[len(TERMS) - 1] = math.log(1e-3)
        return [short, irregular, self.prior.centres]


@dataclass(frozen=True)
class _Features:
    """A row per point. The first three give S, Q and A, and `scaled` gives r."""

    linear: Floats
    squares: Floats
    waves: Floats
    scaled: Floats
    keys: NDArray[np.uint64]


class AdditiveKernel(Kernel):
    def __init__(self, family: AdditiveFamily, parameters: Floats) -> None:
        self._family, embedding = family, family.embedding
        self.variances = np.exp(parameters[: len(TERMS)])
        self._smooth_rate, self._rough_rate = np.exp(parameters[[_SMOOTH_RATE, _ROUGH_RATE]])
        relevance, rates, stretch = parameters[_AXES:].reshape(3, -1)
        self._relevance, self._rates = np.exp(relevance), np.exp(rates)
        self._stretchable = embedding.levels >= _STRETCHABLE_LEVELS
        self._stretch = (parameters[_STRETCH] + stretch[embedding.ordered]) * self._stretchable
        ratios = (family.modes / math.exp(parameters[_CUT_OFF])) ** 2
        spectrum = (1 + ratios) ** (-MAIN_EFFECT_ORDER / 2)
        spectrum /= np.linalg.norm(spectrum)
        self._spectrum = spectrum * (family.modes < embedding.levels[:, None])
        slopes = MAIN_EFFECT_ORDER * ratios / (1 + ratios)
        self._spectrum_slopes = slopes - spectrum**2 @ slopes
        self._remembered: dict[int, tuple[Floats, _Features]] = {}

    @property
    def variance(self) -> float:
        return 1.0

    @property
    def nugget(self) -> float:
        """The variance that near points do not share. A field of very short range counts too."""
        rates = np.array([self._smooth_rate, self._rough_rate]) * self._rates.min()
        return float(self.variances[7] + self.variances[5:7] @ (rates > _IRREGULAR_RATE))

    @property
    def length_scales(self) -> Floats:
        """(d,): of the larger of the two fields, as a share of each axis."""
        return 1 / (
            self._rates * (self._smooth_rate if self.variances[5] > self.variances[6] else self._rough_rate)
        )

    @property
    def relevance(self) -> Floats:
        """(d,): each axis's weight in the terms other than the two fields. It is 1 for a typical axis."""
        return self._relevance

    def matrix(self, a: Floats, b: Floats) -> Floats:
        return self._between(self._features_of(a), self._features_of(b))

    def weighted(self, points: Floats, sites: Floats, weights: Floats) -> Floats:
        """The terms that are inner products sum over the sites at once. Only the two fields need every pair."""
        if len(points) < len(sites):
            return super().weighted(points, sites, weights)
        v, left, right = self.variances, self._features(points, self._stretch), self._features_of(sites)
        total = v[2] * left.squares @ (weights @ right.squares)
        for own, theirs, plain, squared in (
            (left.linear, right.linear, *v[:2]),
            (left.waves, right.waves, *v[3:5]),
        ):
            form = squared * (theirs.T * weights) @ theirs
            total += np.einsum("ij,ij->i", own, own @ form + plain * (weights @ theirs))
        for rows in row_blocks(len(points), len(sites)):
            smooth, reach, decay = self._fields(squared_distances(left.scaled[rows], right.scaled))
            reach += 1
            reach *= decay
            total[rows] += v[5] * (smooth @ weights) + v[6] * (reach @ weights)
        same = np.flatnonzero(np.isin(left.keys, right.keys))
        total[same] += v[7] * (left.keys[same, None] == right.keys) @ weights
        return total

    def _features_of(self, points: Floats) -> _Features:
        """A posterior asks again and again about the same few arrays."""
        found = self._remembered.pop(id(points), None) or (points, self._features(points, self._stretch))
        self._remembered[id(points)] = found
        if len(self._remembered) > _REMEMBERED:
            del self._remembered[next(iter(self._remembered))]
        return found[1]

    def _between(self, left: _Features, right: _Features) -> Floats:
        v = self.variances
        total = (v[2] * left.squares) @ right.squares.T
        linear, waves = left.linear @ right.linear.T, left.waves @ right.waves.T
        distances = squared_distances(left.scaled, right.scaled)
        for rows in row_blocks(*total.shape):
            block = total[rows]
            block += linear[rows] * (v[0] + v[1] * linear[rows])
            block += waves[rows] * (v[3] + v[4] * waves[rows])
            smooth, reach, decay = self._fields(distances[rows])
            block += v[5] * smooth
            reach += 1
            reach *= decay
            block += v[6] * reach
            block[left.keys[rows, None] == right.keys] += v[7]
        return total

    def diagonal(self, points: Floats) -> Floats:
        features = self._features_of(points)
        linear, squares, waves = (
            np.einsum("ij,ij->i", part, part) for part in (features.linear, features.squares, features.waves)
        )
        return self.variances[:5] @ [linear, linear**2, squares, waves, waves**2] + self.variances[5:].sum()

    def slopes(
        self, sites: Floats, covariance: Floats, projector: Floats, alpha: Floats, jitter: float
    ) -> tuple[Floats, Floats]:
        embedding, v = self._family.embedding, self.variances
        features = self._features_of(sites)
        up, down = (
            self._features(sites, self._stretch + sign * _NUDGE * self._stretchable) for sign in (1, -1)
        )
        linear, squares, waves = (
            part @ part.T for part in (features.linear, features.squares, features.waves)
        )
        distances = squared_distances(features.scaled, features.scaled)
        smooth, reach, decay = self._fields(distances)
        same = (features.keys[:, None] == features.keys).astype(float)
        terms = [linear, linear**2, squares, waves, waves**2, smooth, (1 + reach) * decay, same]
        by_smooth, by_rough = -v[5] * self._smooth_rate**2 * smooth, -3 * v[6] * self._rough_rate**2 * decay

        # Each column of `found` holds a trace and then the n entries of K_a·α.
        def whole(change: Floats) -> Floats:
            return np.append(np.vdot(change, projector), change @ alpha)

        def by_column(name: str, outer: Floats, *, radial: bool = False) -> list[Floats]:
            """For K = f(Φ·Φ') with f' = `outer`: the effect of scaling each column of Φ, and of stretching it."""
            own = getattr(features, name)
            weighted = projector * outer
            pulled, pushed = weighted @ own, outer @ (own * alpha[:, None])
            effects = []
            for change in (own, (getattr(up, name) - getattr(down, name)) / (2 * _NUDGE)):
                back = pushed if change is own else outer @ (change * alpha[:, None])
                trace, moved = 2 * np.einsum("ij,ij->j", change, pulled), change * pushed + own * back
                if radial:
                    both = own * change
                    trace -= 2 * weighted.sum(axis=1) @ both
                    moved -= both * (outer @ alpha)[:, None] + outer @ (both * alpha[:, None])
                effects.append(np.vstack([trace, moved]))
            return effects

        axes = np.eye(embedding.space.dimension)[embedding.axis_of_column]
        modes, ordered = len(self._family.modes), len(embedding.ordered)
        wave_axes = np.vstack([np.repeat(axes[:ordered], modes, axis=0), axes[ordered:]])
        of_linear = by_column("linear", v[0] + 2 * v[1] * linear)
        of_squares = by_column("squares", np.full(linear.shape, v[2]))
        of_waves = by_column("waves", v[3] + 2 * v[4] * waves)
        of_fields = by_column("scaled", -(by_smooth + by_rough), radial=True)
        stretch = (of_linear[1] + of_squares[1] + of_fields[1]) @ axes + of_waves[1] @ wave_axes
        found = np.column_stack(
            [
                *(variance * whole(term) for variance, term in zip(v, terms, strict=True)),
                of_waves[0][:, : ordered * modes] @ np.tile(self._spectrum_slopes, ordered),
                whole(by_smooth * distances),
                whole(by_rough * distances),
                stretch.sum(axis=1),
                (of_linear[0] + of_squares[0]) @ axes + of_waves[0] @ wave_axes,
                of_fields[0] @ axes,
                stretch,
            ]
        )
        return found[0], found[1:].T

    def _fields(self, distances: Floats) -> tuple[Floats, Floats, Floats]:
        """Of squared distances: the Gaussian correlation, the Matérn's argument t, and exp(-t)."""
        # The caps keep clear of denormal numbers, which are very slow.
        smooth = np.maximum(distances * (-(self._smooth_rate**2) / 2), -100.0)
        reach = np.sqrt(np.minimum(distances * (3 * self._rough_rate**2), 1e4))
        return np.exp(smooth, out=smooth), reach, np.exp(-reach)

    def _features(self, points: Floats, stretch: Floats) -> _Features:
        family = self._family
        embedding, ordered = family.embedding, len(family.embedding.ordered)
        placed = np.vstack([family.centre, points])
        placed[:, :ordered] = stretched(placed[:, :ordered], stretch)
        placed, offsets = placed[1:], placed[1:] - placed[0]
        weights = self._relevance[embedding.axis_of_column] / math.sqrt(embedding.varying)
        # A margin at each end frees the curves' slopes there. On a short axis they are its Laplacian's eigenvectors.
        steps = np.minimum(embedding.levels - 1, 7)
        turns = np.exp(1j * np.pi * (placed[:, :ordered, None] * steps[:, None] + 0.5) / (steps[:, None] + 1))
        cosines = np.cumprod(turns.repeat(len(family.modes), axis=2), axis=2).real
        cosines = cosines * (weights[:ordered, None] * self._spectrum)
        cosines = cosines.reshape(len(points), self._spectrum.size)
        return _Features(
            linear=offsets * (3 * weights),
            squares=offsets**2 * (6 * weights),
            waves=np.hstack([cosines, placed[:, ordered:] * weights[ordered:]]),
            scaled=offsets * self._rates[embedding.axis_of_column],
            keys=row_keys(points),
        )
