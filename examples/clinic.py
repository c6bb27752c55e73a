"""Plan a day at an outpatient clinic: the cheapest plan that keeps waits short, and what shorter waits would cost.

Patients are booked at a fixed interval. Some come early or late, and some not at all. Each sees a nurse and then a
doctor. Everyone is paid for the session, and for overtime until the last patient leaves.

    python examples/clinic.py
"""

import heapq
import random
from typing import Any

import simtell

BOOKED = 60
NO_SHOW_CHANCE = 0.08
LONG_WAIT_MINUTES = 30
SESSION_MINUTES, OVERTIME_FACTOR = 300, 1.5
EUROS_PER_MINUTE = {"nurses": 0.7, "doctors": 2.0}
# Each doctor needs a room, and two nurses share one.
ROOMS = "doctors + nurses / 2 <= 8"

PLANS = {
    "nurses": range(1, 7),
    "doctors": range(2, 8),
    "interval": (3.0, 9.0),
    "double_first": [False, True],
}
TODAY = {"nurses": 3, "doctors": 4, "interval": 5.5, "double_first": False}
UNITS = {"cost": "EUR", "wait": "min", "long_waits": None}
BUDGET, TRADE_OFF_BUDGET = 3000, 500


def serve(arrivals: list[float], durations: list[float], staff: int) -> list[float]:
    """When each patient is done, if the first to come goes to the first who is free."""
    free_at, done = [0.0] * staff, [0.0] * len(arrivals)
    for patient in sorted(range(len(arrivals)), key=arrivals.__getitem__):
        done[patient] = max(arrivals[patient], free_at[0]) + durations[patient]
        heapq.heapreplace(free_at, done[patient])
    return done


def day(plan: dict[str, Any], seed: int) -> dict[str, float]:
    """One replication. A seed gives the same patients under every plan, which makes plans easy to compare."""
    rng = random.Random(seed)
    # With `double_first`, a patient for each doctor is booked for the opening.
    at_opening = plan["doctors"] if plan["double_first"] else 1
    slots = [max(patient + 1 - at_opening, 0) for patient in range(BOOKED) if rng.random() > NO_SHOW_CHANCE]
    arrivals = [max(slot * plan["interval"] + rng.gauss(0, 5), 0) for slot in slots]
    with_nurse = [rng.gammavariate(4, 2) for _ in slots]
    with_doctor = [rng.lognormvariate(2.7, 0.5) for _ in slots]

    leaving = serve(serve(arrivals, with_nurse, plan["nurses"]), with_doctor, plan["doctors"])
    waits = [
        left - came - nurse - doctor
        for left, came, nurse, doctor in zip(leaving, arrivals, with_nurse, with_doctor, strict=True)
    ]
    rate = sum(euros * plan[staff] for staff, euros in EUROS_PER_MINUTE.items())
    return {
        "cost": rate * (SESSION_MINUTES + OVERTIME_FACTOR * max(max(leaving) - SESSION_MINUTES, 0)),
        "wait": sum(waits) / len(waits),
        "long_waits": sum(wait > LONG_WAIT_MINUTES for wait in waits) / len(waits),
    }


def cheapest_plan() -> simtell.Result:
    return simtell.minimize(
        day,
        PLANS,
        constraints=ROOMS,
        outputs=UNITS,
        output="cost",
        tolerance=50,
        subject_to=[{"output": "wait", "max": 6, "tolerance": 1}],
        baseline=TODAY,
        confirm=100,
        budget=BUDGET,
        seed=1,
    )


def trade_off(earlier: simtell.Result) -> simtell.Result:
    return simtell.pareto(
        day,
        PLANS,
        {"cost": "minimize", "wait": "minimize"},
        constraints=ROOMS,
        outputs=UNITS,
        tolerance={"cost": 150, "wait": 3},
        subject_to=[{"output": "wait", "max": 20, "tolerance": 3}],
        warm_start=earlier,
        budget=TRADE_OFF_BUDGET,
        seed=2,
    )


def main() -> None:
    result = cheapest_plan()
    print(result)
    result.report("clinic.html")
    print("The report is in clinic.html.\n")

    print(options := trade_off(result))
    for option in options.front:
        plan = {**option.point, "interval": round(option.point["interval"], 1)}
        print(f"{option.mean:,.0f} EUR for a wait of {option.outputs['wait'].mean:4.1f} min: {plan}")


if __name__ == "__main__":
    main()
