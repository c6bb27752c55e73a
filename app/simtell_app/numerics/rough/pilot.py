"""The first stage: clusters of close points that measure the roughness."""

import math
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats

# Differences below this share of the values are rounding.
_ROUNDING = 1e-14


def pilot_size(clusters: int) -> int:
    return 2 + clusters * (clusters + 1)


def default_clusters(budget: int) -> int:
    """Grows more slowly than √budget, so that the first stage takes a vanishing share."""
    return max(2, min(round(budget**0.36), math.isqrt(budget) - 2))


def default_spacing(budget: int, clusters: int) -> float:
    """Three even steps: the second stage fills in a rough cluster, and a calm one wastes little."""
    return min(3 / budget, 0.75 / clusters**2)


@dataclass(frozen=True)
class Pilot:
    """0, 1, and k `clusters` of k + 1 points, `spacing` < 1/k² apart."""

    clusters: int
    spacing: float

    @property
    def centres(self) -> Floats:
        return (np.arange(self.clusters) + 0.5) / self.clusters

    @property
    def points(self) -> Floats:
        """All the points, rising."""
        offsets = self.spacing * (np.arange(self.clusters + 1) - self.clusters / 2)
        return np.concatenate([[0.0], np.add.outer(self.centres, offsets).ravel(), [1.0]])

    def roughness(self, values: Floats) -> tuple[Floats, Floats]:
        """The centres of the usable clusters, and the roughness at each up to a common factor.

        `values` are the function at `points`, NaN where it failed. A cluster's roughness is the standard
        deviation of its increments, so that a trend does not count. A smooth function has zeros throughout.
        """
        by_cluster = values[1:-1].reshape(self.clusters, self.clusters + 1)
        increments = np.diff(by_cluster)
        usable = np.isfinite(increments).sum(axis=1) >= 2
        if not usable.any():
            return np.array([0.5]), np.zeros(1)
        increments = increments[usable] / (np.nanmax(np.abs(by_cluster)) or 1.0)
        deviations = np.nanstd(increments, axis=1, ddof=1)
        rough = (deviations > _ROUNDING) & (not _is_smooth(increments))
        return self.centres[usable], np.where(rough, deviations, 0.0)


def _is_smooth(increments: Floats) -> bool:
    """Third differences have thrice the variance of second ones if rough, and far less if smooth."""
    third = np.diff(increments, n=2)
    seen = np.isfinite(third)
    if not seen.any():
        return False
    # The fewer differences a cluster has, the more often a rough one looks smooth by chance.
    threshold = min(0.5, third.shape[1] ** 2 / 80)
    return bool(np.mean(third[seen] ** 2) < threshold * np.nanmean(np.diff(increments) ** 2))
