"""GMIA: one field over the whole feasible lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gmrf.costs import most_observations
from simtell_app.numerics.gmrf.first_order_fit import NodeSample, plausible_fields
from simtell_app.numerics.gmrf.graph import LatticeGraph
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField
from simtell_app.numerics.space.listing import list_feasible
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.schemas.errors import Conflict, Invalid
from simtell_app.strategies.base import Assurance, Plan, Predictions, Proposal, Setup, Situation, Verdict
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.gmia.checks import LARGEST_GRAPH, check_model, why_too_large
from simtell_app.strategies.gmia.common import CONTENDERS, FirstOrderStrategy, field_to_json
from simtell_app.strategies.gmia.noise import output_stds, pooled_variance
from simtell_app.strategies.gmia.search import Comparison, FieldSearch

_POINTS_PER_AXIS = 10
# Every result moves the pooled variance, and with it every point that has one output. On a large lattice with
# many such points that would be a factorisation per iteration, so plans keep the old value while it is close.
_HOLD_POOLED_ABOVE_NODES = 2000
_HOLD_POOLED_ABOVE_SINGLES = 8
_POOLED_SLACK = 0.05


@dataclass(frozen=True)
class _Standing:
    search: FieldSearch
    sample: NodeSample
    comparison: Comparison


class GmiaStrategy(FirstOrderStrategy):
    """Fit once on an initial design, then run the best point and that of largest CEI until all are small.

    A fit on so few points can be far off, so the stop must also hold under the other fields that all the data
    allow. If one of them forbids it, the search goes on with that field.

    The state holds the fitted `field`, and the `pooled` variance while plans hold it still.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        space = setup.space
        check_model(self.goal, space.shape)
        self._points = list_feasible(space, LARGEST_GRAPH) if space.constrained else None
        self._size = space.box_size if self._points is None else len(self._points)
        if not self._size:
            raise Invalid("/constraints", "No point meets all the constraints. Loosen one.")
        extent = space.shape, self.goal.neighbourhood, self._size
        if reason := why_too_large(*extent, needs_factor=self._size < space.box_size):
            raise Invalid(
                "/parameters",
                f"The space is too large for `gmia`: it has {self._size:,} points, and {reason}. "
                "Take fewer levels, or use method `mr-gmia`, or `auto` without a `model`.",
            )
        # A box too large for a Cholesky factor has only the spectral engine.
        self._capacity = most_observations(self._size) if why_too_large(*extent) else self._size
        wanted = self.goal.initial_points or _POINTS_PER_AXIS * self.varied_axes
        self._design_size = min(max(wanted, 1 if self.goal.model else 2), self._size)
        if self._design_size > self._capacity:
            raise Invalid("/goal/initial_points", f"{self._capacity_note} Take fewer initial points.")
        self._nodes = np.zeros(0, dtype=np.int64)
        self._search: FieldSearch | None = None

    @cached_property
    def _graph(self) -> LatticeGraph:
        return LatticeGraph(self.setup.space.shape, self.goal.neighbourhood, self._points)

    @property
    def _capacity_note(self) -> str:
        return f"On a space this large, `gmia` can weigh results at no more than {self._capacity:,} points."

    def plan(self, situation: Situation, want: int) -> Plan:
        data = situation.data
        if len(data) > self._capacity:
            return Plan(self.assess(situation), situation.state, stop="complete")
        if "field" not in situation.state and (trials := self._initial_trials(situation, want)) is not None:
            return self.initial_plan(situation, trials)
        field = self.settled_field(situation) or self._fit(data)
        exact = pooled_variance(data)
        pooled = self._held_pooled(situation, exact)
        standing = self._standing(data, field, pooled)
        if pooled != exact and (self._converged(standing.comparison) or situation.budget_left < 1):
            pooled, standing = exact, self._standing(data, field, exact)
        if self._converged(standing.comparison) and not situation.pending and self.goal.model is None:
            standing = self._challenged(data, standing, pooled)
        verdict = self._verdict(data, standing)
        state = {"field": field_to_json(standing.search.field), "pooled": pooled}
        if self._converged(standing.comparison):
            return Plan(verdict, state, stop=None if situation.pending else "tolerance_met")
        if len(data) == self._capacity < self._size:
            return Plan(verdict, state, stop="complete")
        return Plan(verdict, state, self._iteration(situation, standing, want))

    def assess(self, situation: Situation) -> Verdict:
        data = situation.data
        field = self._current_field(situation) if len(data) <= self._capacity else None
        if field is None or not len(data):
            return self.plain_verdict(data)
        verdict = self._verdict(data, self._standing(data, field, pooled_variance(data)))
        return self.flag_provisional(verdict, situation)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        data = situation.data
        if len(data) > self._capacity:
            raise Conflict(f"{self._capacity_note} Import the results into a study with method `auto`.")
        field = self._current_field(situation)
        if field is None:
            raise self.too_little_data(data, self._design_size)
        posterior = self._updated_search(field, self._sample(data, pooled_variance(data))).posterior
        nodes = self._graph.nodes(points)
        return Predictions(
            posterior.mean[nodes], np.sqrt(posterior.variance[nodes]), noise_std=output_stds(data, points)
        )

    def cached_bytes(self) -> int:
        return 8 * self._size * self.setup.space.constrained + (self._search.nbytes if self._search else 0)

    def warnings(self, data: Dataset) -> list[str]:
        note = f"{self._capacity_note} It ends there, sure of its answer or not; method `auto` goes on."
        return [*([note] if self._capacity < self._size else []), *super().warnings(data)]

    def _initial_trials(self, situation: Situation, want: int) -> list[Proposal] | None:
        """What the initial design still needs, or None once the search can begin."""
        data, pending = situation.data, situation.pending
        placed = dict.fromkeys([*data.row_of, *(trial.point for trial in pending)])
        missing = self._design_size - len(placed)
        if len(data) < self._design_size and missing <= 0 and 2 * len(data) >= self._design_size:
            # Any point will do for the fit, so idle simulators need not wait for a slow one.
            missing = want
        if missing > 0:
            taken = list(dict.fromkeys([*placed, *data.avoided]))
            points = space_filling(self.setup.space, missing, self.setup.rng(len(taken)), taken=taken)
            if len(points):
                return self.proposals(points)
        if not len(data) or (pending and (len(data) < self._design_size or pooled_variance(data) is None)):
            return []
        return self.repeats(situation) or None

    def _iteration(self, situation: Situation, standing: _Standing, want: int) -> list[Proposal]:
        data, best = situation.data, standing.comparison.best
        pending = self._nodes_of([trial.point for trial in situation.pending])
        nodes = [] if best in pending or best in self._nodes_of(data.avoided) else [best]
        if situation.budget_left < 1 or (pending and not want):
            return []
        count = max(self.affordable(situation, want) - len(nodes), 1)
        if self._capacity < self._size:
            count = min(count, self._capacity - len(data) - len(pending))
        precision = self.trial_precision(data, standing.sample.noise) if pending or count > 1 else 0.0
        nodes += standing.search.choose(standing.comparison, count, pending=pending, precision=precision)
        return self.proposals(self._graph.codes(nodes))

    def _converged(self, comparison: Comparison) -> bool:
        return self.goal.tolerance is not None and comparison.max_cei < self.goal.tolerance

    def _challenged(self, data: Dataset, standing: _Standing, pooled: float | None) -> _Standing:
        """The standing under a plausible field that forbids the stop, or `standing` if there is none."""
        for field in plausible_fields([standing.sample], standing.search.field):
            if not self._converged((rival := self._standing(data, field, pooled)).comparison):
                return rival
        return standing

    def _held_pooled(self, situation: Situation, exact: float | None) -> float | None:
        held = situation.state.get("pooled")
        if not (held and exact) or self._size <= _HOLD_POOLED_ABOVE_NODES:
            return exact
        many = np.count_nonzero(situation.data.n == 1) > _HOLD_POOLED_ABOVE_SINGLES
        return held if many and abs(held - exact) <= _POOLED_SLACK * exact else exact

    def _fit(self, data: Dataset) -> FirstOrderField:
        return self.fitted_field(data, [self._sample(data, pooled_variance(data))])

    def _current_field(self, situation: Situation) -> FirstOrderField | None:
        field = self.settled_field(situation)
        if field is None and len(situation.data) >= self.points_needed(self._design_size):
            return self._fit(situation.data)
        return field

    def _nodes_of(self, points: Sequence[Codes]) -> list[int]:
        return self._graph.nodes(points).tolist() if points else []

    def _sample(self, data: Dataset, pooled: float | None) -> NodeSample:
        if len(self._nodes) < len(data):
            self._nodes = np.concatenate([self._nodes, self._graph.nodes(data.points[len(self._nodes) :])])
        return NodeSample(self._graph, self._nodes, data.mean, self.noise(data, pooled))

    def _updated_search(self, field: FirstOrderField, sample: NodeSample) -> FieldSearch:
        if self._search is None or self._search.field != field:
            self._search = FieldSearch(self._graph, field)
        self._search.update(sample)
        return self._search

    def _standing(self, data: Dataset, field: FirstOrderField, pooled: float | None) -> _Standing:
        sample = self._sample(data, pooled)
        search = self._updated_search(field, sample)
        failing = self._nodes_of(data.avoided)
        return _Standing(search, sample, search.compare(search.lowest_node(failing), failing))

    def _verdict(self, data: Dataset, standing: _Standing) -> Verdict:
        search, comparison, tolerance = standing.search, standing.comparison, self.goal.tolerance
        nodes = search.contenders(comparison, CONTENDERS)
        best, *rivals = self.contenders(self._graph.codes(nodes), search, nodes)
        probability = None if tolerance is None else 1 - comparison.error_bound(tolerance)
        model = {"method": "gmia", "neighbourhood": self.goal.neighbourhood, **field_to_json(search.field)}
        assurance = Assurance(probability, comparison.max_cei, "all")
        return Verdict(best, rivals, assurance, model=model, warnings=self.warnings(data))
