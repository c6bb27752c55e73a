"""Test functions of one to four parameters, with normal noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from simtell_app.numerics.arrays import Floats
from simtell_app.problems.problem import Problem

# The parameters' values, along the last axis, to a number.
Surface = Callable[[Floats], Any]


def integers(names: Sequence[str], low: int, high: int) -> list[dict[str, Any]]:
    return [{"name": name, "type": "int", "low": low, "high": high} for name in names]


def numbered(count: int) -> list[str]:
    return [f"x{index + 1}" for index in range(count)]


def with_normal_noise(
    name: str,
    summary: str,
    parameters: Sequence[Mapping[str, Any]],
    mean: Surface,
    *,
    best: Sequence[float],
    noise: float | Surface,
    tolerance: float,
    **study: Any,
) -> Problem:
    """The problem of minimising `mean`, which is lowest at `best`. `noise` is one output's standard deviation."""

    def values(point: Mapping[str, Any]) -> Floats:
        return np.array([point[parameter["name"]] for parameter in parameters], dtype=float)

    def spread(point: Mapping[str, Any]) -> float:
        return float(noise(values(point))) if callable(noise) else noise

    def simulate(point: Mapping[str, Any], replications: int, rng: Generator) -> Floats:
        return rng.normal(mean(values(point)), spread(point), replications)

    goal = {"kind": "minimize", "tolerance": tolerance}
    return Problem(
        name=name,
        summary=summary,
        study={"parameters": list(parameters), "goal": goal, "replications": 10, **study},
        simulate=simulate,
        truth=lambda point: float(mean(values(point))),
        best={parameter["name"]: value for parameter, value in zip(parameters, best, strict=True)},
        noise=spread,
    )


def griewank(name: str, levels: int) -> Problem:
    def mean(x: Floats) -> Floats:
        u, w = (-5 + 10 * x / levels).T
        return 1 + (u**2 + w**2) / 4000 - np.cos(u) * np.cos(w / np.sqrt(2))

    summary = (
        f"Griewank's function on {levels} × {levels} points: four local minima nearly tie with the best."
    )
    parameters = integers("ij", 0, levels - 1)
    return with_normal_noise(
        name, summary, parameters, mean, best=[levels // 2] * 2, noise=0.01, tolerance=0.005, replications=16
    )


def _peaks(x: Floats) -> Floats:
    return -10 * np.sum(np.sin(0.05 * np.pi * x) ** 6 / 2 ** (2 * ((x - 90) / 50) ** 2), axis=-1)


def _rugged() -> Problem:
    # The legacy generator's stream is frozen, so the offsets are the same under every numpy.
    offsets = np.random.RandomState(0).standard_normal((60, 60))
    grid = np.linspace(-1, 1, 60)
    table = 10 * np.add.outer((grid - 0.3) ** 2, (grid + 0.9) ** 2) + offsets
    return with_normal_noise(
        "rugged",
        "A bowl with an independent offset at every point.",
        integers("ij", 0, 59),
        lambda x: table[tuple(x.astype(int).T)],
        best=divmod(int(table.argmin()), 60),
        noise=1.0,
        tolerance=0.5,
    )


def _ripple(x: Floats) -> Floats:
    t = x[..., 0]
    return np.sin(10 * np.pi * t) / (2 * t) + (t - 1) ** 4


def _edge(x: Floats) -> Floats:
    u, w = x.T
    return 6 * u + 8 * (w - 0.65 + 0.4 * u) ** 2 - 4 * np.exp(-((u - 0.7) ** 2 + (w - 0.3) ** 2) / 0.03)


def _plateau(x: Floats) -> Floats:
    deep = np.sum((x - [8, 21, 17]) ** 2, axis=-1)
    shallow = np.sum((x - [23, 7, 9]) ** 2, axis=-1)
    return 20 - 6 * np.maximum(1 - deep / 90, 0) ** 2 - 3 * np.maximum(1 - shallow / 120, 0) ** 2


def _valley(x: Floats) -> Floats:
    u, w = x.T
    return (1 - u) ** 2 + 10 * (w - u**2) ** 2


def _branin(x: Floats) -> Floats:
    u, w = x.T
    return (w - 5.1 * (u / (2 * np.pi)) ** 2 + 5 * u / np.pi - 6) ** 2 + (10 - 1.25 / np.pi) * np.cos(u) + 10


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_SLOPES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(unit: Floats) -> Floats:
    """Hartmann's four overlapping wells, on up to six axes from 0 to 1."""
    axes = slice(unit.shape[-1])
    squares = _HARTMANN_SLOPES[:, axes] * (unit[..., None, :] - _HARTMANN_CENTRES[:, axes]) ** 2
    return -np.exp(-squares.sum(axis=-1)) @ _HARTMANN_DEPTHS


def _floats(name: str, low: float, high: float, step: float) -> dict[str, Any]:
    return {"name": name, "type": "float", "low": low, "high": high, "step": step}


GRIEWANK = griewank("griewank", 100)
GRIEWANK_1000 = griewank("griewank1000", 1000)
RUGGED = _rugged()
PEAKS = with_normal_noise(
    "peaks",
    "25 narrow wells of different depths.",
    integers("xy", 1, 100),
    _peaks,
    best=[90, 90],
    noise=1.0,
    tolerance=0.5,
)
RIPPLE = with_normal_noise(
    "ripple",
    "Gramacy and Lee's function of one parameter: ten dips on a slope.",
    [_floats("x", 0.5, 2.5, 0.004)],
    _ripple,
    best=[0.548],
    noise=0.3,
    tolerance=0.05,
)
EDGE = with_normal_noise(
    "edge",
    "The optimum lies on an edge, a decoy inside, and the noise's variance grows 100-fold across the box.",
    [_floats("u", 0, 1, 0.0125), _floats("w", 0, 1, 0.0125)],
    _edge,
    best=[0, 0.65],
    noise=lambda x: 0.15 * 10 ** x[..., 1],
    tolerance=0.1,
)
PLATEAU = with_normal_noise(
    "plateau",
    "Flat but for two hollows, in three parameters.",
    integers("xyz", 0, 29),
    _plateau,
    best=[8, 21, 17],
    noise=1.0,
    tolerance=0.3,
)
VALLEY = with_normal_noise(
    "valley",
    "Rosenbrock's curved valley, whose walls rise 2,500 tolerances.",
    [_floats("u", -2, 2, 0.04), _floats("w", -1, 3, 0.04)],
    _valley,
    best=[1, 1],
    noise=0.5,
    tolerance=0.1,
)
CONSTRAINED = with_normal_noise(
    "constrained",
    "Branin's function, with all three of its minima cut off by two constraints.",
    [_floats("u", -5, 10, 0.15), _floats("w", 0, 15, 0.15)],
    _branin,
    best=[-2.75, 10.5],
    noise=2.0,
    tolerance=0.5,
    constraints=[{"terms": {"u": 1, "w": 1}, "min": 7.5}, {"terms": {"w": 1}, "min": 4, "max": 10.5}],
)
HARTMANN_4 = with_normal_noise(
    "hartmann4",
    "Four overlapping wells in four parameters.",
    integers(numbered(4), 0, 14),
    lambda x: hartmann(x / 14),
    best=[3, 3, 8, 4],
    noise=0.3,
    tolerance=0.1,
)
