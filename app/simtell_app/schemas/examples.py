"""The console's examples. In the order of its routes, they run as they stand."""

from typing import Any

STUDY_NAME = "example"


def _named(**examples: tuple[str, Any]) -> dict[str, Any]:
    return {name: {"summary": summary, "value": value} for name, (summary, value) in examples.items()}


STUDIES = _named(
    minimize=(
        "Find the cheapest inventory policy",
        {
            "name": STUDY_NAME,
            "parameters": [
                {"name": "s", "type": "int", "low": 1, "high": 100},
                {"name": "gap", "type": "int", "low": 1, "high": 100},
            ],
            "constraints": [{"terms": {"s": 1, "gap": 1}, "max": 150}],
            "goal": {"kind": "minimize", "tolerance": 1.0},
            "budget": 100_000,
            "seed": 1,
        },
    ),
    metamodel=(
        "Learn a queue's wait at every load",
        {
            "name": "example-queue",
            "parameters": [{"name": "load", "type": "float", "low": 0.1, "high": 0.9}],
            "goal": {"kind": "metamodel"},
            "budget": 2000,
        },
    ),
    integrate=(
        "Integrate a rough function",
        {
            "name": "example-integral",
            "parameters": [{"name": "t", "type": "float", "low": 0, "high": 1}],
            "goal": {"kind": "integrate"},
            "budget": 200,
        },
    ),
)
PATCHES = _named(
    budget=("Add budget", {"budget": 200_000}),
    tolerance=("Tighten the tolerance", {"goal": {"tolerance": 0.5}}),
    widen=(
        "Widen a range",
        {
            "parameters": [
                {"name": "s", "type": "int", "low": 1, "high": 120},
                {"name": "gap", "type": "int", "low": 1, "high": 100},
            ]
        },
    ),
    pause=("Pause", {"status": "paused"}),
    resume=("Resume", {"status": "running"}),
)
ASKS = _named(one=("One trial", {"count": 1, "wait": 30, "worker": "host-3"}))
TELLS = _named(
    warm_start=(
        "Data in hand. For a trial, put its id as `trial` in place of `point`",
        {
            "results": [
                {"point": {"s": s, "gap": gap}, "outputs": outputs}
                for s, gap, outputs in (
                    (20, 33, [105.8, 108.0]),
                    (10, 20, [131.2, 126.5]),
                    (40, 40, [126.9, 129.4]),
                    (5, 80, [124.1, 120.3]),
                    (70, 10, [160.7, 163.0]),
                    (30, 90, [133.5, 137.2]),
                )
            ]
        },
    ),
    summary=(
        "A summary",
        {"results": [{"point": {"s": 18, "gap": 35}, "n": 10, "mean": 106.0, "variance": 9.4}]},
    ),
)
QUEUES = _named(one=("Run one point next", {"points": [{"s": 25, "gap": 30}], "replications": 10}))
SELECTIONS = _named(one=("The first result", {"results": [0]}))
PREDICTIONS = _named(one=("One point", {"points": [{"s": 20, "gap": 30}]}))
DESIGNS = _named(
    regular=(
        "Where to observe a process to integrate it",
        {"kind": "regular", "purpose": "quadrature", "intervals": 4},
    ),
    allocation=(
        "Split 100 replications over 11 sites",
        {
            "kind": "allocation",
            "space": {"low": [0], "high": [1], "size": [11]},
            "kernel": {"family": "gaussian", "theta": [10]},
            "budget": 100,
            "integer": True,
        },
    ),
    bayes=(
        "The 8 most informative runs on a grid",
        {
            "kind": "bayes",
            "space": {"low": [-1, -1], "high": [1, 1], "size": [11, 11]},
            "kernel": {"family": "gaussian", "theta": [1]},
            "criterion": "D",
            "runs": 8,
        },
    ),
)
ESTIMATES = _named(
    quadrature=("For the example's five points", {"observations": [[0.0], [0.3], [0.1], [0.4], [0.9]]})
)
