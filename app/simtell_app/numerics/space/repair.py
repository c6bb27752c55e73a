"""Infeasible points moved to feasible ones nearby.

Newton steps project a point on the constraints with its levels ignored. It is then rounded to levels, and its
continuous axes take up what the rounding broke. A point that is still infeasible is shaken and tried again.
"""

from copy import copy

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.space.polytope import polytope_of
from simtell_app.numerics.space.region import Space

# How far inside an inequality each pass aims, as a share of the box. A region may have no inside, hence the 0.
_MARGINS = (1e-10, 1e-10, 0.0)
_NEWTON_STEPS = 10
_NUMBERS_AT_ONCE = 4_000_000


def repair(space: Space, codes: Floats, rng: np.random.Generator, tries: int) -> tuple[Floats, Bools]:
    """(m, d) points of the box, each moved if it must be, and which of them are now feasible."""
    codes, shortfall = codes.copy(), _shortfall(space, codes)
    for attempt in range(tries):
        rows = np.flatnonzero(shortfall > 0)
        if not len(rows):
            break
        start, held = codes[rows], np.zeros((len(rows), space.dimension), dtype=bool)
        target = space
        if attempt > 1:
            start, held = _shaken(space, start, rng)
            # The nearest alternative of an `or` may be one that the other constraints rule out.
            target = copy(space)
            target.conditions = tuple(condition.branch(rng) for condition in space.conditions)
        moved = _settle(space, target, start, held, cautious=attempt % 2 == 1)
        left = _shortfall(space, moved)
        better = left <= shortfall[rows]
        codes[rows[better]], shortfall[rows[better]] = moved[better], left[better]
    return codes, shortfall == 0


def _shortfall(space: Space, codes: Floats) -> Floats:
    """0 at a feasible point. It grows with the number of broken constraints, and slowly with their excess."""
    excess = np.nan_to_num(space.excess(space.values(codes)), nan=np.inf)
    return np.asarray(((excess > 0) + np.log1p(np.maximum(excess, 0))).sum(axis=1))


def _shaken(space: Space, codes: Floats, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Each point with one axis of a broken constraint moved at random, and which axis that is."""
    named = [np.isin(np.arange(space.dimension), condition.axes) for condition in space.conditions]
    involved = space.violations(codes) @ np.vstack([space.coefficients != 0, *named])
    chosen = np.argmax(rng.random(codes.shape) * (involved & (space.last > space.first)), axis=1)
    held = np.equal.outer(chosen, np.arange(space.dimension))
    anew = space.from_unit(rng.random(codes.shape))
    share = np.where(space.ordered, 1e-3 ** rng.random((len(codes), 1)), 1.0)
    step = share * (anew - codes)
    step = np.where(space.continuous, step, np.sign(step) * np.ceil(np.abs(step)))
    return np.clip(codes + held * step, space.first, space.last), held


def _settle(space: Space, target: Space, codes: Floats, held: Bools, *, cautious: bool) -> Floats:
    """Towards the constraints of `target`; if `cautious`, so far inside them that rounding cannot break them."""
    if not space.continuous.all():
        values = space.values(codes)
        gaps = np.abs(space.values(codes + ~space.continuous) - values) * cautious
        values = project(target, values, ~held, gaps / 2)
        if space.coefficients[:, ~space.continuous].any() and not cautious:
            polytope = polytope_of(space)
            codes = polytope.round(polytope.positions_of(values))
        else:
            codes = space.nearest(values)
    if space.continuous.any():
        values = project(target, space.values(codes), ~held & space.continuous, np.zeros_like(codes))
        codes = np.where(space.continuous, values, codes) + 0.0
    return codes


def project(space: Space, values: Floats, movable: Bools, errors: Floats) -> Floats:
    """(m, d) values moved a short way along their `movable` axes, within the box, to meet the constraints.

    Inequalities are met with room for later `errors` in the values, where they have it. Not every point gets there.
    """
    values = values.copy()
    constraints = len(space.coefficients) + len(space.conditions)
    size = max(_NUMBERS_AT_ONCE // (constraints * max(constraints, space.dimension)), 1)
    for start in range(0, len(values), size):
        rows = slice(start, start + size)
        for margin in _MARGINS:
            _newton(space, values[rows], movable[rows], errors[rows] * (margin > 0), margin)
    return values


def _newton(space: Space, values: Floats, movable: Bools, errors: Floats, margin: float) -> None:
    """An active-set pass, in place: a constraint once broken stays tight, and an axis that hits its end stays there."""
    low, high = np.array([[axis.low, axis.high] for axis in space.axes], dtype=float).T
    logs = np.array([axis.log for axis in space.axes])
    ratio = np.log(np.where(logs, high, 1.0)) - np.log(np.where(logs, low, 1.0))
    # What a move across the whole axis would add at the pace here, so that distance is that of the unit cube.
    scales = np.where(logs, values * ratio, high - low) * movable
    linear = len(space.coefficients)
    exact = np.array([False] * linear + [condition.exact for condition in space.conditions])
    widths = np.append(space.bounds[1] - space.bounds[0], [np.inf] * len(space.conditions))
    widths[exact] = 0.0
    active = np.tile((widths == 0) & ~exact, (len(values), 1))
    rows = np.arange(len(values))
    for _ in range(_NEWTON_STEPS):
        excess = np.nan_to_num(space.excess(values[rows]), nan=-np.inf, neginf=-np.inf)
        unmet = (excess > 0).any(axis=1)
        rows, excess = rows[unmet], excess[unmet]
        if not len(rows):
            return
        active[rows] |= excess > 0
        here, sums = values[rows], values[rows] @ space.coefficients.T
        slopes = np.concatenate(
            [np.broadcast_to(space.coefficients, (len(rows), linear, space.dimension))]
            + [condition.gradient(here)[:, None] for condition in space.conditions],
            axis=1,
        )
        with np.errstate(all="ignore"):
            jacobian = slopes * scales[rows, None]
            norms = np.abs(jacobian).max(axis=2)
            room = np.minimum(
                margin * norms + np.einsum("mkd,md->mk", np.abs(slopes), errors[rows]), widths / 2
            )
            aim = np.clip(sums, space.bounds[0] + room[:, :linear], space.bounds[1] - room[:, :linear])
            residuals = np.hstack([sums - aim, np.maximum(excess + room, 0)[:, linear:]]) / norms
            usable = active[rows] & np.isfinite(residuals) & np.isfinite(norms) & np.isfinite(excess)
            jacobian = np.where(usable[:, :, None], jacobian / norms[:, :, None], 0.0)
        used = usable.any(axis=0)
        jacobian, residuals = jacobian[:, used], np.where(usable, residuals, 0.0)[:, used, None]
        gram = jacobian @ jacobian.transpose(0, 2, 1) + 1e-10 * np.eye(used.sum())
        multipliers = np.linalg.solve(gram, np.clip(residuals, -1e30, 1e30))
        moved = here - scales[rows] * (multipliers * jacobian).sum(axis=1)
        scales[rows] *= (moved >= low) & (moved <= high)
        values[rows] = np.clip(moved, low, high)
        rows = rows[(moved != here).any(axis=1)]
