"""Optimise SimOpt's dual-sourcing inventory model through Simtell, then check the answer on fresh replications.

A stock is refilled from a cheap, slow supplier and a dear, quick one, each up to its own level. The model is
SimOpt's (Eckman, Henderson and Shashaani), unchanged. With a server running (`simtell serve`):

    pip install simoptlib==1.2.4
    python examples/simopt_dual_sourcing.py
"""

import argparse
from itertools import product

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.dualsourcing import DualSourcing

import simtell

SIMOPT_START = (50, 80)
# A trial's seed is below 2^31, so the search never draws from this stream.
FRESH_STREAM = 2**31


def daily_costs(expedited: int, regular: int, replications: int, stream: int) -> list[float]:
    """The ordering, holding and backlog cost per day of each 1,000-day replication."""
    model = DualSourcing({"order_level_exp": expedited, "order_level_reg": regular})
    model.before_replicate([MRG32k3a(s_ss_sss_index=[stream, 0, 0])])
    return [float(sum(model.replicate()[0].values())) for _ in range(replications)]


def simulate(trial: simtell.Trial) -> list[float]:
    policy = trial.point["expedited"], trial.point["regular"]
    if trial.seeds:
        return [daily_costs(*policy, 1, seed)[0] for seed in trial.seeds]
    return daily_costs(*policy, trial.replications, trial.seed)


def with_error(values: np.ndarray) -> str:
    """The average and its 95% interval."""
    return f"{values.mean():.1f} ± {1.96 * values.std(ddof=1) / len(values) ** 0.5:.1f}"


def check(answer: tuple[int, int], replications: int) -> None:
    """Every policy meets the same fresh demands, so its difference from the answer is sharp."""
    costs = np.array(daily_costs(*answer, replications, FRESH_STREAM))
    print(f"On {replications} fresh replications it costs {with_error(costs)}. Other policies cost more by:")
    nearby = [
        (answer[0] + right, answer[1] + up) for right, up in product((-4, 0, 4), (-8, 0, 8)) if right or up
    ]
    for policy in [SIMOPT_START, *nearby]:
        extra = np.array(daily_costs(*policy, replications, FRESH_STREAM)) - costs
        print(f"  {policy}: {with_error(extra)}{' (where SimOpt starts)' if policy == SIMOPT_START else ''}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--method", choices=["auto", "gmia", "mr-gmia"], default="auto")
    parser.add_argument("--tolerance", type=float, default=15.0, help="in cost per day (default: 15)")
    parser.add_argument("--budget", type=int, default=10_000, help="replications at most (default: 10000)")
    parser.add_argument("--fresh", type=int, default=100, help="replications of the check (default: 100)")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    # The published methods take fixed batches on fresh seeds.
    adapts = options.method == "auto"
    study = simtell.Client().create_study(
        parameters=[
            {"name": "expedited", "type": "int", "low": 30, "high": 70},
            {"name": "regular", "type": "int", "low": 60, "high": 140},
        ],
        constraints=[{"terms": {"regular": 1, "expedited": -1}, "min": 0}],
        goal={
            "kind": "minimize",
            "method": options.method,
            "tolerance": options.tolerance,
            "common_random_numbers": adapts,
        },
        max_replications=50 if adapts else None,
        budget=options.budget,
        seed=options.seed,
    )
    print("Optimising; the server's dashboard shows the progress.")
    state = study.optimize(simulate)
    print(state)
    answer = state.best.point["expedited"], state.best.point["regular"]
    check(answer, options.fresh)


if __name__ == "__main__":
    main()
