"""The noise that runs on the same seeds have in common (Pearce, Poloczek and Branke, 2022).

A site is an embedded point, then the number of its group of seeds, then the standard deviation of its noise. Within a
group the noise correlates by an offset, a smooth field and a Brownian-like field. Between groups it is independent.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import Kernel, KernelFamily, Prior


def seed_sites(points: Floats, groups: np.ndarray, stds: Floats) -> Floats:
    return np.column_stack([points, groups, stds])


@dataclass(frozen=True, eq=False)
class SeedKernel(Kernel):
    """`shares` of the noise's variance are in the three parts, and the two fields fall off at `rates`."""

    shares: Floats
    rates: Floats

    @property
    def variance(self) -> float:
        return float(self.shares.sum())

    def matrix(self, a: Floats, b: Floats) -> Floats:
        rows, columns, parts, _ = self._pairs(a, b)
        covariances = np.zeros((len(a), len(b)))
        covariances[rows, columns] = parts.sum(axis=0)
        return covariances

    def diagonal(self, points: Floats) -> Floats:
        return self.variance * points[:, -1] ** 2

    def slopes(
        self, sites: Floats, covariance: Floats, projector: Floats, alpha: Floats, jitter: float
    ) -> tuple[Floats, Floats]:
        rows, columns, parts, reaches = self._pairs(sites, sites)
        changes = np.vstack([parts, -parts[1] * reaches[0] ** 2, -parts[2] * reaches[1]])
        moved = [np.bincount(rows, change * alpha[columns], len(sites)) for change in changes]
        return changes @ projector[rows, columns], np.array(moved)

    def _pairs(self, a: Floats, b: Floats) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
        """The k pairs that share a group, their (3, k) covariances by part, and their (2, k) scaled distances."""
        rows, columns = np.nonzero(a[:, -2, None] == b[:, -2])
        squares = np.zeros(len(rows))
        for left, right in zip(a.T[:-2], b.T[:-2], strict=True):
            squares += (left[rows] - right[columns]) ** 2
        reaches = np.minimum(np.outer(self.rates, np.sqrt(squares)), [[15.0], [100.0]])
        correlations = np.array([np.ones(len(rows)), np.exp(-(reaches[0] ** 2) / 2), np.exp(-reaches[1])])
        return rows, columns, self.shares[:, None] * correlations * (a[rows, -1] * b[columns, -1]), reaches


@dataclass(frozen=True)
class SeedFamily(KernelFamily):
    """Its parameters are the logs of the shares and of the rates. With no shares, the seeds have no effect."""

    dimension: int

    @cached_property
    def prior(self) -> Prior:
        rate = (math.log(3 / math.sqrt(self.dimension)), 0.8, -1.5, 3.5)
        return Prior.of([(math.log(0.15), 1.5, -12.0, 1.0)] * 3 + [rate] * 2)

    def kernel(self, parameters: Floats) -> SeedKernel:
        return SeedKernel(np.exp(parameters[:3]), np.exp(parameters[3:]))
