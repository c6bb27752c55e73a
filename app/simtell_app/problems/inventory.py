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


def closing_levels(reorder_below: int, order_up_to: int, replications: int, rng: Generator) -> Ints:
    """The stock at the end of each period (rows) of each replication, starting with a full stock."""
    levels = np.empty((PERIODS, replications), dtype=np.int64)
    level = np.full(replications, order_up_to)
    for period, demand in enumerate(rng.poisson(MEAN_DEMAND, (PERIODS, replications))):
        level = levels[period] = np.where(level < reorder_below, order_up_to, level) - demand
    return levels


def cost_per_period(levels: Ints, reorder_below: int, order_up_to: int) -> Floats:
    """Of each column of `closing_levels`. No order follows the last period."""
    orders = _order_cost(levels[:-1], reorder_below, order_up_to)
    return (orders.sum(axis=0) + _stock_cost(levels).sum(axis=0)) / PERIODS


def simulate(point: Mapping[str, Any], replications: int, rng: Generator) -> Floats:
    policy = int(point["s"]), int(point["s"] + point["gap"])
    return cost_per_period(closing_levels(*policy, replications, rng), *policy)


@cache
def _closing_chances(gap: int) -> Floats:
    """By the Markov chain of the stock after ordering, which depends on the policy only through its gap."""
    demands = np.arange(1, _LARGEST_DEMAND + 1)
    chances = np.exp(-MEAN_DEMAND) * np.cumprod(np.r_[1.0, MEAN_DEMAND / demands])
    opening = np.zeros(gap + 1)
    opening[-1] = 1.0
    periods = []
    for _ in range(PERIODS):
        periods.append(closing := np.convolve(opening, chances[::-1]))
        opening = closing[_LARGEST_DEMAND:].copy()
        opening[-1] += closing[:_LARGEST_DEMAND].sum()
    return np.array(periods)


def closing_law(reorder_below: int, order_up_to: int) -> tuple[Ints, Floats]:
    """The exact law of `closing_levels`: the possible levels, and their chances in each period (rows)."""
    levels = np.arange(reorder_below - _LARGEST_DEMAND, order_up_to + 1)
    return levels, _closing_chances(order_up_to - reorder_below)


def expected_cost(reorder_below: int, order_up_to: int) -> float:
    """The exact mean of `simulate`."""
    levels, chances = closing_law(reorder_below, order_up_to)
    orders = chances[:-1] @ _order_cost(levels, reorder_below, order_up_to)
    return float(orders.sum() + (chances @ _stock_cost(levels)).sum()) / PERIODS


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
    best={"s": 18, "gap": 35},
)
