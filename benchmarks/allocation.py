"""The `allocation` design: known optima, speed beside SciPy's SLSQP, and time and memory on large problems.

python -m benchmarks.allocation optima slsqp large
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.designs.allocation import AllocationRequest, AllocationResult
from simtell_app.strategies.designs.allocation import solve_allocation
from simtell_app.strategies.designs.sites import list_sites


def on_grid(size: list[int], family: str, theta: float, budget: float, **fields: Any) -> AllocationRequest:
    """A request on a grid over the unit box."""
    space = {"low": [0] * len(size), "high": [1] * len(size), "size": size}
    kernel = {"family": family, "theta": [theta]}
    return AllocationRequest.model_validate(
        {"kind": "allocation", "space": space, "kernel": kernel, "budget": budget, **fields}
    )


_X = np.linspace(0, 1, 51)
_MIDDLE = {"noise": (1 + _X).tolist(), "weights": np.eye(51)[25].tolist()}
SQUARE = on_grid([31, 31], "gaussian", 1, 100)
EXAMPLES = {
    "exponential 10, budget 1": on_grid([51], "exponential", 10, 1),
    "gaussian 10, budget 1": on_grid([51], "gaussian", 10, 1),
    "gaussian 10, budget 100": on_grid([51], "gaussian", 10, 100),
    "31 × 31, gaussian 1, budget 100": SQUARE,
    "exponential 0.1, budget 1, v = 1 + x, all mass at 0.5": on_grid([51], "exponential", 0.1, 1, **_MIDDLE),
    "exponential 1, budget 1, v = 1 + x, all mass at 0.5": on_grid([51], "exponential", 1, 1, **_MIDDLE),
    "imse, gaussian 10, budget 100, v = 1 + 9x": on_grid(
        [51], "gaussian", 10, 100, noise=(1 + 9 * _X).tolist(), criterion="imse"
    ),
}
LARGE = [
    ([100, 100], "gaussian", 10, 100),
    ([2_000], "exponential", 10, 100),
    ([2_000], "exponential", 10, 100_000),
    ([50, 40], "exponential", 10, 100_000),
]


def timed(request: AllocationRequest) -> tuple[AllocationResult, float]:
    started = time.perf_counter()
    return solve_allocation(request), time.perf_counter() - started


def optima() -> None:
    print("| Problem | Value | Relative gap | Even split | Sites used |\n" + "| --- " * 5 + "|")
    for name, request in EXAMPLES.items():
        result = solve_allocation(request)
        print(
            f"| {name} | {result.value:.7g} | {result.gap / result.value:.0e} | {result.uniform_value:.7g} "
            f"| {np.count_nonzero(result.effort)} |"
        )


def by_slsqp(request: AllocationRequest, goal: float, seconds: float) -> tuple[float, int, str]:
    """From an even split, on dense algebra with exact gradients: its least value, its steps, and why it stopped."""
    sites = list_sites(request.space)
    prior = ProductKernel(request.kernel.family, request.kernel.theta).matrix(sites, sites)
    masses, deadline = np.full(len(sites), 1 / len(sites)), time.perf_counter() + seconds
    with_integral = prior @ masses
    values: list[float] = []

    def scaled_cost(shares: Floats) -> tuple[float, Floats]:
        root = np.sqrt(request.budget * np.maximum(shares, 0))
        factor = linalg.cho_factor(np.eye(len(sites)) + root[:, None] * prior * root)
        left = with_integral - prior @ (root * linalg.cho_solve(factor, root * with_integral))
        return float(masses @ left) / goal, -request.budget * left**2 / goal

    def watch(shares: Floats) -> None:
        values.append(goal * scaled_cost(shares / shares.sum())[0])
        if values[-1] <= goal or time.perf_counter() > deadline:
            raise StopIteration

    try:
        outcome = optimize.minimize(
            scaled_cost,
            masses,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(np.ones(len(sites)), 1, 1),
            callback=watch,
            options={"ftol": 1e-12, "maxiter": 10_000},
        ).message
    except StopIteration:  # Older versions of SciPy let it through.
        outcome = ""
    if min(values) <= goal:
        outcome = "reached the value"
    elif time.perf_counter() > deadline:
        outcome = "stopped by the clock"
    return min(values), len(values), outcome


def slsqp(seconds: float) -> None:
    solve_allocation(EXAMPLES["gaussian 10, budget 1"])  # Imports are not timed.
    result, ours = timed(SQUARE)
    started = time.perf_counter()
    value, steps, outcome = by_slsqp(SQUARE, result.value * (1 + 1e-6), seconds)
    theirs = time.perf_counter() - started
    print(f"Simtell: {result.value:.10f} in {ours:.3f} s")
    print(
        f"SLSQP: {value:.10f} in {theirs:.1f} s, {theirs / ours:.0f} times as long; {steps} steps, {outcome}"
    )


def _large_row(size: list[int], family: str, theta: float, budget: float, criterion: str) -> str:
    with threadpool_limits(1):
        result, seconds = timed(on_grid(size, family, theta, budget, criterion=criterion))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"| {' × '.join(f'{levels:,}' for levels in size)} | {family} {theta} | {budget:,} | {criterion} "
        f"| {np.count_nonzero(result.effort):,} | {result.gap / result.value:.0e} | {seconds:.1f} s "
        f"| {megabytes:.0f} MB |"
    )


def large() -> None:
    print(
        "| Sites | Kernel | Budget | Criterion | Sites used | Relative gap | Time | Peak memory |\n"
        + "| --- " * 8
        + "|"
    )
    # A new process for each, so that the peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in LARGE:
            for criterion in ("integral", "imse"):
                print(pool.submit(_large_row, *case, criterion).result(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["optima", "slsqp", "large"])
    parser.add_argument("--seconds", type=float, default=60, help="after which SLSQP is stopped")
    options = parser.parse_args()
    parts = {"optima": optima, "slsqp": lambda: slsqp(options.seconds), "large": large}
    with threadpool_limits(1):
        for part in options.parts:
            parts[part]()


if __name__ == "__main__":
    main()
