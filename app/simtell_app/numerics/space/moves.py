"""Points that a study may ask for, near given ones."""

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.space.polytope import polytope_of
from simtell_app.numerics.space.region import Space
from simtell_app.numerics.space.repair import repair

_REPAIR_TRIES = 4


class Mover:
    """Its methods take (m, d) codes, which may lie between levels or outside the region."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.ordered = space.ordered & (space.last > space.first)

    def place(self, codes: Floats, rng: np.random.Generator | None = None) -> tuple[Floats, Bools]:
        """A point near each of the codes, row for row, and which of them are askable. Nearly all are.

        With `rng`, a code between two levels goes to either, the nearer more often.
        """
        space = self.space
        shift = 0.5 if rng is None else rng.random(codes.shape)
        codes = np.clip(np.where(space.continuous, codes, np.floor(codes + shift)), space.first, space.last)
        if not space.constrained:
            return codes, np.ones(len(codes), dtype=bool)
        return repair(space, codes, rng or np.random.default_rng(0), _REPAIR_TRIES)

    def snap(self, codes: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The askable points of `place`."""
        codes, askable = self.place(codes, rng)
        return codes[askable]

    def from_unit(self, unit: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Askable points near coordinates of `Space.to_unit`, which may lie outside the cube."""
        return self.snap(self.space.codes_at(np.clip(unit, 0, 1)), rng)

    def mutate(self, parents: Floats, rng: np.random.Generator, *, shortest: float = 0.01) -> Floats:
        """About one askable child per parent: an axis set anew, a step on some axes, or a step along two parents' gap.

        Steps run from `shortest` to half of an axis's range, evenly on a log scale.
        """
        space, (count, dimension) = self.space, parents.shape
        parents = np.clip(parents, space.first, space.last)
        kind = rng.integers(4, size=(count, 1))
        reach = shortest * (0.5 / shortest) ** rng.random((count, 1))
        share = np.where(kind == 0, 0.0, (1 / dimension) ** rng.random((count, 1)))
        changed = rng.random(parents.shape) < share
        changed[np.arange(count), rng.integers(dimension, size=count)] = True
        anew = space.from_unit(rng.random(parents.shape))
        unit = space.to_unit(parents)
        one_level = space.to_unit(parents + ~space.continuous) - unit
        steps = rng.normal(size=parents.shape) * np.maximum(reach, 0.7 * one_level) * changed
        gaps = rng.permutation(unit) - rng.permutation(unit)
        steps = np.where(kind == 3, rng.random((count, 1)) * gaps, steps) * self.ordered
        children = np.where(steps == 0, parents, space.codes_at(np.clip(unit + steps, 0, 1)))
        children = np.where(changed & ((kind == 0) | (~self.ordered & (kind < 3))), anew, children)
        children = self.snap(children, rng)
        if not space.constrained:
            return children
        some = np.flatnonzero(space.askable(parents))[: max(count - len(children), count // 4)]
        return np.vstack([children, polytope_of(space).walk(parents[some], 2, rng, reach[some, 0])])

    def around(self, point: Floats, steps: Floats) -> Floats:
        """(2, d, d): the point moved down, and up, by `steps` of code on each axis in turn, within the box only."""
        moved = point + np.array([-1, 1])[:, None, None] * np.diag(steps)
        return np.clip(moved, self.space.first, self.space.last)
