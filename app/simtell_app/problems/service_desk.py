"""A desk with several servers and a bounded line: the M/M/c/K queue."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from simtell_app.numerics.arrays import Floats
from simtell_app.problems.problem import Problem

ARRIVAL_RATE = 8.0
EVENTS = 1000
WAGE = 1.5
SPEED_COST = 0.6
PLACE_COST = 0.25
WAITING_COST = 1.0
LOSS_COST = 6.0


def _chain(point: Mapping[str, Any]) -> tuple[Floats, Floats, Floats]:
    """For each number of customers present: the rate of departures, the cost per hour, and the long-run share."""
    servers, speed, places = point["servers"], point["speed"], point["places"]
    present = np.arange(servers + places + 1)
    departures = speed * np.minimum(present, servers)
    costs = servers * (WAGE + SPEED_COST * speed**2) + PLACE_COST * places + WAITING_COST * present
    costs[-1] += LOSS_COST * ARRIVAL_RATE
    shares = np.cumprod(np.r_[1.0, ARRIVAL_RATE / departures[1:]])
    return departures, costs, shares / shares.sum()


def simulate(point: Mapping[str, Any], replications: int, rng: Generator) -> Floats:
    """The cost per hour over a run that starts in the steady state, on a uniformised clock."""
    departures, costs, shares = _chain(point)
    rates, full = departures.tolist(), len(costs) - 1
    outputs = []
    for present in rng.choice(len(shares), replications, p=shares).tolist():
        path = []
        for draw in rng.uniform(-ARRIVAL_RATE, rates[-1], EVENTS).tolist():
            if draw < 0:
                present += present < full
            else:
                present -= draw < rates[present]
            path.append(present)
        outputs.append(costs[path].mean())
    return np.array(outputs)


def expected_cost(point: Mapping[str, Any]) -> float:
    _, costs, shares = _chain(point)
    return float(costs @ shares)


QUEUE = Problem(
    name="queue",
    summary="The servers, their speed and the waiting places of an M/M/c/K queue: skewed, uneven noise.",
    study={
        "parameters": [
            {"name": "servers", "type": "int", "low": 1, "high": 15},
            {"name": "speed", "type": "float", "low": 0.5, "high": 4, "step": 0.1},
            {"name": "places", "type": "int", "low": 0, "high": 24},
        ],
        "goal": {"kind": "minimize", "tolerance": 0.5},
        "replications": 10,
    },
    simulate=simulate,
    truth=expected_cost,
    best={"servers": 5, "speed": 1.9, "places": 6},
)
