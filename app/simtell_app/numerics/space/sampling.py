"""Feasible points, spread out."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.polytope import polytope_of
from simtell_app.numerics.space.region import Space, codes_of
from simtell_app.numerics.space.repair import repair

_LISTABLE = 4_000_000
_DRAWS = 4096
_CHOICES_PER_POINT = 6
_FRUITLESS_ROUNDS = 4
_DISTINCT_DECIMALS = 12
_POOL = 1024
# A search that has found nothing yet is more patient with each point than one that only wants more.
_FIRST_REPAIR_TRIES = 80
_REPAIR_TRIES = 8


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """(count, dimension) in [0, 1), with one point in each of `count` slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (slices + rng.random((count, dimension))) / count


def find_feasible(space: Space) -> Floats | None:
    """The (d,) codes of some feasible point, or None if there is none or a solver finds none in a few seconds."""
    rng = np.random.default_rng(0)
    found = _by_chance(space, 256, rng)
    if not len(found):
        found = _from_list(space, 1, rng) if _listable(space) else _seeds(space)
    return found[0] if len(found) else None


def quick_sample(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """`count` feasible codes, roughly uniform and perhaps with repeats, at a cost that suits every plan.

    In a thin region they are a few steps away from a pool of points, which is drawn once for the space.
    """
    hits = _by_chance(space, count, rng)
    if len(hits) < count:
        hits = np.vstack([hits, _by_chance(space, 3 * count, rng)])[:count]
    if len(hits) == count or not len(pool := _pool(space)):
        return hits
    starts = np.resize(rng.permutation(pool), (count - len(hits), space.dimension))
    return np.vstack([hits, polytope_of(space).walk(starts, 3, rng)])


def space_filling(
    space: Space, count: int, rng: np.random.Generator, *, taken: ArrayLike | None = None
) -> Floats:
    """(count, d) distinct feasible codes, spread out and away from the codes in `taken`.

    A whole box with nothing taken gets a Latin hypercube. There are fewer rows only if the region runs out.
    """
    others = np.asarray([] if taken is None else taken, dtype=float).reshape(-1, space.dimension)
    if count <= 0:
        return others[:0]
    if not space.constrained and not len(others):
        design = _spread_hypercube(space, count, rng)
        return np.vstack([design, space_filling(space, count - len(design), rng, taken=design)])
    pool = random_feasible(space, count * _CHOICES_PER_POINT, rng, taken=others, at_least=count)
    return spread_out(space, pool, count, others)


def spread_out(space: Space, pool: Floats, count: int, others: Floats) -> Floats:
    """Up to `count` of the shuffled codes in `pool`, away from each other and from the `others`."""
    pool = pool[: count * _CHOICES_PER_POINT]
    if len(pool) <= count:
        return pool
    # Mitchell's (1991) best candidate: the farthest of all would put every point on the boundary.
    unit = space.to_unit(pool)
    placed = np.vstack([space.to_unit(others), np.empty((count, space.dimension))])
    chosen = []
    for filled, group in enumerate(np.array_split(np.arange(len(pool)), count), start=len(others)):
        gaps = cdist(unit[group], placed[:filled], "sqeuclidean").min(axis=1, initial=np.inf)
        chosen.append(group[np.argmax(gaps)])
        placed[filled] = unit[chosen[-1]]
    return pool[chosen]


def random_feasible(
    space: Space,
    count: int,
    rng: np.random.Generator,
    *,
    taken: Floats | None = None,
    at_least: int | None = None,
) -> Floats:
    """Up to `count` distinct feasible codes that are not in `taken`, roughly uniform over the region.

    The search ends once it has `at_least` of them (by default all), or the region runs out.
    """
    seen = set() if taken is None else set(_identities(space, taken))
    excluded, fruitless = len(seen), 0
    found: list[Floats] = []
    for batch in _batches(space, count, excluded, rng):
        distinct = dict(zip(_identities(space, batch), batch, strict=True))
        fresh = [point for identity, point in distinct.items() if identity not in seen]
        seen.update(distinct)
        found += fresh
        fruitless = 0 if fresh else fruitless + 1
        if len(found) >= (count if at_least is None else at_least) or fruitless > _FRUITLESS_ROUNDS:
            break
    return np.array(found[:count]).reshape(-1, space.dimension)


def _identities(space: Space, codes: Floats) -> list[tuple[float, ...]]:
    """Points that differ only by rounding on their continuous axes count as one."""
    if not space.discrete:
        codes = np.where(space.continuous, space.to_unit(codes).round(_DISTINCT_DECIMALS), codes)
    return list(map(tuple, codes.tolist()))


def _spread_hypercube(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """The distinct points of the best of a few Latin hypercubes, by the distance between the closest two."""
    tries = 20 if 1 < count <= 300 else 1
    designs = [space.from_unit(latin_hypercube(count, space.dimension, rng)) for _ in range(tries)]
    best = max(designs, key=lambda design: pdist(space.to_unit(design)).min()) if tries > 1 else designs[0]
    return best[np.sort(np.unique(best, axis=0, return_index=True)[1])]


def _batches(space: Space, count: int, excluded: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Feasible codes by ever more costly means."""
    hits = _by_chance(space, max(4 * count, _DRAWS) if space.constrained else 2 * count, rng)
    if len(hits) >= count:
        yield hits
    if _listable(space):
        yield _from_list(space, count + excluded, rng)
        return
    while not space.constrained:
        yield _by_chance(space, 2 * count, rng)
    polytope = polytope_of(space)
    chains = np.vstack([hits, _by_repair(space, count, rng, _REPAIR_TRIES)])
    for attempt in range(1_000_000):
        # Fresh starts reach the pieces of a region that no walk connects.
        if attempt and space.conditions:
            chains = np.vstack([_by_repair(space, max(count, 64), rng, _REPAIR_TRIES), chains])
        elif attempt:
            chains = np.vstack([_from_solver(space, rng.normal(size=space.dimension)), chains])
        elif not len(chains):
            chains = _seeds(space)
        if not len(chains):
            return
        chains = polytope.walk(
            np.resize(chains, (max(count, 64), space.dimension)), 20 + 4 * space.dimension, rng
        )
        yield rng.permutation(chains)


@lru_cache(maxsize=16)
def _pool(space: Space) -> Floats:
    return random_feasible(space, _POOL, np.random.default_rng(0), at_least=_POOL // 4)


@lru_cache(maxsize=16)
def _seeds(space: Space) -> Floats:
    """Some feasible codes by every means there is, or none. A study exists only if this finds some."""
    rng = np.random.default_rng(0)
    found = _from_solver(space, np.zeros(space.dimension))
    if not len(found):
        found = _by_repair(space, 256, rng, _FIRST_REPAIR_TRIES if space.conditions else _REPAIR_TRIES)
    return found if len(found) else _by_chance(space, 16 * _DRAWS, rng)


def _listable(space: Space) -> bool:
    return space.discrete and space.box_size * max(len(space.coefficients), 10) <= 10 * _LISTABLE


def _by_chance(space: Space, draws: int, rng: np.random.Generator) -> Floats:
    codes = space.from_unit(latin_hypercube(draws, space.dimension, rng))
    return codes[space.feasible(codes)] if space.constrained else codes


def _from_list(space: Space, count: int, rng: np.random.Generator) -> Floats:
    feasible = np.flatnonzero(space.mask())
    flat = rng.choice(feasible, min(count, len(feasible)), replace=False)
    return codes_of(flat, space.shape).astype(float)


def _by_repair(space: Space, count: int, rng: np.random.Generator, tries: int) -> Floats:
    """Up to `count` feasible codes, from starts that are spread over what the linear constraints allow."""
    starts = space.from_unit(latin_hypercube(count, space.dimension, rng))
    if len(space.coefficients):
        inside = polytope_of(space).interior(count, rng)
        if not len(inside):
            return inside
        starts = np.where(space.coefficients.any(axis=0), inside, starts)
    codes, feasible = repair(space, starts, rng, tries)
    return codes[feasible]


def _from_solver(space: Space, cost: Floats) -> Floats:
    """The codes of a point that a mixed-integer program finds, if it proves feasible; otherwise no codes."""
    polytope = polytope_of(space)
    solvable = len(space.coefficients) and polytope.relaxed_vertex(cost) is not None
    if not solvable or (solution := polytope.solve(cost)) is None:
        return np.empty((0, space.dimension))
    codes, feasible = repair(space, polytope.codes(solution[None]), np.random.default_rng(0), _REPAIR_TRIES)
    return codes[feasible]
