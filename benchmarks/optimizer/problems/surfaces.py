"""Problems made of a formula and normal noise, and the optimum of a formula over continuous parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.optimizer.problems.box import Box, Point
from benchmarks.optimizer.problems.case import VALUE, Case, Draws, Outputs
from simtell_app.numerics.arrays import Floats

_WAVES = 6
# The distance over which a seed's effect changes, as a share of the box's diagonal.
_RANGE = 0.25


def seeded_noise(unit: Floats, draws: Draws, unshared: float) -> Floats:
    """Standard normal noise at a point of the unit cube, of which a seed fixes all but a share of the variance.

    Half of the fixed part is an offset, and half is a smooth function of the point. A seed that fixed only an
    offset would make every comparison exact, as no real simulation does.
    """
    normals = draws.normal(_WAVES, len(unit) + 3)
    phases = normals[..., 3:] @ unit / (_RANGE * len(unit) ** 0.5)
    smooth = (normals[..., 1] * np.cos(phases) + normals[..., 2] * np.sin(phases)).sum(axis=1) / _WAVES**0.5
    shared = (normals[:, 0, 0] + smooth) / 2**0.5
    return (1 - unshared) ** 0.5 * shared + unshared**0.5 * draws.unshared.standard_normal(draws.count)


def surface(
    name: str,
    summary: str,
    study: Mapping[str, Any],
    means: Callable[[Point], Outputs],
    noise: Mapping[str, float | Callable[[Point], float]],
    *,
    unshared: float = 0.5,
    **fields: Any,
) -> Case:
    """`noise` has each output's standard deviation. An output that it leaves out has no noise."""
    box = Box(study)

    def simulate(point: Point, draws: Draws) -> Outputs:
        outputs, unit = dict(means(point)), box.to_unit(point)
        for output, spread in noise.items():
            scale = spread(point) if callable(spread) else spread
            outputs[output] = outputs[output] + scale * seeded_noise(unit, draws, unshared)
        return outputs

    return Case(name, summary, study, simulate, means, **fields)


def polished(study: Mapping[str, Any], means: Callable[[Point], Outputs], start: Point) -> Point:
    """The local optimum of the one output from `start`, moving only the continuous parameters."""
    box, sign = Box(study), -1 if study["goal"]["kind"] == "maximize" else 1
    free, fixed = np.array([levels is None for levels in box.levels]), box.to_unit(start)

    def point_at(moved: Floats) -> Point:
        unit = fixed.copy()
        unit[free] = moved
        return box.nearest(unit)

    inside = [{"type": "ineq", "fun": lambda moved: box.slacks(point_at(moved))}] if box.constraints else []
    found = optimize.minimize(
        lambda moved: sign * means(point_at(moved))[VALUE],
        fixed[free],
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * free.sum(),
        constraints=inside,
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return point_at(found.x)
