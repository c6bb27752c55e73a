"""Staff a call centre that is modelled in SimPy.

Callers wait on one of a few lines, hang up when their patience runs out, and are lost if every line is taken.
How many agents and waiting lines make an hour cheapest?

    pip install simpy
    python examples/simpy_call_centre.py
"""

import random
from collections.abc import Generator

import simpy

import simtell

CALLS_PER_HOUR = 40
TALK_HOURS = 1 / 6
PATIENCE_HOURS = 1 / 10
AGENT_COST, LINE_COST, LOST_CALL_COST = 20, 2, 15
WARM_UP_HOURS, HOURS = 1, 12

Process = Generator[simpy.Event, object, None]


def hourly_cost(plan: dict[str, int], seed: int) -> float:
    """One replication."""
    agents, lines, rng = plan["agents"], plan["lines"], random.Random(seed)
    env = simpy.Environment()
    desk = simpy.Resource(env, capacity=agents)
    lost_at: list[float] = []

    def call(patience: float, talk: float) -> Process:
        with desk.request() as answered:
            yield answered | env.timeout(patience)
            if answered.triggered:
                yield env.timeout(talk)
            else:
                lost_at.append(env.now)

    def arrivals() -> Process:
        while True:
            yield env.timeout(rng.expovariate(CALLS_PER_HOUR))
            # Drawn for every caller, so that a seed gives the same callers under every plan.
            patience, talk = rng.expovariate(1 / PATIENCE_HOURS), rng.expovariate(1 / TALK_HOURS)
            if desk.count + len(desk.queue) < agents + lines:
                env.process(call(patience, talk))
            else:
                lost_at.append(env.now)

    env.process(arrivals())
    env.run(until=WARM_UP_HOURS + HOURS)
    lost_per_hour = sum(time > WARM_UP_HOURS for time in lost_at) / HOURS
    return AGENT_COST * agents + LINE_COST * lines + LOST_CALL_COST * lost_per_hour


def main() -> None:
    plans = {"agents": range(1, 21), "lines": range(16)}
    # SimPy is pure Python, so it takes processes, not threads, to use a second core.
    print(simtell.minimize(hourly_cost, plans, tolerance=5, budget=1000, seed=1, jobs=2, processes=True))


if __name__ == "__main__":
    main()
