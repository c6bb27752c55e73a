"""The held-out problems. Never tune a method on them, or on what they look like: run them when a change is finished.

A problem that has been tuned on moves to the tuning set, and a new one takes its place here.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import gamma, gammainc, pdtr, softmax
from scipy.stats import binom, poisson

from benchmarks.optimizer.problems.box import Box, Point, category, real, stepped, whole
from benchmarks.optimizer.problems.case import (
    VALUE,
    Case,
    Draws,
    Outputs,
    limit,
    maximize,
    minimize,
    pareto,
    study_of,
)
from benchmarks.optimizer.problems.surfaces import polished, seeded_noise, surface
from simtell_app.numerics.arrays import Floats


def _flag(name: str) -> dict[str, Any]:
    return {"name": name, "type": "bool"}


def _only(study: Mapping[str, Any], outputs: Outputs) -> Outputs:
    return {name: outputs[name] for name in study.get("outputs", [VALUE])}


def _polished_from_grid(
    study: Mapping[str, Any], means: Callable[[Point], Outputs], resolution: int
) -> list[Point]:
    """The local optima from the lowest points of a grid."""
    grid = Box(study).grid(resolution)
    lowest = np.argsort(means(grid)[VALUE])[:12]
    return [
        polished(study, means, {name: column[row].item() for name, column in grid.items()}) for row in lowest
    ]


def _renewal() -> Case:
    parts, shape, scale, income, planned, failure = 30, 2.5, 12.0, 10.0, 20.0, 180.0

    def simulate(point: Point, draws: Draws) -> Outputs:
        lives = scale * draws.exponential(parts) ** (1 / shape)
        earned = income * np.minimum(lives, point["age"]) - np.where(lives < point["age"], failure, planned)
        return {VALUE: earned.mean(axis=1)}

    def means(point: Point) -> Outputs:
        hazard = (point["age"] / scale) ** shape
        service = scale * gamma(1 + 1 / shape) * gammainc(1 / shape, hazard)
        return {VALUE: income * service - failure + (failure - planned) * np.exp(-hazard)}

    summary = "The age at which to replace a part with a Weibull life, simulated. The axis has a log scale."
    study = study_of([real("age", 0.2, 100, log=True)], maximize(1.0))
    best = scale * (income * scale / (shape * (failure - planned))) ** (1 / (shape - 1))
    return Case("renewal", summary, study, simulate, means, lambda: [{"age": best}])


_SEATS, _FLIGHTS, _FARES, _BUMP_COST = 100, 8, (90.0, 260.0), 420.0
# With and without a deposit: the mean demand for each fare, and the chance that a booked passenger shows up.
_MARKETS = {False: ((95.0, 38.0), 0.82), True: ((78.0, 36.0), 0.94)}


@cache
def _bumps(deposit: bool) -> tuple[Floats, Floats]:
    """For each number of bookings: the mean number of passengers without a seat, and the chance of any."""
    counts = np.arange(161)
    chances = binom.pmf(counts, counts[:, None], _MARKETS[deposit][1])
    return chances @ np.maximum(counts - _SEATS, 0), chances @ (counts > _SEATS)


@cache
def _booked(mean: float, most: int) -> Floats:
    """The law of a Poisson demand that is cut off at `most`."""
    return np.r_[poisson.pmf(np.arange(most), mean), poisson.sf(most - 1, mean)]


@cache
def _late_sales(deposit: bool, total: int) -> Floats:
    """For each number of cheap bookings: the mean of the dear bookings, and both figures of `_bumps`."""
    laws = [_booked(_MARKETS[deposit][0][1], total - cheap) for cheap in range(total + 1)]
    after = [
        [law @ np.arange(len(law)), *(law @ figure[cheap : total + 1] for figure in _bumps(deposit))]
        for cheap, law in enumerate(laws)
    ]
    return np.array(after)


@np.vectorize
def _flight_means(cheap: int, total: int, deposit: bool) -> tuple[float, float, float]:
    law = _booked(_MARKETS[bool(deposit)][0][0], cheap)
    dear, bumped, any_bumped = law @ _late_sales(bool(deposit), total)[: cheap + 1]
    early = law @ np.arange(cheap + 1)
    return _FARES[0] * early + _FARES[1] * dear - _BUMP_COST * bumped, any_bumped, early + dear


def _airline(name: str, summary: str, goal: Mapping[str, Any], **fields: Any) -> Case:
    parameters = [whole("cheap", 20, 120), whole("total", 95, 150), _flag("deposit")]
    study = study_of(parameters, goal, constraints=[{"terms": {"total": 1, "cheap": -1}, "min": 0}])

    def named(revenue: Any, bumping: Any, bookings: Any) -> Outputs:
        return _only(study, {VALUE: revenue, "revenue": revenue, "bumping": bumping, "bookings": bookings})

    def simulate(point: Point, draws: Draws) -> Outputs:
        demands, shows = _MARKETS[bool(point["deposit"])]
        early, late = (
            draws.take(lambda count, rng, mean=mean: rng.poisson(mean, (count, _FLIGHTS))) for mean in demands
        )
        early = np.minimum(early, point["cheap"])
        late = np.minimum(late, point["total"] - early)
        present = (draws.uniform(_FLIGHTS, 150) < shows) & (np.arange(150) < (early + late)[..., None])
        bumped = np.maximum(present.sum(axis=2) - _SEATS, 0)
        revenue = _FARES[0] * early + _FARES[1] * late - _BUMP_COST * bumped
        return named(revenue.mean(axis=1), (bumped > 0).mean(axis=1), (early + late).mean(axis=1))

    def means(point: Point) -> Outputs:
        return named(*_flight_means(point["cheap"], point["total"], point["deposit"]))

    return Case(name, summary, study, simulate, means, **fields)


_MACHINES, _EVENTS = 12, 300
# A factor on the rate of failures, and the cost per hour.
_CARE = {"none": (1.0, 0.0), "light": (0.8, 2.0), "regular": (0.62, 5.0), "strict": (0.52, 10.0)}
# Factors on the rates of failures and of repairs, and the price of a spare machine.
_MAKES = {"north": (1.0, 1.0, 1.6), "east": (0.75, 0.7, 2.0), "south": (1.3, 1.5, 1.2)}


def _repair_chain(spares: int, crew: int, pace: float, care: str, make: str) -> tuple[Any, ...]:
    """The hourly spend; and by the number of broken machines: both rates, the machines missing, and its chance."""
    broken = np.arange(_MACHINES + spares + 1)
    missing = np.maximum(broken - spares, 0)
    failures = 0.25 * _CARE[care][0] * _MAKES[make][0] * (_MACHINES - missing)
    repairs = pace * _MAKES[make][1] * np.minimum(broken, crew)
    shares = np.cumprod(np.concatenate([[1.0], failures[:-1] / repairs[1:]]))
    spend = crew * (3 + 2 * pace**2) + _CARE[care][1] + _MAKES[make][2] * spares
    return spend, failures, repairs, missing, shares / shares.sum()


@np.vectorize
def _workshop_means(*setting: Any) -> tuple[float, float]:
    spend, _, _, missing, shares = _repair_chain(*setting)
    return spend, missing @ shares


def _workshop(name: str, summary: str, goal: Mapping[str, Any], pace: Mapping[str, Any]) -> Case:
    care = {"name": "care", "type": "ordinal", "values": list(_CARE)}
    study = study_of(
        [whole("spares", 0, 10), whole("crew", 1, 6), pace, care, category("make", list(_MAKES))], goal
    )
    names = [parameter["name"] for parameter in study["parameters"]]

    def named(spend: Any, missing: Any) -> Outputs:
        return _only(study, {VALUE: spend + 12 * missing, "spend": spend, "missing": missing})

    def simulate(point: Point, draws: Draws) -> Outputs:
        """From the steady state, on a uniformised clock."""
        spend, failures, repairs, missing, shares = _repair_chain(*(point[name] for name in names))
        up, down, averages = failures.tolist(), repairs.tolist(), []
        for start, *events in draws.uniform(1 + _EVENTS).tolist():
            broken, path = int(np.searchsorted(np.cumsum(shares)[:-1], start)), []
            for draw in events:
                rate = draw * (up[0] + down[-1])
                broken += (rate < up[broken]) - (rate > up[0] + down[-1] - down[broken])
                path.append(broken)
            averages.append(missing[path].mean())
        return named(spend, np.array(averages))

    def means(point: Point) -> Outputs:
        return named(*_workshop_means(*(point[name] for name in names)))

    optima = (lambda: _polished_from_grid(study, means, 14)) if pace.get("continuous") else None
    return Case(name, summary, study, simulate, means, optima)


def _shop() -> Case:
    days, appeals, costs = 6, np.array([4.2, 5.4, 3.1]), np.array([6.0, 11.0, 3.0])
    # The visitors a day, their sensitivity to prices, and the daily fee.
    sites = {"mall": (60.0, 0.26, 120.0), "street": (42.0, 0.2, 90.0), "market": (70.0, 0.36, 30.0)}
    prices, stocks = [f"price{k}" for k in (1, 2, 3)], [f"stock{k}" for k in (1, 2, 3)]

    def demand_rates(point: Point) -> Floats:
        visitors, sensitivity, _ = sites[point["site"]]
        utilities = appeals + 0.5 * point["advert"] - sensitivity * np.array([point[name] for name in prices])
        return visitors * softmax(np.r_[0.0, utilities])[1:]

    def profit(point: Point, sales: Floats) -> Outputs:
        outlay = costs @ [point[name] for name in stocks] + sites[point["site"]][2] + 45 * point["advert"]
        return {VALUE: sales @ [point[name] for name in prices] - outlay}

    def simulate(point: Point, draws: Draws) -> Outputs:
        demands = poisson.ppf(draws.uniform(days, 3), demand_rates(point))
        return profit(point, np.minimum(demands, [point[name] for name in stocks]).mean(axis=1))

    def means(point: Point) -> Outputs:
        beyond = 1 - pdtr(np.arange(30), demand_rates(point)[:, None])
        return profit(
            point, np.array([row[: point[name]].sum() for row, name in zip(beyond, stocks, strict=True)])
        )

    summary = (
        "The prices and daily stocks of three products under logit demand, a site and an advert, simulated."
    )
    parameters = [*(real(name, 8, 40) for name in prices), *(whole(name, 0, 30) for name in stocks)]
    study = study_of([*parameters, category("site", list(sites)), _flag("advert")], maximize(10))
    # From differential evolution, for each site with and without the advert.
    best = dict(
        zip([*prices, *stocks, "site", "advert"], [23.9, 29.0, 21.1, 13, 14, 9, "street", True], strict=True)
    )
    return Case("shop", summary, study, simulate, means, lambda: [polished(study, means, best)])


def _depots() -> Case:
    """Base stocks under Poisson demand. The hub's backorders fall on the depots binomially (Simon, 1971)."""
    looks, resupply, holding, hub_holding = 20, 2.5, 1.0, 0.6
    rates = np.array([0.6, 2.8, 1.1, 0.3, 1.9, 0.8, 3.4, 1.4, 0.5, 2.2, 1.0])
    transits = np.array([2.0, 1.0, 3.0, 4.0, 1.5, 1.0, 2.0, 2.5, 3.0, 0.8, 1.6])
    penalties = np.array([9.0, 5, 14, 20, 6, 12, 4, 8, 10, 16, 7])
    names, counts = [f"depot{k + 1}" for k in range(len(rates))], np.arange(100)

    def depot_costs(net: Floats) -> Floats:
        return holding * np.maximum(net, 0) + penalties * np.maximum(-net, 0)

    @cache
    def tables(hub: int) -> tuple[float, Floats]:
        """The hub's mean cost, and each depot's (columns) at each base stock."""
        ordered = poisson.pmf(counts, resupply * rates.sum())
        owed = (
            binom.pmf(counts[:, None], np.maximum(counts - hub, 0), (rates / rates.sum())[:, None, None])
            @ ordered
        )
        moving = poisson.pmf(counts, (rates * transits)[:, None])
        due = np.array([np.convolve(*laws)[: len(counts)] for laws in zip(owed, moving, strict=True)])
        net = (np.arange(16)[:, None] - counts)[..., None]
        return hub_holding * ordered @ np.maximum(hub - counts, 0), (depot_costs(net) * due.T).sum(axis=1)

    def simulate(point: Point, draws: Draws) -> Outputs:
        def net_stocks(count: int, rng: np.random.Generator) -> Floats:
            hub = point["hub"] - rng.poisson(resupply * rates.sum(), (count, looks))
            moving = rng.poisson(rates * transits, (count, looks, len(rates)))
            owed = rng.multinomial(np.maximum(-hub, 0), rates / rates.sum())
            return np.dstack([hub, np.array([point[name] for name in names]) - moving - owed])

        net = draws.take(net_stocks)
        return {
            VALUE: (hub_holding * np.maximum(net[..., 0], 0) + depot_costs(net[..., 1:]).sum(axis=2)).mean(
                axis=1
            )
        }

    def means(point: Point) -> Outputs:
        hub, depots = tables(point["hub"])
        return {VALUE: hub + depots[[point[name] for name in names], range(len(names))].sum()}

    def optima() -> list[Point]:
        return [
            {"hub": hub, **dict(zip(names, tables(hub)[1].argmin(axis=0).tolist(), strict=True))}
            for hub in range(0, 61, 2)
        ]

    summary = "The base stocks of a hub and eleven depots, simulated."
    study = study_of([whole("hub", 0, 60, step=2), *(whole(name, 0, 15) for name in names)], minimize(1.5))
    return Case("depots", summary, study, simulate, means, optima)


def _camel() -> Case:
    def means(point: Point) -> Outputs:
        x, y = point["x"], np.log10(point["size"] / 60)
        return {VALUE: (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2 + 0.2 * y}

    def simulate(point: Point, draws: Draws) -> Outputs:
        noise = 0.25 * seeded_noise(box.to_unit(point), draws, 0.3)
        return {VALUE: means(point)[VALUE] + np.where(draws.uniform() < 0.05, 4, 1) * noise}

    summary = "The six-hump camel, tilted, with one axis of whole numbers on a log scale. The noise has heavy tails."
    study = study_of([real("x", -2, 2), whole("size", 4, 900, log=True)], minimize(0.08))
    box = Box(study)
    return Case("camel", summary, study, simulate, means, lambda: _polished_from_grid(study, means, 201))


def _catalyst() -> Case:
    # Each catalyst's lowest output, and where that lies.
    kinds = {
        "a": (14.0, 330, 0.3, 2),
        "b": (11.5, 410, 0.7, 9),
        "c": (10.0, 385, 0.25, 15),
        "d": (17.0, 450, 0.5, 5),
        "e": (10.9, 350, 0.6, 12),
    }

    def means(point: Point) -> Outputs:
        lowest, heat, share, minutes = kinds[point["kind"]]
        u, v, w = (
            (point["heat"] - heat) / 90,
            (point["share"] - share) / 0.5,
            np.log(point["minutes"] / minutes) / 1.5,
        )
        return {VALUE: lowest * (1 + (u + 0.6 * w) ** 2 + 0.5 * w**2 + np.expm1(v) - v)}

    def simulate(point: Point, draws: Draws) -> Outputs:
        return {
            VALUE: means(point)[VALUE]
            * np.exp(0.15 * seeded_noise(box.to_unit(point), draws, 0.2) - 0.15**2 / 2)
        }

    summary = "Five categories, each with a best setting of its own. The noise is lognormal, and grows with the mean."
    parameters = [
        category("kind", list(kinds)),
        real("heat", 300, 480),
        stepped("share", 0, 1, 0.05),
        whole("minutes", 1, 20),
    ]
    study = study_of(parameters, minimize(0.4))
    box, best = Box(study), {"kind": "c", "heat": 385.0, "share": 0.25, "minutes": 15}
    return Case("catalyst", summary, study, simulate, means, lambda: [best])


def _controls() -> Case:
    dials, counts = [f"dial{k + 1}" for k in range(9)], [f"count{k + 1}" for k in range(3)]
    centre = np.array([0.71, 0.18, 0.42, 0.86, 0.33, 0.59, 0.12, 0.77, 0.25, 7, 2, 9])
    weights = np.array([0.3, 9, 0.05, 5, 0, 1.5, 0, 7, 0.4, 4, 0.6, 0])
    modes = {"p": 0.9, "q": 0.0, "r": 1.6, "s": 0.5}

    def means(point: Point) -> Outputs:
        z = (np.array([point[name] for name in (*dials, *counts)]) - centre) / np.r_[np.ones(9), [10] * 3]
        bowl = (
            weights @ (np.hypot(z, 0.15) - 0.15) + 6 * (z[1] + z[3] - z[9]) ** 2 + 0.5 * np.sin(7 * z[7]) ** 2
        )
        return {
            VALUE: 3
            + bowl * (1.4 - 0.4 * point["boost"])
            + modes[point["mode"]]
            + 0.7 * (point["boost"] == point["trim"])
            + 0.2 * point["trim"]
        }

    summary = "Fifteen parameters of four types, of which a few matter much and three not at all."
    parameters = [*(real(name, 0, 1) for name in dials), *(whole(name, 0, 10) for name in counts)]
    study = study_of(
        [*parameters, _flag("boost"), _flag("trim"), category("mode", list(modes))], minimize(0.3)
    )
    best = {
        **dict(zip((*dials, *counts), centre.tolist(), strict=True)),
        "boost": True,
        "trim": False,
        "mode": "q",
    }
    return surface("controls", summary, study, means, {VALUE: 0.6}, unshared=0.25, optima=lambda: [best])


def _vessel() -> Case:
    def means(point: Point) -> Outputs:
        radius, length, wall = point["radius"], point["length"], point["wall"]
        return {
            "mass": wall * radius * (length + 2 * radius) + 1.5 * wall,
            "volume": radius**2 * (length + 4 * radius / 3),
            "strain": 4 * radius / wall + 0.3 * np.sin(2 * length),
        }

    summary = (
        "The lightest vessel with enough volume and little strain. Both limits bind, and one noise is uneven."
    )
    goal = minimize(1.5, "mass", limit("volume", 0.4, min=9), limit("strain", 0.08, max=1.7))
    study = study_of([real("radius", 0.5, 2.5), real("length", 1, 8), whole("wall", 1, 6)], goal)
    noise = {"mass": 2.0, "volume": lambda point: 0.6 * point["radius"], "strain": 0.15}
    return surface("vessel", summary, study, means, noise)


def _hollows() -> Case:
    """After Fonseca and Fleming (1995)."""
    names: Sequence[str] = "abc"

    def means(point: Point) -> Outputs:
        centres = {"f": (0.6, 0.4, -0.3), "g": (-0.5, -0.2, 0.6)}
        return {
            output: 1 - np.exp(-sum((point[name] - at) ** 2 for name, at in zip(names, centre, strict=True)))
            for output, centre in centres.items()
        }

    study = study_of([stepped(name, -1.5, 1.5, 0.1) for name in names], pareto({"f": 0.08, "g": 0.08}))
    summary = "A concave front, with both objectives flat far from it."
    return surface("hollows", summary, study, means, {"f": 0.08, "g": 0.08}, worst=(1, 1))


PLAIN = [
    _renewal(),
    _camel(),
    _airline(
        "airline", "Two booking limits of an overbooked flight, and a deposit, simulated.", maximize(100)
    ),
    _catalyst(),
    _workshop(
        "workshop",
        "Spares, crew and upkeep for twelve machines, simulated.",
        minimize(0.8),
        real("pace", 0.4, 3),
    ),
    _shop(),
    _depots(),
    _controls(),
]
LIMITS = [
    _airline(
        "airline-limits",
        "`airline`, with few flights that bump a passenger, and enough bookings.",
        maximize(120, "revenue", limit("bumping", 0.025, max=0.08), limit("bookings", 1, min=108)),
    ),
    _workshop(
        "workshop-limit",
        "The least spend, which has no noise, that keeps the machines of `workshop` running.",
        minimize(1, "spend", limit("missing", 0.05, max=0.15)),
        stepped("pace", 0.4, 3, 0.1),
    ),
    _vessel(),
]
PARETO = [
    _airline(
        "airline-front",
        "The revenue of `airline` against its share of flights that bump a passenger.",
        pareto({"revenue": 200, "bumping": 0.06}, maximized="revenue"),
        worst=(14_000, 0.6),
    ),
    _hollows(),
]
