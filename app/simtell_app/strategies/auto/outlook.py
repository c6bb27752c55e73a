"""The data as one kind of prior sees them. The prior and the round's survey are kept between plans."""

from collections.abc import Callable

import numpy as np

from simtell_app.numerics.arrays import Bools, Ints
from simtell_app.numerics.spectral.field import HigherOrderField
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.likelihood import Fit
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.auto import streams
from simtell_app.strategies.auto.audit import confirming_outputs
from simtell_app.strategies.auto.belief import Belief
from simtell_app.strategies.auto.model import Model, pooled
from simtell_app.strategies.auto.progress import Progress
from simtell_app.strategies.auto.state import Round
from simtell_app.strategies.auto.survey import Survey
from simtell_app.strategies.base import Setup
from simtell_app.strategies.dataset import Dataset


class Outlook:
    def __init__(
        self,
        setup: Setup,
        lattice: Lattice,
        feasible: Bools,
        make_prior: Callable[[Fit, Lattice, int], HigherOrderField],
    ) -> None:
        self._setup, self._lattice, self._feasible, self._make_prior = setup, lattice, feasible, make_prior
        self._prior: tuple[Fit, HigherOrderField] | None = None
        self._survey: tuple[Round, Survey] | None = None

    @property
    def nbytes(self) -> int:
        return self._survey[1].nbytes if self._survey else 0

    def model(self, data: Dataset, fit: Fit) -> Model:
        if self._prior is None or self._prior[0] != fit:
            self._prior = (fit, self._make_prior(fit, self._lattice, int(self._feasible.sum())))
        return Model(self._prior[1], data, fit, confirming_outputs(self._setup.definition.replications))

    def belief(self, progress: Progress, current: Round, leaders: Ints | None = None) -> Belief:
        if self._survey is None or self._survey[0] != current:
            # Freed first, as two may not fit in memory.
            self._survey = None
            self._survey = (current, self._new_survey(progress.data, current))
        return Belief(
            self._survey[1], progress.data, current.batches, progress.pending, progress.failed, leaders
        )

    def _new_survey(self, data: Dataset, current: Round) -> Survey:
        goal = self._setup.definition.goal
        assert isinstance(goal, OptimizeGoal)
        if current.batches < len(data.batches):
            data = pooled(data.batches[: current.batches], self._lattice.dimension)
        return Survey(
            self.model(data, current.fit),
            self._feasible,
            np.array(current.failed, dtype=np.int64),
            self._setup.rng(streams.SURVEY, current.batches),
            tolerance=goal.tolerance,
            allowed_doubt=1 - goal.confidence,
            exhaustive=current.exhaustive,
        )
