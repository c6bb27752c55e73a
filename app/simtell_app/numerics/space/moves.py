"""Feasible lattice points near given ones."""

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.polytope import polytope_of
from simtell_app.numerics.space.region import Space


class Mover:
    """Its methods take and give (m, d) codes of a discrete space."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.tops = np.array(space.shape, dtype=float) - 1
        self.ordered = np.array([axis.ordered for axis in space.axes]) & (self.tops > 0)

    def snap(self, codes: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Feasible points near codes that may lie between levels or outside the region. Some may be lost.

        With `rng`, a code between two levels goes to either, the nearer more often.
        """
        shift = 0.5 if rng is None else rng.random(codes.shape)
        codes = np.clip(np.floor(codes + shift), 0, self.tops)
        if not self.space.constrained or (feasible := self.space.feasible(codes)).all():
            return codes
        polytope = polytope_of(self.space)
        repaired = polytope.round(polytope.project(polytope.positions(codes[~feasible])))
        return np.vstack([codes[feasible], repaired[self.space.feasible(repaired)]])

    def mutate(self, parents: Floats, rng: np.random.Generator, *, shortest: float = 0.01) -> Floats:
        """About one child per parent: one axis set anew, a step on some axes, or a step along two parents' gap.

        Steps run from `shortest` to half of an axis's range, evenly on a log scale.
        """
        count, dimension = parents.shape
        kind = rng.integers(4, size=(count, 1))
        reach = shortest * (0.5 / shortest) ** rng.random((count, 1))
        share = np.where(kind == 0, 0.0, (1 / dimension) ** rng.random((count, 1)))
        changed = rng.random(parents.shape) < share
        changed[np.arange(count), rng.integers(dimension, size=count)] = True
        anew = np.floor(rng.random(parents.shape) * (self.tops + 1))
        steps = rng.normal(size=parents.shape) * np.maximum(reach * self.tops, 0.7)
        children = np.where(changed, np.where(self.ordered & (kind > 0), parents + steps, anew), parents)
        gaps = (rng.permutation(parents) - rng.permutation(parents)) * self.ordered
        children = np.where(kind == 3, parents + rng.random((count, 1)) * gaps, children)
        children = self.snap(children, rng)
        if not self.space.constrained:
            return children
        some = slice(max(count - len(children), count // 4))
        return np.vstack([children, polytope_of(self.space).walk(parents[some], 2, rng, reach[some, 0])])

    def around(self, point: Floats, steps: Floats) -> Floats:
        """(2, d, d): the point moved down, and up, by `steps` on each axis in turn, within the box only."""
        return np.clip(point + np.array([-1, 1])[:, None, None] * np.diag(steps), 0, self.tops)
