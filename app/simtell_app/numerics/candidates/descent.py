"""Local searches, which find in many dimensions what no sample of points would."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg, optimize

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space import Space

_NUDGE = 1e-4
_LEAST_REACH = 0.04


def _movable(space: Space) -> np.ndarray:
    return np.flatnonzero(space.ordered & (space.last > space.first))


def _moved(space: Space, start: Floats, unit: Floats) -> Floats:
    """Codes of `start` with its movable axes set to each row of unit coordinates."""
    axes, codes = _movable(space), np.tile(start, (len(unit), 1))
    full = space.to_unit(codes[:1]).repeat(len(unit), axis=0)
    full[:, axes] = unit
    codes[:, axes] = space.codes_at(full)[:, axes]
    return codes


def descend(space: Space, start: Floats, function: Callable[[Floats], Floats], calls: int) -> Floats:
    """The (d,) codes, perhaps between levels, at the foot of a descent that keeps the categories of `start`.

    `function` takes (m, d) codes to (m, 1 + k): the value to minimise, and k that must not be positive. It is
    called about `calls` times at most.
    """
    axes = _movable(space)
    if not len(axes):
        return start
    scales = np.abs(space.coefficients) @ [axis.high - axis.low for axis in space.axes] + 1e-300
    lower, upper = space.bounds.reshape(2, -1)
    stencil = np.vstack([np.zeros(len(axes)), _NUDGE * np.eye(len(axes))])
    remembered: dict[bytes, tuple[Floats, Floats]] = {}

    def linearised(unit: Floats) -> tuple[Floats, Floats]:
        if (key := unit.tobytes()) not in remembered:
            codes = _moved(space, start, unit + stencil)
            values = space.values(codes)
            sums = values @ space.coefficients.T
            slack = np.hstack([(lower - sums) / scales, (sums - upper) / scales])
            table = np.column_stack(
                [function(codes), slack, *(each.excess(values) for each in space.conditions)]
            )
            table = np.nan_to_num(table, nan=1.0, posinf=1.0, neginf=-1.0)
            remembered[key] = table[0], (table[1:] - table[0]).T / _NUDGE
        return remembered[key]

    origin = np.clip(space.to_unit(start)[0, axes], 0, 1)
    value, slopes = linearised(origin)
    # The first step of SLSQP is the gradient itself, so this makes it a tenth of the box.
    scale = 0.1 / max(float(np.linalg.norm(slopes[0])), 1e-12)
    bounds = {"type": "ineq", "fun": lambda u: -linearised(u)[0][1:], "jac": lambda u: -linearised(u)[1][1:]}

    path = [origin]

    def follow(unit: Floats) -> None:
        path.append(unit.copy())
        if len(remembered) >= calls:
            raise StopIteration

    with suppress(StopIteration):
        optimize.minimize(
            lambda unit: (scale * linearised(unit)[0][0], scale * linearised(unit)[1][0]),
            origin,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(axes),
            constraints=[bounds] if len(value) > 1 else [],
            callback=follow,
            options={"maxiter": calls, "ftol": 1e-5},
        )
    return _moved(space, start, np.clip(np.nan_to_num(path[-1]), 0, 1)[None])[0]


class NewtonSteps:
    """One Newton step from `centre` for each of many functions that share the curvature of `mean`.

    A point can lose a little on every axis at once, so that no near rival shows how much is to be gained. Evaluate the
    functions at the codes in `stencil`, and pass the values to `steps`.
    """

    def __init__(self, space: Space, centre: Floats, mean: Callable[[Floats], Floats]) -> None:
        self._space, self._centre, axes = space, centre, _movable(space)
        self._origin = space.to_unit(centre)[0, axes]
        one_level = space.to_unit(centre + ~space.continuous)[0, axes] - self._origin
        self._reach = np.clip(one_level, _LEAST_REACH, 0.5)
        middle, moves = np.clip(self._origin, self._reach, 1 - self._reach), np.diag(self._reach)
        self.stencil = _moved(space, centre, middle + np.vstack([moves, -moves]))
        first, second = np.triu_indices(len(axes), 1)
        others = _moved(space, centre, middle + np.vstack([0 * middle, moves[first] + moves[second]]))
        (up, down), (level, *pairs) = mean(self.stencil).reshape(2, -1), mean(others)
        hessian = np.diag(up + down - 2 * level)
        hessian[first, second] = hessian[second, first] = pairs - up[first] - up[second] + level
        hessian /= np.outer(self._reach, self._reach)
        self._shift = hessian @ (self._origin - middle)

        # The steps keep to the bounds and the linear constraints that the centre lies against.
        slope = (up - down) / (2 * self._reach) + self._shift
        held = np.where(slope > 0, self._origin <= 0, self._origin >= 1)
        sums = space.values(np.vstack([centre, self.stencil])) @ space.coefficients.T
        normals = (sums[1 : len(axes) + 1] - sums[len(axes) + 1 :]).T / 2
        room = np.minimum(sums[0] - space.lower, space.upper - sums[0])
        active = room < np.abs(normals).max(axis=1, initial=0) / 2
        free = linalg.null_space(
            np.vstack([np.eye(len(axes))[held], normals[active] / self._reach, 0 * middle])
        )
        curvatures, directions = np.linalg.eigh(free.T @ hessian @ free)
        self._curvatures, self._directions = np.abs(curvatures), free @ directions

    def steps(self, values: Floats, radii: Floats) -> Floats:
        """(s, d) codes, from the (stencil, s) `values`. Each step is damped so as to stay within its radius."""
        up, down = values.reshape(2, len(self._reach), -1)
        slopes = ((up - down).T / (2 * self._reach) + self._shift) @ self._directions
        damping = np.linalg.norm(slopes, axis=1) / radii + 1e-300
        steps = -slopes / (self._curvatures + damping[:, None]) @ self._directions.T
        return _moved(self._space, self._centre, np.clip(self._origin + steps, 0, 1))


def recombined(space: Space, centre: Floats, parents: Floats) -> Floats:
    """(s, d) codes that make at once all the moves from `centre` to each of the (k, s, d) `parents`."""
    children = centre + (parents - centre).sum(axis=0)
    for parent in parents[::-1]:
        children = np.where(~space.ordered & (parent != centre), parent, children)
    return children
