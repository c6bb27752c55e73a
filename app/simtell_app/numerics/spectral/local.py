"""Posterior moments from the nearest observations only, at a cost that does not grow with their number."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.spectral.field import HigherOrderField
from simtell_app.numerics.spectral.posterior import SpectralPosterior


def _tiles(positions: NDArray[np.float32], rows: Ints, size: int) -> Iterator[Ints]:
    """Halve the rows along their widest axis until at most `size` are left. `positions` is (d, n)."""
    if len(rows) <= size:
        yield rows
        return
    axis = np.ptp(positions[:, rows[:: 1 + len(rows) // 997]], axis=1).argmax()
    order = np.argpartition(positions[axis, rows], len(rows) // 2)
    for half in np.split(rows[order], [len(rows) // 2]):
        yield from _tiles(positions, half, size)


def local_marginals(
    prior: HigherOrderField, data: tuple[Ints, Floats, Floats], nodes: Ints, *, neighbours: int, tile: int
) -> tuple[Floats, Floats]:
    """The mean and variance at `nodes`, each tile of them given the `neighbours` observations nearest to it.

    `data` is the observed nodes, their values and their noise variances. Leaving data out can only raise a
    variance, so these bound the exact ones from above.
    """
    observed, values, noise = data
    sites = prior.lattice.positions(observed)
    positions = np.ascontiguousarray(prior.lattice.positions(nodes).T, dtype=np.float32)
    mean, variance = np.empty(len(nodes)), np.empty(len(nodes))
    for rows in _tiles(positions, np.arange(len(nodes)), tile) if len(nodes) else ():
        inside = positions[:, rows]
        beyond = np.maximum(inside.min(axis=1) - sites, 0) + np.maximum(sites - inside.max(axis=1), 0)
        near = np.argsort((beyond**2).sum(axis=1), kind="stable")[:neighbours]
        posterior = SpectralPosterior(prior)
        posterior.observe(observed[near], values[near], 1 / noise[near])
        mean[rows], variance[rows] = posterior.marginals(nodes[rows])
    return mean, variance
