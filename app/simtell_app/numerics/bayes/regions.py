"""Where runs may go: listed sites, a grid, or a continuous box."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import matmul_toeplitz, toeplitz
from scipy.special import roots_legendre
from scipy.stats import qmc

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.problem import BayesProblem
from simtell_app.numerics.grids import cartesian

Operator = Callable[[Floats], Floats]

# By dimension: the levels per axis of a box's candidates, and of its quadrature rule. Past these, Sobol points.
_CANDIDATE_LEVELS = {1: 401, 2: 25, 3: 11, 4: 5}
_QUADRATURE_LEVELS = {1: 512, 2: 48, 3: 15}
_DENSE_AXIS = 600


class Sites:
    """Listed candidates, with the masses π. `axes` are the even levels of a grid, if the sites are one."""

    def __init__(
        self, sites: Floats, masses: Floats | None = None, axes: Sequence[Floats] | None = None
    ) -> None:
        self.sites, self.axes = sites, axes
        relative = np.ones(len(sites)) if masses is None else masses / masses.max()
        self.masses = relative / relative.sum()

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """The points that criterion A averages over, and their masses."""
        return self.sites[self.masses > 0], self.masses[self.masses > 0]

    def operator(self, problem: BayesProblem) -> Operator:
        """From weights on the sites to Σ weights·ρ at the sites. On a grid ρ is a Kronecker product of Toeplitz's."""
        if self.axes is None:
            return lambda weights: problem.potential(self.sites, self.sites, weights)
        columns = [
            problem.on_axis(j).rho_of_distance(levels - levels[0]) for j, levels in enumerate(self.axes)
        ]
        factors = [toeplitz(column) if len(column) <= _DENSE_AXIS else column for column in columns]

        def apply(weights: Floats) -> Floats:
            for factor in factors:
                block = weights.reshape(len(factor), -1)
                weights = (factor @ block if factor.ndim == 2 else matmul_toeplitz(factor, block)).T
            return weights.ravel()

        return apply

    def mean_correlations(self, problem: BayesProblem) -> Floats:
        """E ρ(Π, x) at every site x."""
        return self.operator(problem)(self.masses)


class Box(Sites):
    """A continuous box with π uniform. Its `sites` are where searches start."""

    def __init__(self, low: Floats, high: Floats, runs: int = 1, *, levels: int | None = None) -> None:
        self.low, self.high, self._runs = low, high, runs
        self.free: list[int] = np.flatnonzero(high > low).tolist()
        dimension = len(self.free)
        if levels is None and dimension <= max(_CANDIDATE_LEVELS):
            levels = max(
                _CANDIDATE_LEVELS.get(dimension, 1), math.ceil((4 * runs) ** (1 / max(dimension, 1))) | 1
            )
        if levels is None:
            # Stretched and clipped, so that faces, edges and corners, where optimal runs gather, are candidates.
            centred = self._sobol(12 if runs > 500 else 11) - 0.5
            unit = 0.5 + centred * np.resize([1.0, 2.0, 4.0, 1e9], (len(centred), 1))
            super().__init__(self.from_unit(np.unique(np.clip(unit, 0, 1), axis=0)))
            self.step = 0.25
        else:
            axes = [np.linspace(a, b, levels if b > a else 1) for a, b in zip(low, high, strict=True)]
            super().__init__(cartesian(axes), axes=axes)
            self.step = 1 / max(levels - 1, 1)

    def from_unit(self, unit: Floats) -> Floats:
        """(n, free axes) in [0, 1] to (n, d) points."""
        points = np.tile(self.low, (len(unit), 1))
        points[:, self.free] = (1 - unit) * self.low[self.free] + unit * self.high[self.free]
        return np.clip(points, self.low, self.high)

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.low)[:, self.free] / (self.high - self.low)[self.free]

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        dimension = len(self.free)
        if dimension not in _QUADRATURE_LEVELS:
            return self.from_unit(self._sobol(12)), np.full(2**12, 2.0**-12)
        count = max(_QUADRATURE_LEVELS[dimension], math.ceil((6 * self._runs) ** (1 / dimension)))
        nodes, weights = roots_legendre(count)
        return self.from_unit(cartesian([(nodes + 1) / 2] * dimension)), cartesian(
            [weights / 2] * dimension
        ).prod(1)

    def mean_correlations(self, problem: BayesProblem) -> Floats:
        return self.mean_correlation(problem)(self.sites)

    def mean_correlation(self, problem: BayesProblem) -> Operator:
        """E ρ(Π, x) as a function of points x: a product of integrals along the axes."""
        shares = np.linspace(0, 1, 4097) ** 2
        integrals = [
            CubicSpline(
                shares, problem.on_axis(j).rho_of_distance(shares * (self.high - self.low)[j])
            ).antiderivative()
            for j in self.free
        ]

        def mean(points: Floats) -> Floats:
            product = np.ones(len(points))
            for integral, unit in zip(integrals, self.to_unit(points).T, strict=True):
                product *= integral(unit) + integral(1 - unit)
            return product

        return mean

    def peaks(self, function: Operator, starts: Floats) -> tuple[Floats, Floats]:
        """The highest local maxima that a compass search finds from `starts`, best first, and their heights.

        It needs no derivative, so kinks do no harm. The lowest climbers drop out as it goes.
        """
        unit, heights = self.to_unit(starts), function(starts)
        steps = np.full(len(unit), self.step / 2)
        for _ in range(26):
            moved = np.zeros(len(unit), dtype=bool)
            for axis in range(len(self.free)):
                trials = np.stack([unit, unit])
                trials[:, :, axis] = np.clip(unit[:, axis] + [-steps, steps], 0, 1)
                for trial, reached in zip(
                    trials, function(self.from_unit(np.concatenate(trials))).reshape(2, -1), strict=True
                ):
                    higher = reached > heights
                    unit[higher], heights[higher] = trial[higher], reached[higher]
                    moved |= higher
            steps = np.where(moved, 0.8 * steps, 0.4 * steps)
            # Climbers on the same hill meet, and then count once.
            kept = np.argsort(-heights, kind="stable")
            kept = kept[
                np.sort(np.unique(np.round(unit[kept] * 4 / self.step), axis=0, return_index=True)[1])
            ]
            kept = kept[: max(len(kept) // 2, 64)]
            unit, heights, steps = unit[kept], heights[kept], steps[kept]
        return self.from_unit(unit), heights

    def _sobol(self, log_count: int) -> Floats:
        return qmc.Sobol(len(self.free), rng=np.random.default_rng(0)).random_base2(log_count)
