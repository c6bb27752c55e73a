"""What has been tried so far, by node."""

from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Ints
from simtell_app.numerics.selection.failures import among_failures
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.strategies.base import Situation


class Progress:
    """`settled` counts the points with a result or given up. `tried` lists those, and the ones still running."""

    def __init__(self, lattice: Lattice, feasible: Bools, situation: Situation) -> None:
        self.lattice, self._feasible = lattice, feasible
        self.data = data = situation.data
        self.visited = lattice.nodes(data.points)
        self.failed = lattice.nodes(data.avoided)
        self.pending = lattice.nodes([trial.point for trial in situation.pending])
        settled = np.union1d(self.visited, self.failed)
        self.settled = len(settled)
        self.tried: Ints = np.union1d(settled, self.pending)

    @property
    def turn(self) -> int:
        """The number of trials so far, not counting retries."""
        return len(self.data.batches) + len(self.failed) + len(self.pending)

    @cached_property
    def untried(self) -> Bools:
        untried = self._feasible.copy()
        untried[self.tried] = False
        return untried

    def add_pending(self, node: int) -> None:
        self.pending = np.append(self.pending, node)
        if self.untried[node]:
            self.untried[node] = False
            self.tried = np.append(self.tried, node)

    def reachable(self, nodes: Ints) -> Ints:
        """The nodes that are feasible, and have not failed nor lie among failures."""
        nodes = nodes[self._feasible[nodes]]
        if not len(self.failed):
            return nodes
        doomed = among_failures(*map(self.lattice.positions, (nodes, self.failed, self.visited)))
        return nodes[~doomed & ~np.isin(nodes, self.failed)]

    def worth_trying(self, nodes: Ints) -> Ints:
        return self.reachable(nodes[self.untried[nodes]])
