"""What `simtell.minimize` costs beside the simulator: the wait for the first trial, and the time of each later one.

Every run is a script of its own, so that it pays for its imports as a user's does.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from typing import Any

SPACES: dict[str, dict[str, Any]] = {
    "2 whole numbers": {"a": range(100), "b": range(100)},
    "6 real numbers": dict.fromkeys("abcdef", (0.0, 99.0)),
}
_UNWANTED = ("PYTHONDONTWRITEBYTECODE", "SIMTELL_URL")


class Stopwatch:
    """A noisy bowl that takes no time to speak of, and that notes when it is first called."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock, self.first_call, self.simulating = clock, 0.0, 0.0

    def simulate(self, point: Mapping[str, float], seed: int) -> float:
        started = self.clock()
        self.first_call = self.first_call or started
        noise = random.Random(seed).gauss(0, 1) + random.Random(f"{seed} {point}").gauss(0, 1)
        output = sum((value - 30) ** 2 for value in point.values()) / 200 + noise
        self.simulating += self.clock() - started
        return output


def _simtell(watch: Stopwatch, space: Mapping[str, Any], trials: int, seed: int) -> Callable[[], int]:
    import simtell

    visited: list[Mapping[str, float]] = []

    def simulate(point: Mapping[str, float], seed: int) -> float:
        if [point] != visited[-1:]:
            if len(visited) == trials:
                raise KeyboardInterrupt
            visited.append(point)
        return watch.simulate(point, seed)

    # The tolerance is out of reach, so the study pays for deciding whether to stop, and goes on.
    return lambda: simtell.minimize(simulate, space, tolerance=1e-4, seed=seed).trial_counts.done


def _optuna(watch: Stopwatch, space: Mapping[str, Any], trials: int, seed: int) -> Callable[[], int]:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        point = {
            name: trial.suggest_int(name, values[0], values[-1])
            if isinstance(values, range)
            else trial.suggest_float(name, *values)
            for name, values in space.items()
        }
        return statistics.fmean(watch.simulate(point, 10 * trial.number + index) for index in range(10))

    def run() -> int:
        optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed)).optimize(objective, trials)
        return trials

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return run


SOLVERS = {"Simtell": _simtell, "GPSampler": _optuna}


def measure(solver: str, space: str, trials: int, seed: int, processor_time: bool) -> list[float]:
    """Seconds for the import, from the call to the first trial, and per trial from there to the call's end."""
    watch = Stopwatch(time.process_time if processor_time else time.perf_counter)
    started = watch.clock()
    call = SOLVERS[solver](watch, SPACES[space], trials, seed)
    if solver == "GPSampler":
        # It would load this during its eleventh trial, which is no cost of a trial.
        import torch  # noqa: F401
    called = watch.clock()
    done = call()
    later = watch.clock() - watch.first_call - watch.simulating
    return [called - started, watch.first_call - called, later / done]


def _in_a_new_script(*arguments: object) -> list[float]:
    code = f"from benchmarks.one_call import measure; print(measure(*{arguments!r}))"
    # An installed package has its bytecode, and a server at SIMTELL_URL would do the work in our place.
    environment = {name: value for name, value in os.environ.items() if name not in _UNWANTED}
    ran = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(ran.stderr)
    return list(json.loads(ran.stdout))


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.one_call", description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--runs", type=int, default=3, help="whose median is shown")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--spaces", nargs="+", choices=SPACES, default=list(SPACES))
    parser.add_argument("--processor-time", action="store_true", help="for a machine that is not idle")
    options = parser.parse_args()
    # This compiles what has changed since the last run.
    _in_a_new_script("Simtell", options.spaces[0], 1, 0, False)
    print("| Space | Solver | Import | From the call to the first trial | Per trial |\n" + "| --- " * 5 + "|")
    for space in options.spaces:
        for solver in options.solvers:
            runs = [
                _in_a_new_script(solver, space, options.trials, seed, options.processor_time)
                for seed in range(options.runs)
            ]
            loading, first, each = map(statistics.median, zip(*runs, strict=True))
            print(
                f"| {space} | {solver} | {loading:.2f} s | {first:.2f} s | {1000 * each:.1f} ms |", flush=True
            )


if __name__ == "__main__":
    main()
