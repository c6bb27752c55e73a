"""The (s, S) inventory system of Koenig and Law (1985), with `gap` = S - s."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.problems.problem import Problem

PERIODS = 30
MEAN_DEMAND = 25
ORDER_COST = 32
UNIT_COST = 3
HOLDING_COST = 1
SHORTAGE_COST = 5

# Poisson(25) has less than 1e-30 of its mass beyond this.
_LARGEST_DEMAND = 110


def _stock_cost(level: Ints) -> Ints:
    return HOLDING_COST * np.maximum(level, 0) + SHORTAGE_COST * np.maximum(-level, 0)


def _order_cost(level: Ints, reorder_below: int, order_up_to: int) -> Ints:
    return np.where(level < reorder_below, ORDER_COST + UNIT_COST * (order_up_to - level), 0)


def simulate(point: Mapping[str, Any], replications: int, rng: Generator) -> Floats:
    """The cost per period of each replication, starting with a full stock."""
    reorder_below, order_up_to = int(point["s"]), int(point["s"] + point["gap"])
    demands = rng.poisson(MEAN_DEMAND, (PERIODS, replications))
    levels = np.full((PERIODS + 1, replications), order_up_to)
    for period, demand in enumerate(demands):
        levels[period + 1] = np.where(levels[period] < reorder_below, order_up_to, levels[period]) - demand
    costs = _order_cost(levels[:-1], reorder_below, order_up_to) + _stock_cost(levels[1:])
    return costs.mean(axis=0)


@cache
def expected_cost(reorder_below: int, order_up_to: int) -> float:
    """The exact mean of `simulate`, by the Markov chain of the stock level after ordering."""
    demands = np.arange(_LARGEST_DEMAND + 1)
    chances = np.exp(-MEAN_DEMAND) * np.cumprod(np.r_[1.0, MEAN_DEMAND / demands[1:]])
    closing_levels = np.arange(reorder_below - _LARGEST_DEMAND, order_up_to + 1)
    stock_costs = _stock_cost(closing_levels)
    order_costs = _order_cost(closing_levels, reorder_below, order_up_to)
    opening = np.zeros(order_up_to - reorder_below + 1)
    opening[-1] = 1.0
    total = 0.0
    for period in range(1, PERIODS + 1):
        closing = np.convolve(opening, chances[::-1])
        total += float(closing @ (stock_costs + order_costs * (period < PERIODS)))
        opening = closing[_LARGEST_DEMAND:].copy()
        opening[-1] += closing[:_LARGEST_DEMAND].sum()
    return total / PERIODS


INVENTORY = Problem(
    name="inventory",
    summary="The cost per period of an (s, S) inventory policy under Poisson demand.",
    study={
        "parameters": [
            {"name": "s", "type": "int", "low": 1, "high": 100},
            {"name": "gap", "type": "int", "low": 1, "high": 100},
        ],
        "goal": {"kind": "minimize", "tolerance": 1.0},
        "replications": 10,
    },
    simulate=simulate,
    truth=lambda point: expected_cost(int(point["s"]), int(point["s"] + point["gap"])),
    optimum=expected_cost(18, 53),
)
