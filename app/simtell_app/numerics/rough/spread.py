"""The second stage: new points between those already taken, following a density."""

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints

_LOWEST_FLOOR = 0.05
# What a gap between two failed points keeps of its share.
_BARREN_SHARE = 0.01
_QUADRATURE_CELLS = 4096


def density_exponent(norm: float | None) -> float:
    """The λ of the best density α^λ: for reconstruction in L_norm, or for integration if `norm` is None."""
    return 2 / 3 if norm is None else 1 / (1 / 2 + 1 / norm)


def point_density(roughness: Floats, exponent: float) -> Floats:
    """roughness^exponent over its mean, for k measurements at even steps. All zeros give an even density.

    Roughness can hide between measurements, so the density stays above 1/k, and above 1/20.
    """
    if not roughness.any():
        return np.ones_like(roughness)
    density = (roughness / roughness.max()) ** exponent
    return np.maximum(density / density.mean(), max(1 / len(density), _LOWEST_FLOOR))


def apportion(masses: Floats, count: int) -> Ints:
    """How many of `count` new points each gap gets, so that its pieces have about equal mass everywhere.

    The result m minimises Σ mass²/(m + 1), by Huntington and Hill's rule.
    """
    most = np.ceil(masses / masses.sum() * (count + 2 * len(masses))).astype(np.int64)
    gap = np.repeat(np.arange(len(masses)), most)
    pieces = _ranks(most)
    gain = masses[gap] / np.sqrt(pieces * (pieces + 1.0))
    return np.bincount(gap[np.argsort(-gain, kind="stable")[:count]], minlength=len(masses))


def spread(count: int, knots: Floats, density: Floats, taken: Floats, failed: Bools) -> Floats:
    """`count` rising points that, together with those `taken`, follow a density as closely as they can.

    `density` is positive, linear between its rising `knots` and constant beyond them. `taken` rises from
    0 to 1, and `failed` marks those of them at which the function has no value.
    """
    grid = np.union1d(np.linspace(0, 1, _QUADRATURE_CELLS + 1), knots)
    cell_masses = np.interp((grid[:-1] + grid[1:]) / 2, knots, density) * np.diff(grid)
    cumulative = np.concatenate([[0.0], np.cumsum(cell_masses)])
    mass_before = np.interp(taken, grid, cumulative)
    masses = np.diff(mass_before)
    counts = apportion(np.where(failed[:-1] & failed[1:], _BARREN_SHARE, 1.0) * masses, count)
    gap = np.repeat(np.arange(len(masses)), counts)
    return np.interp(mass_before[gap] + masses[gap] * _ranks(counts) / (counts[gap] + 1), cumulative, grid)


def scattered_order(count: int) -> Ints:
    """A permutation whose every beginning is spread over the whole range, by the golden-ratio sequence."""
    return np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)


def _ranks(counts: Ints) -> Ints:
    """1, ..., c for each c of `counts`, joined."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
