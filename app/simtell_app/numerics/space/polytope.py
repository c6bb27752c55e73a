"""Feasible points of a region that is too large to list and too thin to hit by chance."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import Bounds, LinearConstraint, milp

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.axis import Axis
from simtell_app.numerics.space.lattice import reduce_basis
from simtell_app.numerics.space.region import Space

# An equality counts as a slab this thin, relative to the box.
_THINNEST = 1e-8
_MOST_INDICATORS = 10_000
_SOLVER_SECONDS = 5.0
_WIDTHS_MEASURED = 40
# A shorter move, as a share of the box, only wanders within the rounding that an equality allows.
_SHORTEST_MOVE = 1e-11


def _step(axis: Axis) -> float:
    """The smallest gap between levels, or the range of a continuous axis."""
    if axis.high == axis.low:
        return 1.0
    if axis.levels is None:
        return axis.high - axis.low
    if axis.table is not None:
        return float(np.diff(np.unique(axis.table)).min())
    return axis.step or float(np.diff(axis.values([0, 1]))[0])


class Polytope:
    """A constrained space in *positions*: the steps above `low` on each axis, whole on a discrete one."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._low = np.array([axis.low for axis in space.axes], dtype=float)
        self._steps = np.array([_step(axis) for axis in space.axes])
        self._real = np.array([axis.continuous or axis.geometric for axis in space.axes])
        self._top = (np.array([axis.high for axis in space.axes]) - self._low) / self._steps
        rows = space.coefficients * self._steps * (self._top > 0)
        scale = np.abs(rows).max(axis=1)
        scale[scale == 0] = 1.0
        self._rows = rows / scale[:, None]
        offset = space.coefficients @ self._low
        lower, upper = (space.lower - offset) / scale, (space.upper - offset) / scale
        self._lower, self._upper = lower, upper
        # Solvers answer on the boundary, so they get half of the slack that `Space` allows for rounding.
        margin = (
            5e-14 * (np.abs(space.coefficients) @ [max(abs(a.low), abs(a.high)) for a in space.axes]) / scale
        )
        self._inner = (lower + margin, upper - margin)

    def codes(self, positions: Floats) -> Floats:
        return self.space.nearest(self._low + positions * self._steps)

    def positions(self, codes: Floats) -> Floats:
        return self.positions_of(self.space.values(codes))

    def positions_of(self, values: Floats) -> Floats:
        return (values - self._low) / self._steps

    def relaxed_vertex(self, cost: Floats) -> Floats | None:
        """The positions that minimise `cost` if levels are ignored; None if even then nothing is feasible."""
        constraint = LinearConstraint(self._rows, *self._inner)
        return milp(cost, bounds=Bounds(0, self._top), constraints=constraint).x

    def solve(self, cost: Floats) -> Floats | None:
        """Positions from a mixed-integer program, right to the solver's tolerance. Uneven levels get indicators."""
        columns, tops, whole, owners = [], [], [], []
        for index, axis in enumerate(self.space.axes):
            if axis.levels and axis.step is None and axis.levels <= _MOST_INDICATORS:
                places = (axis.values(np.arange(axis.levels)) - axis.low) / self._steps[index]
                tops += [1.0] * axis.levels
                whole += [True] * axis.levels
                owners += [index] * axis.levels
                columns += list(places)
            else:
                even = not self._real[index]
                tops.append(round(self._top[index]) if even else self._top[index])
                whole.append(even)
                owners.append(index)
                columns.append(1.0)
        owned = np.equal.outer(np.arange(self.space.dimension), owners)
        to_positions = owned * np.array(columns)
        constraints = [LinearConstraint(self._rows @ to_positions, *self._inner)]
        if (listed := owned.sum(axis=1) > 1).any():
            constraints.append(LinearConstraint(owned[listed].astype(float), 1, 1))
        found = milp(
            cost @ to_positions,
            integrality=whole,
            bounds=Bounds(0, tops),
            constraints=constraints,
            options={"time_limit": _SOLVER_SECONDS, "mip_rel_gap": 0.2},
        ).x
        return None if found is None else to_positions @ found

    @cached_property
    def vertices(self) -> Floats:
        """Extreme positions along the axes and the constraints, levels ignored. Empty if there are none."""
        if not len(self._rows):
            return np.array([np.zeros_like(self._top), self._top])
        costs = np.vstack([np.eye(self.space.dimension), self._rows[:_WIDTHS_MEASURED]])
        found = [self.relaxed_vertex(sign * cost) for cost in costs for sign in (1, -1)]
        return np.array([vertex for vertex in found if vertex is not None]).reshape(-1, self.space.dimension)

    @cached_property
    def _metric(self) -> Floats:
        """A linear map under which the region is about as wide in every direction."""
        extent = np.maximum(self._top, 1.0)
        widths = np.ptp(self.vertices @ self._rows.T, axis=0)
        widths = np.maximum(widths, _THINNEST * np.maximum(np.abs(self._rows * extent).max(axis=1), 1.0))
        return np.vstack([np.diag(np.where(self._top > 0, 1 / extent, 1e3)), self._rows / widths[:, None]])

    @cached_property
    def moves(self) -> Floats:
        """(d, d): rows are short changes of position that keep to thin constraints. Real multiples come first."""
        order = np.argsort(~self._real, kind="stable")
        moves = np.empty((len(order), len(order)))
        moves[:, order] = reduce_basis(self._metric[:, order], int(self._real.sum())).T
        return moves

    def round(self, positions: Floats) -> Floats:
        """Codes near `positions` that try to keep the thin constraints (Babai, 1986). Not all are feasible."""
        start = np.where(self._real, positions, np.round(positions))
        rotation, triangle = np.linalg.qr(self._metric @ self.moves.T)
        left = (positions - start) @ self._metric.T @ rotation
        real = int(self._real.sum())
        multiples = np.zeros_like(left)
        for k in range(len(triangle) - 1, real - 1, -1):
            multiples[:, k] = np.round(left[:, k] / triangle[k, k])
            left -= np.outer(multiples[:, k], triangle[:, k])
        if real:
            multiples[:, :real] = solve_triangular(triangle[:real, :real], left[:, :real].T).T
        return self.codes(start + multiples @ self.moves)

    def interior(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` codes near mixtures of the vertices, or none if there is no vertex. Not all are feasible."""
        if not len(self.vertices):
            return self.vertices
        distinct = np.unique(self.vertices, axis=0)
        return self.round(rng.dirichlet(np.full(len(distinct), 0.5), count) @ distinct)

    def walk(
        self, codes: Floats, steps: int, rng: np.random.Generator, reach: Floats | float = 1.0
    ) -> Floats:
        """Each feasible point after `steps` of hit-and-run, which go at most `reach` times an axis's range."""
        count, dimension = codes.shape
        real = int(self._real.sum())
        positions, pace = self.positions(codes), np.ones(count)
        for _ in range(steps if count else 0):
            first, second = rng.integers(dimension, size=(2, count))
            sign = rng.integers(-1, 2, count) * ((first != second) & ((first < real) == (second < real)))
            direction = self.moves[first] + sign[:, None] * self.moves[second]
            least, most = self._chord(positions, direction)
            size = np.abs(direction / np.maximum(self._top, 1.0)).max(axis=1)
            limit = pace * reach / size
            whole = first >= real
            limit = np.where(whole, np.maximum(limit, 1.0), limit)
            least, most = np.maximum(least, -limit), np.minimum(most, limit)
            least = np.where(whole, np.ceil(least - 1e-6), least)
            most = np.where(whole, np.floor(most + 1e-6) + 1, most)
            length = least + rng.random(count) * (most - least)
            moved = self.codes(positions + np.where(whole, np.floor(length), length)[:, None] * direction)
            feasible = self.space.feasible(moved)
            taken = feasible & (whole | (np.abs(length) * size > _SHORTEST_MOVE))
            codes = np.where(taken[:, None], moved, codes)
            if self.space.conditions:
                # Chords know only the linear constraints, so each chain learns how far the others let it go.
                pace = np.minimum(pace * np.where(feasible, 1.5, 0.5), 1.0)
            positions = self.positions(codes)
        return codes

    def _chord(self, positions: Floats, direction: Floats) -> tuple[Floats, Floats]:
        """How far each point can go against and along its direction."""
        level = np.hstack([positions, positions @ self._rows.T])
        slope = np.hstack([direction, direction @ self._rows.T])
        size = np.abs(direction).max(axis=1, keepdims=True)
        flat = np.abs(slope) <= 1e-12 * size
        slope[flat] = 1.0
        to_lower = (np.concatenate([np.zeros_like(self._top), self._lower]) - level) / slope
        to_upper = (np.concatenate([self._top, self._upper]) - level) / slope
        least = np.where(flat, -np.inf, np.minimum(to_lower, to_upper)).max(axis=1)
        most = np.where(flat, np.inf, np.maximum(to_lower, to_upper)).min(axis=1)
        return np.minimum(least, 0.0), np.maximum(most, 0.0)


@lru_cache(maxsize=16)
def polytope_of(space: Space) -> Polytope:
    """The space's polytope, whose linear programs are solved once."""
    return Polytope(space)
