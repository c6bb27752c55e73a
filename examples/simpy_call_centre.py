"""Staff a call centre that is modelled in SimPy.

Callers wait on one of a few lines, hang up when their patience runs out, and are lost if every line is taken.
How many agents and waiting lines make an hour cheapest?

    pip install simpy
    simtell serve &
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


def hourly_cost(agents: int, lines: int, rng: random.Random) -> float:
    """One replication."""
    env = simpy.Environment()
    desk = simpy.Resource(env, capacity=agents)
    lost_at: list[float] = []

    def call() -> Process:
        with desk.request() as answered:
            yield answered | env.timeout(rng.expovariate(1 / PATIENCE_HOURS))
            if answered.triggered:
                yield env.timeout(rng.expovariate(1 / TALK_HOURS))
            else:
                lost_at.append(env.now)

    def arrivals() -> Process:
        while True:
            yield env.timeout(rng.expovariate(CALLS_PER_HOUR))
            if desk.count + len(desk.queue) < agents + lines:
                env.process(call())
            else:
                lost_at.append(env.now)

    env.process(arrivals())
    env.run(until=WARM_UP_HOURS + HOURS)
    lost_per_hour = sum(time > WARM_UP_HOURS for time in lost_at) / HOURS
    return AGENT_COST * agents + LINE_COST * lines + LOST_CALL_COST * lost_per_hour


def simulate(trial: simtell.Trial) -> list[float]:
    rng = random.Random(trial.seed)
    return [hourly_cost(trial.point["agents"], trial.point["lines"], rng) for _ in range(trial.replications)]


def main() -> None:
    study = simtell.Client().create_study(
        name="call-centre",
        parameters=[
            {"name": "agents", "type": "int", "low": 1, "high": 20},
            {"name": "lines", "type": "int", "low": 0, "high": 15},
        ],
        goal={"kind": "minimize", "tolerance": 5},
        replications=5,
        budget=1000,
        seed=1,
    )
    # SimPy is pure Python, so it takes processes, not threads, to use a second core.
    state = study.optimize(simulate, jobs=2, processes=True)
    assert state.best is not None
    print(f"Best: {state.best.point}, at {state.best.mean:.1f} ± {state.best.std_error:.1f} an hour")
    print(f"Stopped after {state.replications_used} replications: {state.stop_reason}")


if __name__ == "__main__":
    main()
