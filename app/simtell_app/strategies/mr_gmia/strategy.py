"""MR-GMIA: the field over the regions says where to work, and GMIA works there."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gmrf.first_order_fit import NodeSample, fit_field, plausible_fields
from simtell_app.numerics.gmrf.posterior import chance_to_beat
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField
from simtell_app.strategies.base import (
    Assurance,
    Contender,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Verdict,
)
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.gmia.common import CONTENDERS, FirstOrderStrategy, field_from_json, field_to_json
from simtell_app.strategies.gmia.noise import output_stds, pooled_variance
from simtell_app.strategies.gmia.search import Comparison, FieldSearch, lowest
from simtell_app.strategies.mr_gmia.checks import checked_tiling
from simtell_app.strategies.mr_gmia.regions import Regions, spread_nodes

# Simulators beyond this many in one region go to the next most promising regions.
_TRIALS_PER_REGION = 4
_FITTED_REGIONS = 20


@dataclass(frozen=True)
class _Standing:
    """`focus` starts with the best point's region. `local` holds those of its regions that have results."""

    noise: Floats
    field: FirstOrderField
    focus: list[int]
    local: dict[int, tuple[FieldSearch, Comparison]]
    overview: FieldSearch | None = None
    between: Comparison | None = None

    @property
    def max_cei(self) -> float:
        comparisons = [self.between, *(comparison for _, comparison in self.local.values())]
        return max(comparison.max_cei for comparison in comparisons if comparison is not None)

    @property
    def state(self) -> dict[str, Any]:
        assert self.overview is not None
        return {"field": field_to_json(self.field), "region_field": field_to_json(self.overview.field)}


class MrGmiaStrategy(FirstOrderStrategy):
    """The state holds two fitted fields: `field`, which all regions share, and `region_field` over them.

    Both are fitted on the initial design. As in `gmia`, a plausible field that forbids the stop replaces the fit.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tiling = checked_tiling(setup.space, self.goal)
        self._regions = Regions(self._tiling, self.goal.neighbourhood)
        self._points_per_region = max(self.goal.initial_points or 5 * self.varied_axes, 2)
        self._initial_regions = max(self.goal.initial_regions or 2 * self.varied_axes + 1, 2)
        self._overview: FieldSearch | None = None

    def plan(self, situation: Situation, want: int) -> Plan:
        data = situation.data
        self._regions.catch_up(data)
        pending = self._regions.grouped([trial.point for trial in situation.pending])
        if (
            "field" not in situation.state
            and (trials := self._initial_trials(situation, pending)) is not None
        ):
            return self.initial_plan(situation, trials)
        standing = self._standing(situation)
        assert standing is not None
        if self._converged(standing) and not pending:
            rivals = (
                self._standing(replace(situation, state=state)) for state in self._rival_states(standing)
            )
            standing = next((rival for rival in rivals if rival and not self._converged(rival)), standing)
        state, verdict = standing.state, self._verdict(data, standing)
        if self._converged(standing):
            return Plan(verdict, state, stop=None if pending else "tolerance_met")
        if pending and not want:
            return Plan(verdict, state)
        trials = [trial for region in standing.focus for trial in self._work(data, standing, region, pending)]
        wanted = self.affordable(situation, want)
        others = (region for region in self._by_promise(standing.between) if region not in standing.focus)
        while len(trials) < wanted and (region := next(others, None)) is not None:
            trials += self._work(data, standing, region, pending)
        return Plan(verdict, state, trials)

    def assess(self, situation: Situation) -> Verdict:
        self._regions.catch_up(situation.data)
        standing = self._standing(situation) if len(situation.data) else None
        if standing is None:
            return self.plain_verdict(situation.data)
        return self.flag_provisional(self._verdict(situation.data, standing), situation)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        data, regions = situation.data, self._regions
        regions.catch_up(data)
        noise = self.noise(data, pooled_variance(data))
        field = self._field(situation, noise)
        if field is None:
            raise self.too_little_data(data, self._initial_regions)
        mean, variance = np.empty(len(points)), np.empty(len(points))
        homes = regions.of(points)
        order = np.argsort(homes)
        priors: dict[tuple[int, ...], FieldSearch] = {}
        for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1) if len(points) else []:
            region = int(homes[rows[0]])
            graph = regions.graph(region)
            untouched = graph.is_box and not regions.visited(region)
            search = (priors.get(graph.shape) if untouched else None) or regions.search(region, field, noise)
            if untouched:
                priors[graph.shape] = search
            nodes = regions.nodes(graph, points[rows])
            mean[rows], variance[rows] = search.posterior.mean[nodes], search.posterior.variance[nodes]
        return Predictions(mean, np.sqrt(variance), noise_std=output_stds(data, points))

    def cached_bytes(self) -> int:
        return self._regions.nbytes + (self._overview.nbytes if self._overview else 0)

    def _converged(self, standing: _Standing) -> bool:
        tolerance = self.goal.tolerance
        return (
            tolerance is not None
            and standing.max_cei < tolerance
            and not any(map(self._missing, standing.focus))
        )

    def _rival_states(self, standing: _Standing) -> Iterator[dict[str, Any]]:
        """The state with either field replaced by another that the data allow."""
        assert standing.overview is not None
        for field in plausible_fields([self._regions.averages(standing.noise)], standing.overview.field):
            yield standing.state | {"region_field": field_to_json(field)}
        if self.goal.model is None:
            for field in plausible_fields(self._fullest_samples(standing.noise), standing.field):
                yield standing.state | {"field": field_to_json(field)}

    def _is_open(self, region: int) -> bool:
        """Whether it has results or can still give some. One whose initial design all failed is given up."""
        regions = self._regions
        return regions.visited(region) > 0 or regions.lost(region) < min(
            regions.size(region), self._points_per_region
        )

    def _missing(self, region: int) -> int:
        """The results that its initial design lacks."""
        regions = self._regions
        usable = regions.size(region) - regions.lost(region)
        return max(min(self._points_per_region, usable) - regions.visited(region), 0)

    def _design(self, data: Dataset, region: int, pending: Sequence[Codes]) -> list[Proposal]:
        regions = self._regions
        coming = {point for point in pending if point not in data.row_of}
        count = self._missing(region) - len(coming)
        if count <= 0:
            return []
        graph = regions.graph(region)
        points = [*data.points[regions.rows.get(region, [])], *coming, *regions.avoided.get(region, [])]
        taken = set(regions.nodes(graph, points).tolist())
        nodes = spread_nodes(graph, count, self.setup.rng(1, region, len(taken)), taken=taken)
        return self.proposals(regions.points(region, graph, nodes))

    def _initial_trials(
        self, situation: Situation, pending: Mapping[int, list[Codes]]
    ) -> list[Proposal] | None:
        """What the initial design still needs, or None once the search can begin."""
        data, regions = situation.data, self._regions
        placed = Counter({region: len(rows) for region, rows in regions.rows.items()})
        placed.update({region: len(set(points) - data.row_of.keys()) for region, points in pending.items()})
        chosen = sorted(placed, key=lambda region: (-placed[region], region))[: self._initial_regions]
        tried = set(placed)
        while (count := self._initial_regions - len(chosen)) and len(tried) < regions.grid.size:
            # Where most regions prove empty, ever larger draws find the others in few rounds.
            draw = count if len(tried) == len(placed) else max(count, len(tried))
            drawn = spread_nodes(regions.grid, draw, self.setup.rng(0, len(tried)), taken=tried)
            tried.update(drawn)
            chosen += list(filter(self._is_open, drawn))[:count]
        designs = [self._design(data, region, pending.get(region, [])) for region in chosen]
        # Dealt in turn, so that a budget too small for the design still sees every region.
        turns = range(self._points_per_region)
        trials = [design[turn] for turn in turns for design in designs if turn < len(design)]
        if trials or not len(data) or any(map(self._missing, chosen)):
            return trials
        return [] if pending and pooled_variance(data) is None else self.repeats(situation) or None

    def _work(
        self, data: Dataset, standing: _Standing, region: int, pending: Mapping[int, list[Codes]]
    ) -> list[Proposal]:
        """A new region's initial points, or one GMIA iteration in any other."""
        regions, running = self._regions, pending.get(region, [])
        if self._missing(region):
            return self._design(data, region, running)
        if len(running) >= _TRIALS_PER_REGION:
            return []
        search, comparison = standing.local.get(region) or self._within(
            region, standing.field, standing.noise
        )
        busy = regions.nodes(search.graph, running).tolist()
        failing = regions.nodes(search.graph, regions.avoided.get(region, [])).tolist()
        precision = self.trial_precision(data, standing.noise) if busy else 0.0
        nodes = [] if comparison.best in busy + failing else [comparison.best]
        nodes += search.choose(comparison, 1, pending=busy, precision=precision)
        return self.proposals(regions.points(region, search.graph, nodes))

    def _within(self, region: int, field: FirstOrderField, noise: Floats) -> tuple[FieldSearch, Comparison]:
        search = self._regions.search(region, field, noise)
        failing = self._regions.nodes(search.graph, self._regions.avoided.get(region, [])).tolist()
        return search, search.compare(search.lowest_node(failing), failing)

    def _by_promise(self, between: Comparison | None) -> Iterator[int]:
        """The open regions by falling CEI. Those found closed are struck from `between`."""
        if between is None:
            return
        remaining = replace(between, cei=between.cei.copy())
        while (region := remaining.favourite()) is not None:
            remaining.cei[region] = -1.0
            if self._is_open(region):
                yield region
            else:
                between.cei[region] = -1.0

    def _field(self, situation: Situation, noise: Floats) -> FirstOrderField | None:
        data = situation.data
        field = self.settled_field(situation)
        if field is not None or not len(data):
            return field
        if len(data) < self.points_needed(self._initial_regions) and self._initial_trials(situation, {}):
            return None
        return self.fitted_field(data, self._fullest_samples(noise))

    def _fullest_samples(self, noise: Floats) -> list[NodeSample]:
        regions = self._regions
        fullest = sorted(regions.rows, key=regions.visited, reverse=True)
        return [
            regions.sample(region, noise) for region in fullest[: max(self._initial_regions, _FITTED_REGIONS)]
        ]

    def _standing(self, situation: Situation) -> _Standing | None:
        data, regions = situation.data, self._regions
        noise = self.noise(data, pooled_variance(data))
        field = self._field(situation, noise)
        if field is None:
            return None
        focus = [int(regions.of_row[self.best_row(data)])]
        averages = regions.averages(noise)
        overview = between = None
        if len(averages.nodes):
            saved = situation.state.get("region_field")
            region_field = fit_field([averages]) if saved is None else field_from_json(saved)
            if self._overview is None or self._overview.field != region_field:
                self._overview = FieldSearch(regions.grid, region_field)
            overview = self._overview
            overview.update(averages)
            between = overview.compare(overview.lowest_node([]), [])
            favourite = next(self._by_promise(between), between.best)
            focus = list(dict.fromkeys([*focus, between.best, favourite]))
        local = {region: self._within(region, field, noise) for region in focus if regions.visited(region)}
        return _Standing(noise, field, focus, local, overview, between)

    def _verdict(self, data: Dataset, standing: _Standing) -> Verdict:
        contenders = []
        for region, (search, comparison) in standing.local.items():
            nodes = search.contenders(comparison, CONTENDERS)
            contenders += self.contenders(self._regions.points(region, search.graph, nodes), search, nodes)
        best, *rivals = contenders
        rivals = [
            rivals[place] for place in lowest(np.array([rival.mean for rival in rivals]), CONTENDERS - 1)
        ]
        model = {
            "method": "mr-gmia",
            "neighbourhood": self.goal.neighbourhood,
            **field_to_json(standing.field),
        }
        model |= {"region_size": list(self._tiling.region_size), "regions_visited": len(self._regions.rows)}
        if standing.overview is not None:
            model["region_theta"] = field_to_json(standing.overview.field)["theta"]
        tolerance = self.goal.tolerance
        probability = (
            None if tolerance is None else max(1 - self._error_bound(standing, best, tolerance), 0.0)
        )
        assurance = Assurance(probability, standing.max_cei, "regions")
        return Verdict(best, rivals, assurance, model=model, warnings=self.warnings(data))

    def _error_bound(self, standing: _Standing, best: Contender, tolerance: float) -> float:
        """A union bound over the points of the regions in focus, and the averages of all other regions."""
        (_, home), *others = standing.local.values()
        bound = home.error_bound(tolerance)
        # The fields are independent, so no covariance with the best point enters.
        rivals = [(search.posterior, np.ones(search.graph.size, dtype=bool)) for search, _ in others]
        if standing.overview is not None and standing.between is not None:
            elsewhere = standing.between.cei >= 0
            elsewhere[list(standing.local)] = False
            rivals.append((standing.overview.posterior, elsewhere))
        for posterior, weighed in rivals:
            if bound < 1:
                spread = np.sqrt(posterior.variance[weighed] + best.std_error**2)
                bound += float(chance_to_beat(best.mean - posterior.mean[weighed], spread, tolerance).sum())
        return bound
