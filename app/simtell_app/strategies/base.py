"""The interface between the service and the methods.

A strategy speaks in codes (see `Space`), and minimises `Situation.data`. `Planner` flips that output's sign, keeps
the budget and translates to the user's terms. Whatever is keyed by an output's name has the user's sign.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space import Space
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import TooLittleData
from simtell_app.strategies.dataset import Codes, Dataset

StopReason = Literal["tolerance_met", "budget_spent", "complete", "infeasible"]
Scope = Literal["all", "regions", "sampled"]


@dataclass(frozen=True)
class FinishedDesign:
    """The request and the result of the design that a `design` study runs, as JSON."""

    request: Mapping[str, Any]
    result: Mapping[str, Any]


@dataclass(frozen=True)
class Setup:
    """What does not change between calls. After a PATCH the strategy is built anew, and keeps its state."""

    definition: StudyDefinition
    space: Space
    design: FinishedDesign | None = None
    baseline: Codes | None = None
    # What the main output was multiplied by to make `Situation.data`.
    sign: float = 1.0

    def rng(self, *purpose: int) -> np.random.Generator:
        """A generator that depends only on the study's seed and `purpose`."""
        return np.random.default_rng([self.definition.seed or 0, *purpose])


@dataclass(frozen=True, slots=True)
class Proposal:
    """A trial to run. Proposals with the same `stream` get the same seed; without one, a seed of their own.

    `seeds`, one per replication and each below 2³¹, are handed out as they are, and the first is the trial's seed.
    """

    point: Codes
    replications: int
    time: float | None = None
    stream: int | None = None
    seeds: tuple[int, ...] | None = None

    @property
    def effort(self) -> float:
        return self.replications if self.time is None else self.time


@dataclass(frozen=True)
class Situation:
    """`pending` is planned or running, and already taken off `budget_left`, which is infinite without a budget.

    `state` is what the last plan saved, perhaps in another process; it starts empty and must not be changed.
    `data` is the main output, to be minimised, with the failures. `outputs` has every output by name.
    `held_out` has the results of a confirmation, likewise; they are in neither of the others.
    """

    data: Dataset
    pending: Sequence[Proposal]
    state: Mapping[str, Any]
    budget_left: float
    outputs: Mapping[str, Dataset] = field(default_factory=dict)
    held_out: Mapping[str, Dataset] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    value: float
    std: float


@dataclass(frozen=True)
class Contender:
    """A point with its posterior mean and standard deviation, and those of the `outputs` that are modelled."""

    point: Codes
    mean: float
    std_error: float
    outputs: Mapping[str, Estimate] = field(default_factory=dict)
    feasible_probability: float | None = None


@dataclass(frozen=True)
class Assurance:
    probability: float | None
    max_cei: float | None
    scope: Scope


@dataclass(frozen=True)
class Confirmation:
    """Each output's plain average over fresh replications at the best point, and the main one's less the baseline's."""

    replications: int
    outputs: Mapping[str, Estimate]
    difference: Estimate | None


@dataclass(frozen=True)
class Verdict:
    """What is known so far. `model` is JSON for the user to read; its "mean", if any, gets the user's sign.

    `comparison` is `best` minus the baseline, for each output that is modelled.
    """

    best: Contender | None = None
    alternatives: Sequence[Contender] = ()
    assurance: Assurance | None = None
    estimate: Estimate | None = None
    model: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    closest: Contender | None = None
    front: Sequence[Contender] = ()
    binding: Sequence[str] = ()
    comparison: Mapping[str, Estimate] = field(default_factory=dict)
    confirmation: Confirmation | None = None


@dataclass(frozen=True)
class Plan:
    """Either `trials`, or a `stop`, or neither: wait for the pending trials.

    With neither and nothing pending, the study ends as `budget_spent`, or `complete` if it has no budget.
    `state` is small JSON with finite numbers, written on every plan.
    """

    verdict: Verdict
    state: Mapping[str, Any]
    trials: Sequence[Proposal] = ()
    stop: StopReason | None = None


@dataclass(frozen=True)
class Predictions:
    """Without `low` and `high`, the 95% interval for the mean is taken as normal."""

    mean: Floats
    std: Floats
    sampling_std: Floats | None = None
    low: Floats | None = None
    high: Floats | None = None
    noise_std: Floats | None = None


class Strategy(ABC):
    """Every answer is a function of the setup and the situation. What an instance remembers is only a cache.

    So a new instance gives the same plan as one that saw every step, or that missed some; and calls to `assess`
    and `predict` change no later plan. An instance is always given the same, growing `Dataset`.
    The constructor is cheap: it runs inside the request that creates the study, and raises `Invalid` for a
    definition that the method cannot serve.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def plan(self, situation: Situation, want: int) -> Plan:
        """At least `want` new trials if that many are useful now; more if they belong together.

        Trials run in the order given, and are cut to the budget. One that was never handed out may be withdrawn,
        so judge what has been done by the data and the pending trials. A failed trial is retried by the service
        until its point is `avoided`. A study that gets more room is planned again after its stop.
        """

    @abstractmethod
    def assess(self, situation: Situation) -> Verdict:
        """The verdict on all the data, even before the first plan and with too little data for a model."""

    @abstractmethod
    def predict(self, situation: Situation, points: Floats) -> Predictions:
        """The mean response at (m, d) feasible codes, given all the data. Raises `TooLittleData`."""

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        """The same for a named output other than the main one. A method that takes several outputs has this."""
        raise TooLittleData(f"This method does not predict {output!r}.")

    def cached_bytes(self) -> int:
        """Roughly what this instance holds in memory."""
        return 0
