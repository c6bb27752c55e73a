"""How a Bayesian optimiser is run: on the means of equal batches, and with an answer by its own fitted model."""

import time
import warnings
from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy.special import ndtr

from benchmarks.optimizer.problems.box import Point
from benchmarks.optimizer.problems.case import Case
from benchmarks.optimizer.runs import Job, Run, judged
from simtell_app.numerics.arrays import Floats

# A peer prefers points that are feasible with this chance, which is Simtell's default confidence.
_CONFIDENCE = 0.95


class Peer(ABC):
    """A trial's `values` are the objectives, to be minimised, and then the excess over each bound of a limit."""

    # Whether to do without short cuts that choose the same points more quickly. A peer is timed that way.
    as_shipped = False

    def __init__(self, case: Case, seed: int) -> None:
        self.case, self.box, self.objectives = case, case.box, len(case.objectives)
        self.rng = np.random.default_rng([seed, 1])
        self.points: list[Point] = []
        self.values: list[Floats] = []
        inside = self.box.sample(200, self.rng) if self.box.constraints else []
        self._centre = np.mean([self.box.to_unit(point) for point in inside] or [0.5], axis=0)

    @abstractmethod
    def ask(self) -> Point: ...

    @abstractmethod
    def posterior(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each trial's `values`, by a model of all trials."""

    def tell(self, point: Point, values: Floats) -> None:
        self.points.append(point)
        self.values.append(values)

    def allowed(self, point: Point) -> Point:
        """A point that breaks a linear constraint is moved toward the region's centre until it does not."""
        if self.box.allows(point):
            return point
        return next(
            filter(
                self.box.allows,
                map(self.box.nearest, np.linspace(self.box.to_unit(point), self._centre, 200)),
            )
        )

    def step(self, batch: int, point: Point | None = None) -> float:
        """Run one trial, and return the seconds that choosing it took."""
        started = time.process_time()
        point = self.allowed(point or self.ask())
        seconds = time.process_time() - started
        means = {name: values.mean() for name, values in self.case.run(point, batch, self.rng).items()}
        excesses = [
            sign * (means[limit["output"]] - limit[bound])
            for limit in self.case.limits
            for bound, sign in (("max", 1), ("min", -1))
            if bound in limit
        ]
        self.tell(point, np.r_[self.case.losses(means), excesses])
        return seconds

    def answer(self) -> list[Point]:
        """The tried points that none beats in posterior mean, among those shown feasible; or else the likeliest."""
        mean, std = self.posterior()
        losses = mean[:, : self.objectives]
        chance = ndtr(-mean / np.maximum(std, 1e-12))[:, self.objectives :].prod(axis=1)
        shown = np.flatnonzero(chance >= min(_CONFIDENCE, chance.max()))
        front = [row for row in shown if not (losses[shown] < losses[row]).all(axis=1).any()]
        return [self.points[row] for row in front]


def run(kind: type[Peer], case: Case, job: Job) -> Run:
    torch.set_num_threads(1)
    torch.manual_seed(job.seed)
    peer, trials = kind(case, job.seed), job.budget // job.batch
    with warnings.catch_warnings(action="ignore"):
        seconds = sum(peer.step(job.batch) for _ in range(trials))
        answer = peer.answer()
    points = len({tuple(point.values()) for point in peer.points})
    return judged(
        case,
        "budget_spent",
        answer,
        replications=trials * job.batch,
        trials=trials,
        points=points,
        seconds=seconds,
    )
