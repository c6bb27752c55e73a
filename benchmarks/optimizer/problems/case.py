"""A problem of the benchmark: a study, its simulator, and the truth that an answer is judged by."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.random import Generator, default_rng

from benchmarks.optimizer.problems.box import Box, Parameter, Point
from simtell_app.numerics.arrays import Floats

# The output of a study that names none.
VALUE = "value"
Outputs = Mapping[str, Any]


class Draws:
    """The random numbers of one batch, a row per replication. With `seeds`, row j depends only on seed j."""

    def __init__(self, count: int, rng: Generator, seeds: Sequence[int] | None = None) -> None:
        self.count = count
        self.unshared = rng
        self._sources = [(count, rng)] if seeds is None else [(1, default_rng(seed)) for seed in seeds]

    def take(self, sample: Callable[[int, Generator], Any]) -> Any:
        """`sample` gives that many rows from that generator."""
        return np.concatenate([sample(count, rng) for count, rng in self._sources])

    def uniform(self, *shape: int) -> Floats:
        return self.take(lambda count, rng: rng.random((count, *shape)))

    def normal(self, *shape: int) -> Floats:
        return self.take(lambda count, rng: rng.standard_normal((count, *shape)))

    def exponential(self, *shape: int) -> Floats:
        return self.take(lambda count, rng: rng.standard_exponential((count, *shape)))


@dataclass(frozen=True)
class Case:
    """`study` is the JSON that creates its study, with fixed batches and fresh seeds."""

    name: str
    summary: str
    study: Mapping[str, Any]
    simulate: Callable[[Point, Draws], Outputs]
    means: Callable[[Point], Outputs]
    """The true means. Unless `optima` is given, it must also take a column of values per parameter."""
    optima: Callable[[], Sequence[Point]] | None = None
    """Points among which the optimum lies, with and without the limits' tolerances. By default, a full grid."""
    worst: Sequence[float] = ()
    """For a trade-off: the reference point of the hypervolume."""
    seeding: Literal["each", "batch", "ignored"] = "each"
    """What the simulator does with a trial's seeds. "batch" seeds one generator with the first of them."""
    budget: int | None = field(default=None, kw_only=True)
    """The problem's own budget. It is set where the optimum is unknown, so that there is no stop to judge."""

    @cached_property
    def box(self) -> Box:
        return Box(self.study)

    @cached_property
    def objectives(self) -> list[Mapping[str, Any]]:
        goal = self.study["goal"]
        only = {
            "output": goal.get("output", VALUE),
            "direction": goal["kind"],
            "tolerance": goal.get("tolerance"),
        }
        return goal.get("objectives", [only])

    @property
    def limits(self) -> list[Mapping[str, Any]]:
        return self.study["goal"].get("subject_to", [])

    @property
    def is_trade_off(self) -> bool:
        return len(self.objectives) > 1

    @cached_property
    def signs(self) -> Floats:
        return np.array([-1.0 if goal["direction"] == "maximize" else 1.0 for goal in self.objectives])

    def losses(self, means: Outputs) -> Floats:
        """The objectives along the last axis, each signed so that less is better."""
        return self.signs * np.stack([means[goal["output"]] for goal in self.objectives], axis=-1)

    def meets_limits(self, means: Outputs, *, with_spare: bool = False) -> Any:
        met = np.ones(np.shape(means[self.objectives[0]["output"]]), dtype=bool)
        for limit in self.limits:
            spare, mean = limit["tolerance"] if with_spare else 0.0, means[limit["output"]]
            met &= (limit.get("min", -np.inf) + spare <= mean) & (mean <= limit.get("max", np.inf) - spare)
        return met

    def means_of(self, points: Sequence[Point]) -> dict[str, Floats]:
        rows = [self.means(point) for point in points]
        return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}

    @cached_property
    def _rival_means(self) -> Outputs:
        return self.means(self.box.grid()) if self.optima is None else self.means_of(self.optima())

    def rivals(self, *, with_spare: bool = False) -> Floats:
        """The losses of feasible points, among them the best. A row each."""
        return self.losses(self._rival_means)[self.meets_limits(self._rival_means, with_spare=with_spare)]

    def run(self, point: Point, count: int, rng: Generator, seeds: Sequence[int] | None = None) -> Outputs:
        """One trial: `count` values of each output."""
        if seeds is None or self.seeding == "ignored":
            draws = Draws(count, rng)
        elif self.seeding == "batch":
            draws = Draws(count, default_rng(seeds[0]))
            draws.unshared = rng
        else:
            draws = Draws(count, rng, seeds)
        return {
            name: np.full(count, values, dtype=float) for name, values in self.simulate(point, draws).items()
        }


def study_of(parameters: Sequence[Parameter], goal: Mapping[str, Any], **fields: Any) -> dict[str, Any]:
    """It names the outputs that the goal does."""
    uses = [goal, *goal.get("objectives", []), *goal.get("subject_to", [])]
    outputs = list(dict.fromkeys(use["output"] for use in uses if "output" in use))
    named = {"outputs": outputs} if outputs else {}
    return {"parameters": list(parameters), **named, "goal": dict(goal), "replications": 10, **fields}


def minimize(
    tolerance: float | None, output: str | None = None, *limits: Mapping[str, Any]
) -> dict[str, Any]:
    named = {"output": output, "subject_to": list(limits)} if output else {}
    return {"kind": "minimize", "tolerance": tolerance, **named}


def maximize(
    tolerance: float | None, output: str | None = None, *limits: Mapping[str, Any]
) -> dict[str, Any]:
    return {**minimize(tolerance, output, *limits), "kind": "maximize"}


def pareto(
    tolerances: Mapping[str, float], *limits: Mapping[str, Any], maximized: str = ""
) -> dict[str, Any]:
    objectives = [
        {"output": name, "direction": "maximize" if name == maximized else "minimize", "tolerance": tolerance}
        for name, tolerance in tolerances.items()
    ]
    return {"kind": "pareto", "objectives": objectives, "subject_to": list(limits)}


def limit(output: str, tolerance: float | None, **bounds: float) -> dict[str, Any]:
    return {"output": output, **bounds, "tolerance": tolerance}
