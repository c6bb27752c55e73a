"""Weights over the space, and the prior moments of the weighted sum that they define."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.stationary import StationaryKernel, warp
from simtell_app.numerics.gp.posterior import PANEL_ENTRIES, Process
from simtell_app.numerics.kernels import ProductKernel, row_blocks
from simtell_app.numerics.metamodel.units import Units


@dataclass(frozen=True, eq=False)
class PointMasses:
    """`masses`, of either sign, at (q, d) `points`."""

    points: Floats
    masses: Floats

    @property
    def total(self) -> float:
        return math.fsum(self.masses)

    def covariances(
        self, process: Process[StationaryKernel], sites: Floats, units: Units
    ) -> tuple[Floats, Floats, float]:
        """The sum's covariances with the sites, its `Process.terms` and its variance, in the standard units."""
        points = units.points(self.points)

        def averaged(others: Floats) -> Floats:
            panels = row_blocks(len(others), len(points), PANEL_ENTRIES)
            return np.concatenate(
                [process.covariance(others[panel], points) @ self.masses for panel in panels]
            )

        return averaged(sites), self.masses @ process.terms(points), float(averaged(points) @ self.masses)


@dataclass(frozen=True, eq=False)
class ProductMasses:
    """Per axis, `nodes` with `masses`. The kernel is a product too, so any dimension is cheap."""

    nodes: Sequence[Floats]
    masses: Sequence[Floats]

    @property
    def total(self) -> float:
        return math.prod(map(math.fsum, self.masses))

    def covariances(
        self, process: Process[StationaryKernel], sites: Floats, units: Units
    ) -> tuple[Floats, Floats, float]:
        """As for `PointMasses`."""
        kernel, nugget, bends = process.kernel.product, process.kernel.nugget, process.kernel.bends
        cross, variance = np.full(len(sites), kernel.variance), kernel.variance
        nugget_cross, nugget_variance = np.full(len(sites), nugget), nugget
        terms = np.ones(1 + len(process.trend.terms))
        for axis, theta in enumerate(np.broadcast_to(kernel.theta, sites.shape[1])):
            nodes, masses = units.points(self.nodes[axis], axis)[:, None], self.masses[axis]
            factor = ProductKernel(kernel.family, [theta], unordered=(0,) * (axis in kernel.unordered))
            column = sites[:, axis : axis + 1]
            terms *= np.append(masses.sum(), masses @ process.trend.along(axis, nodes[:, 0]))
            bend = None if bends is None else bends[axis : axis + 1]
            warped = warp(nodes, bend)
            cross *= factor.matrix(warp(column, bend), warped) @ masses
            variance *= float(masses @ factor.matrix(warped, warped) @ masses)
            nugget_cross *= (column == nodes.T) @ masses
            nugget_variance *= float(masses @ masses)
        return cross + nugget_cross, terms, variance + nugget_variance
