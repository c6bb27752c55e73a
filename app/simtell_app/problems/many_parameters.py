"""Problems of 6 to 20 interacting parameters, with too many points to list."""

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.problems.surfaces import hartmann, integers, numbered, with_normal_noise

# The legacy generator's stream is frozen, so the problems are the same under every numpy.
_random = np.random.RandomState(1)
_TILTED_BEST = _random.randint(3, 18, 20)
_TILTED_AXES = np.linalg.qr(_random.standard_normal((20, 20)))[0] * np.geomspace(0.03, 0.3, 20)
_WAVY_BEST = _random.randint(4, 17, 10)
_WAVY_AXES = np.linalg.qr(_random.standard_normal((10, 10)))[0]
_STATION_LOADS = _random.uniform(2, 9, 12)
_STAFF = 110
_LINK_COSTS = (
    0.3 * (np.subtract.outer(np.arange(5), np.arange(5)) - _random.randint(-2, 3, (19, 1, 1))) ** 2
    + _random.standard_normal((19, 5, 1))
    + 0.3 * _random.standard_normal((19, 5, 5))
)


def _chain(x: Floats) -> Floats:
    u = (x - 10) / 5
    return np.sum(2 * (u[..., 1:] - u[..., :-1] ** 2) ** 2 + (1 - u[..., :-1]) ** 2, axis=-1)


def _wavy(x: Floats) -> Floats:
    z = (x - _WAVY_BEST) @ _WAVY_AXES
    return np.sum(0.04 * z**2 + 0.6 * (1 - np.cos(z)), axis=-1)


def _tilted(x: Floats) -> Floats:
    return 10 * np.log1p(np.sum(((x - _TILTED_BEST) @ _TILTED_AXES) ** 2, axis=-1) / 10)


def _staffing(x: Floats) -> Floats:
    return 5 * np.log(np.sum(np.exp(4 * _STATION_LOADS / (x + 2)), axis=-1))


def _best_staffing() -> Floats:
    """The sum inside the logarithm is separable and convex, so adding one at a time is exact."""
    staff = np.ones(12)
    while staff.sum() < _STAFF:
        options = staff + np.eye(12)
        staff = options[np.argmin(_staffing(options))]
    return staff


def _links(x: Floats) -> Floats:
    levels = x.astype(int)
    return _LINK_COSTS[np.arange(19), levels[..., :-1], levels[..., 1:]].sum(axis=-1)


def _best_links() -> list[int]:
    """By dynamic programming along the chain."""
    totals, paths = np.zeros(5), [[level] for level in range(5)]
    for costs in _LINK_COSTS:
        options = totals[:, None] + costs
        totals = options.min(axis=0)
        paths = [[*paths[before], level] for level, before in enumerate(options.argmin(axis=0))]
    return paths[totals.argmin()]


HARTMANN_6 = with_normal_noise(
    "hartmann6",
    "Four overlapping wells in six parameters; the second best is within 4% of the best.",
    integers(numbered(6), 0, 20),
    lambda x: hartmann(x / 20),
    best=[4, 3, 9, 6, 6, 13],
    noise=0.3,
    tolerance=0.05,
)
CHAIN_10 = with_normal_noise(
    "chain10",
    "Rosenbrock's curved valley through ten parameters, each tied to the next.",
    integers(numbered(10), 0, 20),
    _chain,
    best=[15] * 10,
    noise=1.0,
    tolerance=0.5,
)
WAVY_10 = with_normal_noise(
    "wavy10",
    "A bowl with ripples that run askew to all ten axes, and many local minima.",
    integers(numbered(10), 0, 20),
    _wavy,
    best=_WAVY_BEST.tolist(),
    noise=1.0,
    tolerance=0.5,
)
STAFFING_12 = with_normal_noise(
    "staffing12",
    "110 people for twelve stations, of which the most loaded sets the delay.",
    integers(numbered(12), 1, 25),
    _staffing,
    best=_best_staffing().tolist(),
    noise=0.5,
    tolerance=0.1,
    constraints=[{"terms": dict.fromkeys(numbered(12), 1), "max": _STAFF}],
)
LINKS_20 = with_normal_noise(
    "links20",
    "Twenty parameters of five levels, with an irregular cost for each and for each pair of neighbours.",
    integers(numbered(20), 0, 4),
    _links,
    best=_best_links(),
    noise=1.0,
    tolerance=0.5,
)
TILTED_20 = with_normal_noise(
    "tilted20",
    "A narrow funnel, askew to all twenty axes, among 10^26 points.",
    integers(numbered(20), 0, 20),
    _tilted,
    best=_TILTED_BEST.tolist(),
    noise=1.0,
    tolerance=0.5,
)
