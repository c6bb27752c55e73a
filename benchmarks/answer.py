"""Whether the figures that go with an answer hold: `kn`'s promise, the intervals of a gain, and the effects."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import click
import numpy as np
from numpy.random import Generator

from benchmarks.local_study import LocalStudy
from benchmarks.optimizer.ours import LARGEST_BATCH, simulator_for
from benchmarks.optimizer.problems.box import Point, real, whole
from benchmarks.optimizer.problems.case import VALUE, Case, Draws, Outputs, minimize, study_of
from benchmarks.optimizer.problems.catalog import CASES
from benchmarks.optimizer.problems.several_outputs import LIMITS
from simtell_app.numerics.arrays import Floats
from simtell_app.schemas.studies import Findings
from simtell_app.strategies.effects import effects_of

ISHIGAMI_MAIN, ISHIGAMI_TOTAL = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]
INTERVALS = ("confirmation", "its difference", "comparison", "unused output")


def ishigami(a: Any, b: Any, c: Any) -> Any:
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def run(
    case: Case, seed: int, *, shared: bool, goal: dict[str, Any], at_once: int = 1, **fields: Any
) -> LocalStudy:
    goal = {**case.study["goal"], "common_random_numbers": shared, **goal}
    study = LocalStudy({**case.study, "goal": goal, "seed": seed, **fields})
    return study.run(simulator_for(case), in_flight=at_once, in_rounds=True)


def slippage(scenarios: int, *, skewed: bool) -> Case:
    """The hardest case for a selection: the last scenario leads all the others by exactly the tolerance."""

    def means(point: Point) -> Outputs:
        return {VALUE: 0.5 * (point["x"] < scenarios)}

    def simulate(point: Point, draws: Draws) -> Outputs:
        shape = (draws.count,)
        common, own = draws.normal(), draws.unshared.standard_normal(shape)
        if skewed:
            common, own = draws.exponential() - 1, draws.unshared.standard_exponential(shape) - 1
        return {VALUE: means(point)[VALUE] + math.sqrt(0.8) * common + math.sqrt(0.2) * own}

    study = study_of([whole("x", 1, scenarios)], minimize(0.5))
    return Case("slippage", "", study, simulate, means)


@click.group()
def main() -> None:
    """Each command prints a table of the manual."""


@main.command()
@click.option("--runs", default=1000, show_default=True)
def kn(runs: int) -> None:
    """How often `kn` picks a scenario that leads by the tolerance."""
    header("Scenarios", "Noise", "Batches", "Right, fresh", "Right, shared", "Replications, fresh", "Shared")
    for scenarios, skewed, adaptive in (
        (2, False, True),
        (10, False, False),
        (10, False, True),
        (10, True, True),
    ):
        case = slippage(scenarios, skewed=skewed)
        batches = {"replications": 1, "max_replications": LARGEST_BATCH} if adaptive else {}
        right, used = [], []
        for shared in (False, True):
            studies = (
                run(case, seed, shared=shared, goal={"method": "kn"}, **batches) for seed in range(runs)
            )
            means = np.mean(
                [(each.best == {"x": scenarios}, each.replications_used) for each in studies], axis=0
            )
            right.append(f"{means[0]:.1%}")
            used.append(f"{means[1]:.0f}")
        row(scenarios, "exponential" if skewed else "normal", "adaptive" if adaptive else "10", *right, *used)


def gain_cases() -> list[tuple[Case, Point]]:
    """Each with a baseline that someone might be using today."""
    shortage = next(case for case in LIMITS if "short" in case.study["outputs"])
    free = {**shortage.study, "goal": minimize(1.0, "cost")}
    return [
        (CASES["peaks"], {axis["name"]: axis["low"] for axis in CASES["peaks"].study["parameters"]}),
        (CASES["stocks"], {"a": 52, "b": 70}),
        (CASES["desks"], {"a": 2.0, "b": 1.6}),
        (CASES["newsvendor"], {"q": 0.3}),
        (replace(shortage, name="inventory", study=free), {"s": 30, "gap": 25}),
    ]


def covered(found: Findings, case: Case, baseline: Point) -> Iterator[tuple[str, bool]]:
    """Whether each interval of 1.96 standard errors holds its truth."""
    assert found.best and found.comparison and found.confirmation and found.confirmation.difference
    main_output = case.objectives[0]["output"]
    best, today = case.means(found.best.point), case.means(baseline)
    gains = {name: best[name] - today[name] for name in best}
    unused = [(gain, gains[name]) for name, gain in found.comparison.outputs.items() if name != main_output]
    checks = [
        (found.confirmation, best[main_output]),
        (found.confirmation.difference, gains[main_output]),
        (found.comparison, gains[main_output]),
        *unused,
    ]
    for name, (estimate, truth) in zip(INTERVALS, checks, strict=False):
        yield name, bool(abs(estimate.mean - truth) <= 1.96 * estimate.std_error + 1e-12)


def shares(hits: dict[str, list[bool]]) -> Sequence[str]:
    return [f"{np.mean(hits[name]):.1%}" if hits[name] else "" for name in INTERVALS]


@main.command()
@click.option(
    "--runs", default=20, show_default=True, help="For each problem, with and without shared seeds."
)
@click.option("--budget", default=100, show_default=True, help="Of the search.")
@click.option("--confirm", default=50, show_default=True)
def intervals(runs: int, budget: int, confirm: int) -> None:
    """How often the 95% intervals of `confirmation` and `comparison` cover the truth."""
    header("Problem", "Seeds", "Runs", *(name.capitalize() for name in INTERVALS))
    fields = {"replications": 1, "max_replications": LARGEST_BATCH, "budget": budget + 2 * confirm}
    overall: dict[str, list[bool]] = defaultdict(list)
    for number, (case, baseline) in enumerate(gain_cases()):
        for shared in (False, True):
            hits: dict[str, list[bool]] = defaultdict(list)
            # Seeds of their own for each row, or the rows would share their confirmations' random numbers.
            first = (2 * number + shared) * runs
            for seed in range(first, first + runs):
                study = run(
                    case,
                    seed,
                    shared=shared,
                    goal={"confirm": confirm},
                    baseline=baseline,
                    at_once=20,
                    **fields,
                )
                for name, hit in covered(study.findings(), case, baseline):
                    hits[name].append(hit)
                    overall[name].append(hit)
            row(f"`{case.name}`", "shared" if shared else "fresh", runs, *shares(hits))
    row("All", "", len(overall[INTERVALS[0]]), *shares(overall))


@main.command()
@click.option("--runs", default=3, show_default=True)
def effects(runs: int) -> None:
    """The largest error among the six indices of Ishigami's function, with noise of standard deviation 0.1."""

    def simulate(point: Point, trial: Any, rng: Generator) -> Floats:
        return rng.normal(ishigami(**point), 0.1, trial.replications)

    header("Goal", "Replications", "Median error", "Largest error")
    parameters = [real(name, -math.pi, math.pi) for name in "abc"]
    for kind, budget in (("metamodel", 200), ("metamodel", 500), ("minimize", 500)):
        errors = []
        for seed in range(runs):
            fields = {"goal": {"kind": kind}, "replications": 2, "budget": budget, "seed": seed}
            study = LocalStudy({"parameters": parameters, **fields}).run(
                simulate, in_flight=10, in_rounds=True
            )
            found = effects_of(study.planner, study.situation()).effects
            indices = [[effect.main for effect in found], [effect.total for effect in found]]
            errors.append(np.abs(np.subtract(indices, [ISHIGAMI_MAIN, ISHIGAMI_TOTAL])).max())
        row(f"`{kind}`", budget, f"{np.median(errors):.3f}", f"{max(errors):.3f}")


if __name__ == "__main__":
    main()
