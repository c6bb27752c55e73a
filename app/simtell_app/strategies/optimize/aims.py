"""A search's goal, with every output signed so that lower is better."""

import math
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.selection.claim import Band
from simtell_app.schemas.goals import SearchGoal
from simtell_app.strategies.base import Setup


@dataclass(frozen=True)
class Aim:
    """One modelled output. Differences below `tolerance` do not matter. Its signed mean must not pass `ceiling`."""

    name: str
    sign: float = 1.0
    tolerance: float = 0.0
    is_objective: bool = False
    ceiling: float = math.inf
    is_limited: bool = False


class Aims:
    """`outputs` has the objectives first, then the outputs that are only limited. `bands` refer to its order."""

    def __init__(self, setup: Setup) -> None:
        definition, goal = setup.definition, setup.definition.goal
        assert isinstance(goal, SearchGoal)
        self.confidence, self.initial_points = goal.confidence, goal.initial_points
        objectives, names = definition.objectives, definition.required_outputs
        self.objectives = len(objectives)
        self.tolerances = (
            np.array([each.tolerance for each in objectives]) if objectives[0].tolerance else None
        )

        signs = {limit.output: -1.0 for limit in goal.subject_to if limit.max is None}
        signs |= {each.output: -1.0 if each.direction == "maximize" else 1.0 for each in objectives}
        signs[definition.main_output] = setup.sign
        self.bands = []
        for limit in goal.subject_to:
            ends = -math.inf if limit.min is None else limit.min, math.inf if limit.max is None else limit.max
            low, high = sorted(signs.get(limit.output, 1.0) * end for end in ends)
            self.bands.append(Band(names.index(limit.output), low, high, limit.tolerance or 0.0))

        self.outputs = []
        for index, name in enumerate(names):
            own = [band for band in self.bands if band.output == index]
            is_objective = index < self.objectives
            tolerance = (
                (objectives[index].tolerance or 0.0) if is_objective else min(band.margin for band in own)
            )
            ceiling = min((band.high for band in own), default=math.inf)
            self.outputs.append(Aim(name, signs.get(name, 1.0), tolerance, is_objective, ceiling, bool(own)))

    def ends(self, output: int) -> list[float]:
        """The finite bounds on an output."""
        bands = [band for band in self.bands if band.output == output]
        return [end for band in bands for end in (band.low, band.high) if math.isfinite(end)]

    @property
    def is_plain(self) -> bool:
        """One objective, and no limits."""
        return self.objectives == 1 and not self.bands
