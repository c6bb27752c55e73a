"""Tuning problems with limits on outputs, and with a trade-off between outputs."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import betaincinv
from scipy.stats import poisson

from benchmarks.optimizer.problems.box import Point, category, real, stepped, whole
from benchmarks.optimizer.problems.case import (
    Case,
    Draws,
    Outputs,
    limit,
    maximize,
    minimize,
    pareto,
    study_of,
)
from benchmarks.optimizer.problems.surfaces import surface
from simtell_app.problems import inventory


@np.vectorize
@cache
def _cost_and_shortage(s: int, gap: int) -> tuple[float, float]:
    levels, chances = inventory.closing_law(s, s + gap)
    return inventory.expected_cost(s, s + gap), chances.mean(axis=0) @ (levels < 0)


def _inventory(name: str, summary: str, goal: Mapping[str, Any], **fields: Any) -> Case:
    """`short` is the share of periods that end with a backlog."""

    def simulate(point: Point, draws: Draws) -> Outputs:
        policy = point["s"], point["s"] + point["gap"]
        levels = draws.take(lambda count, rng: inventory.closing_levels(*policy, count, rng).T).T
        return {"cost": inventory.cost_per_period(levels, *policy), "short": (levels < 0).mean(axis=0)}

    def means(point: Point) -> Outputs:
        return dict(zip(("cost", "short"), _cost_and_shortage(point["s"], point["gap"]), strict=True))

    study = study_of(inventory.INVENTORY.study["parameters"], goal)
    return Case(name, summary, study, simulate, means, **fields)


def _call_centre(name: str, summary: str, goal: Mapping[str, Any], **fields: Any) -> Case:
    """The mean share of late answers is Erlang's. One day's share has a beta law about it."""
    calls, patience, concentration = 16.0, 0.1, 12

    def means(point: Point) -> Outputs:
        agents, load = point["agents"], calls / point["speed"]
        blocked = poisson.pmf(agents, load) / poisson.cdf(agents, load)
        spare = np.maximum(agents - load, 0)
        waiting = agents * blocked / (spare + np.minimum(load, agents) * blocked)
        late = np.clip(waiting * np.exp(-spare * point["speed"] * patience), 1e-4, 1 - 1e-4)
        return {"cost": agents * (14 + 12 * point["speed"] ** 2), "late": late}

    def simulate(point: Point, draws: Draws) -> Outputs:
        mean = means(point)
        late = betaincinv(concentration * mean["late"], concentration * (1 - mean["late"]), draws.uniform())
        return {**mean, "late": late}

    study = study_of([whole("agents", 5, 44), stepped("speed", 0.6, 1.8, 0.025)], goal)
    return Case(name, summary, study, simulate, means, **fields)


def _islands(name: str, summary: str, bound: float) -> Case:
    """The second simulation of Gardner and others (2014), with another bound."""

    def means(point: Point) -> Outputs:
        return {"f": np.sin(point["x"]) + point["y"], "g": np.sin(point["x"]) * np.sin(point["y"])}

    study = study_of([real("x", 0, 6), real("y", 0, 6)], minimize(0.1, "f", limit("g", 0.05, max=bound)))
    return surface(name, summary, study, means, {"f": 0.3, "g": 0.15})


def _spares() -> Case:
    # Each stage's price of a unit, and the chance that a unit fails.
    stages = {"pumps": (5, 0.35), "valves": (2, 0.5), "sensors": (3, 0.25)}

    def means(point: Point) -> Outputs:
        works = np.prod([1 - fails ** point[name] for name, (_, fails) in stages.items()], axis=0)
        return {"cost": sum(price * point[name] for name, (price, _) in stages.items()), "failed": 1 - works}

    def simulate(point: Point, draws: Draws) -> Outputs:
        down = [
            (draws.uniform(8)[:, : point[name]] < fails).all(axis=1) for name, (_, fails) in stages.items()
        ]
        return {**means(point), "failed": np.any(down, axis=0)}

    summary = "The cheapest spares for three stages in series, simulated. The limited output is 0 or 1."
    goal = minimize(2, "cost", limit("failed", 0.04, max=0.12))
    return Case("spares", summary, study_of([whole(name, 1, 8) for name in stages], goal), simulate, means)


def _coating() -> Case:
    def means(point: Point) -> Outputs:
        flow, speed, nozzle = point["flow"], point["speed"], np.asarray(point["nozzle"])
        spread = np.select([nozzle == "fan", nozzle == "cone"], [1.0, 0.8], 1.25)
        finish = 20 - 1.5 * (flow - 3.2 * spread) ** 2 - 4 * (speed - 1.9) ** 2 - 6 * (spread - 1.1) ** 2
        return {"finish": finish, "thickness": 2.2 * flow / (spread * speed)}

    summary = "The best finish with the thickness inside a band. One parameter is a category."
    parameters = [
        stepped("flow", 1, 6, 0.1),
        stepped("speed", 0.8, 2.6, 0.05),
        category("nozzle", ["fan", "cone", "jet"]),
    ]
    study = study_of(parameters, maximize(0.3, "finish", limit("thickness", 0.1, min=5, max=5.8)))
    return surface("coating", summary, study, means, {"finish": 1.0, "thickness": 0.3})


def _five_limits() -> Case:
    def means(point: Point) -> Outputs:
        a, b, c, d = (point[name] for name in "abcd")
        return {
            "weight": 3 * a * b + 2 * c + d**2 + a,
            "stress": 6 / (a * b**2 + c),
            "sag": 4 / (b + c * d),
            "heat": a + 0.5 * d**2,
            "sway": b / (a + d),
            "grip": np.sqrt(c * d) + a,
        }

    limits = [
        limit("stress", 0.1, max=2),
        limit("sag", 0.1, max=1.5),
        limit("heat", 0.1, max=3),
        limit("sway", 0.05, max=1.1),
        limit("grip", 0.1, min=1.7),
    ]
    study = study_of([stepped(name, 0.5, 2.5, 0.125) for name in "abcd"], minimize(0.3, "weight", *limits))
    noise = {"weight": 0.5, "stress": 0.2, "sag": 0.2, "heat": 0.2, "sway": 0.1, "grip": 0.2}
    return surface("bracket", "Five limits at once, over four parameters.", study, means, noise)


def _two_limits() -> Case:
    """The toy problem of Gramacy and others (2016)."""

    def means(point: Point) -> Outputs:
        x, y = point["x"], point["y"]
        wave = 1.5 - x - 2 * y - 0.5 * np.sin(2 * np.pi * (x**2 - 2 * y))
        return {"f": x + y, "wave": wave, "disc": x**2 + y**2 - 1.5}

    summary = "A plane under two limits, of which the wavy one makes three local optima."
    goal = minimize(0.03, "f", limit("wave", 0.05, max=0), limit("disc", 0.05, max=0))
    study = study_of([real("x", 0, 1), real("y", 0, 1)], goal)
    return surface("wave", summary, study, means, dict.fromkeys(("f", "wave", "disc"), 0.1))


def _broken_front() -> Case:
    """After ZDT3 of Zitzler, Deb and Thiele (2000), with fewer pieces and the front inside the box."""

    def means(point: Point) -> Outputs:
        x, g = point["x"], 1 + 4 * (point["y"] - 0.3) ** 2 + 4 * (point["z"] - 0.6) ** 2
        return {"f": x, "g": g - np.sqrt(x * g) - 0.6 * x * np.sin(5 * np.pi * x)}

    parameters = [stepped("x", 0, 1, 0.02), stepped("y", 0, 1, 0.05), stepped("z", 0, 1, 0.05)]
    study = study_of(parameters, pareto({"f": 0.05, "g": 0.1}))
    return surface(
        "broken-front", "A front in three pieces.", study, means, {"f": 0.03, "g": 0.1}, worst=(1.1, 1.5)
    )


def _triangle() -> Case:
    corners = {"a": (0.2, 0.25), "b": (0.8, 0.35), "c": (0.45, 0.85)}

    def means(point: Point) -> Outputs:
        a, b, c = ((point["x"] - x) ** 2 + (point["y"] - y) ** 2 for x, y in corners.values())
        return {"a": a, "b": b, "c": 1 - c}

    summary = "Three objectives, one of them maximised, whose front is a triangle of points."
    study = study_of([real("x", 0, 1), real("y", 0, 1)], pareto(dict.fromkeys(corners, 0.05), maximized="c"))
    return surface("triangle", summary, study, means, dict.fromkeys(corners, 0.05), worst=(0.5, 0.5, 0.5))


LIMITS = [
    _call_centre(
        "call-centre",
        "A cost with no noise. The share of late answers is flat at 0, then climbs steeply; its limit binds.",
        minimize(10, "cost", limit("late", 0.03, max=0.1)),
    ),
    _inventory(
        "inventory-short",
        "`inventory`, with at most 4% of the periods short.",
        minimize(1, "cost", limit("short", 0.015, max=0.04)),
    ),
    _inventory(
        "inventory-loose",
        "`inventory`, with a limit on shortages that is far from binding.",
        minimize(1, "cost", limit("short", 0.015, max=0.6)),
    ),
    _islands("islands", "The feasible region is two small pieces.", -0.8),
    _islands("no-island", "`islands`, with a limit that no point meets.", -1.1),
    _spares(),
    _coating(),
    _five_limits(),
    _two_limits(),
]
PARETO = [
    _inventory(
        "inventory-front",
        "The cost of `inventory` against its share of short periods.",
        pareto({"cost": 2, "short": 0.02}),
        worst=(130, 0.3),
    ),
    _call_centre(
        "call-centre-front",
        "The cost of `call-centre` against its late answers, of which at most half are allowed.",
        pareto({"cost": 15, "late": 0.04}, limit("late", 0.05, max=0.5)),
        worst=(700, 0.5),
    ),
    _broken_front(),
    _triangle(),
]
