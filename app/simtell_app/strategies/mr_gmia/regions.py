"""A study's data sorted into regions, and each region's field, built when first needed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.first_order_fit import NodeSample
from simtell_app.numerics.gmrf.graph import LatticeGraph, Neighbourhood
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField
from simtell_app.numerics.space.sampling import latin_hypercube
from simtell_app.numerics.space.tiling import Tiling
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.gmia.search import FieldSearch

# Fields that have not been used lately are dropped past either limit, and rebuilt on return.
_KEPT_FIELDS = 512
_KEPT_BYTES = 2**28


def spread_nodes(
    graph: LatticeGraph, count: int, rng: np.random.Generator, *, taken: Iterable[int]
) -> list[int]:
    """Up to `count` free nodes: a Latin hypercube, with random ones in place of those missing or taken."""
    taken = set(taken)
    hypercube = graph.nodes(latin_hypercube(count, len(graph.shape), rng) * graph.shape)
    spares = rng.choice(graph.size, min(graph.size, count + len(taken)), replace=False)
    nodes = dict.fromkeys([*hypercube[hypercube >= 0].tolist(), *spares.tolist()])
    return [node for node in nodes if node not in taken][:count]


class Regions:
    """A region is known by its node in `grid`. `catch_up` must see the data before anything is read."""

    def __init__(self, tiling: Tiling, neighbourhood: Neighbourhood) -> None:
        self._tiling = tiling
        self._neighbourhood = neighbourhood
        self.rows: dict[int, list[int]] = {}
        self.of_row = np.zeros(0, dtype=np.int64)
        self._sizes: dict[int, int] = {}
        self._whole_graphs: dict[tuple[int, ...], LatticeGraph] = {}
        self._searches: dict[int, FieldSearch] = {}
        # Visited regions are also numbered in order of first result, so sums need no array over the grid.
        self._slot_of: dict[int, int] = {}
        self._slot_of_row = np.zeros(0, dtype=np.int64)
        self._slots = np.zeros((2, 0), dtype=np.int64)

    @cached_property
    def grid(self) -> LatticeGraph:
        possible = self._tiling.possible_regions() if self._tiling.space.constrained else None
        return LatticeGraph(self._tiling.shape, self._neighbourhood, possible)

    def catch_up(self, data: Dataset) -> None:
        self._data = data
        self.avoided = self.grouped(data.avoided)
        self._lost = Counter(self.of([point for point in data.avoided if point not in data.row_of]).tolist())
        seen = len(self.of_row)
        if seen == len(data):
            return
        regions = self.of(data.points[seen:]).tolist()
        fresh = [region for region in dict.fromkeys(regions) if region not in self.rows]
        self._slot_of.update({region: slot for slot, region in enumerate(fresh, start=len(self._slot_of))})
        for row, region in enumerate(regions, start=seen):
            self.rows.setdefault(region, []).append(row)
        self.of_row = np.append(self.of_row, regions)
        self._slot_of_row = np.append(self._slot_of_row, [self._slot_of[region] for region in regions])
        if fresh:
            self._slots = np.hstack([self._slots, [fresh, [self.size(region) for region in fresh]]])

    def of(self, points: Sequence[Codes] | Floats) -> Ints:
        return self.grid.nodes_at(self._tiling.regions_of(points))

    def grouped(self, points: Sequence[Codes]) -> dict[int, list[Codes]]:
        groups = defaultdict(list)
        for region, point in zip(self.of(points).tolist() if points else [], points, strict=True):
            groups[region].append(point)
        return dict(groups)

    def size(self, region: int) -> int:
        """Its feasible points."""
        if region not in self._sizes:
            self._sizes[region] = len(self._tiling.feasible_points(self.grid.points[region]))
        return self._sizes[region]

    def visited(self, region: int) -> int:
        return len(self.rows.get(region, ()))

    def lost(self, region: int) -> int:
        """Its points that keep failing and have no result."""
        return self._lost[region]

    def graph(self, region: int) -> LatticeGraph:
        if region in self._searches:
            return self._searches[region].graph
        flat = self.grid.points[region]
        graph = LatticeGraph(
            self._tiling.extent(flat), self._neighbourhood, self._tiling.feasible_points(flat)
        )
        return self._whole_graphs.setdefault(graph.shape, graph) if graph.is_box else graph

    def nodes(self, graph: LatticeGraph, points: Sequence[Codes] | Floats) -> Ints:
        """Of points of one region, in its graph."""
        return graph.nodes(self._tiling.local(points))

    def points(self, region: int, graph: LatticeGraph, nodes: Sequence[int]) -> Ints:
        return self._tiling.corner(self.grid.points[region]) + graph.codes(nodes)

    def sample(self, region: int, noise: Floats) -> NodeSample:
        graph, rows = self.graph(region), np.array(self.rows.get(region, []), dtype=np.int64)
        return NodeSample(
            graph, self.nodes(graph, self._data.points[rows]), self._data.mean[rows], noise[rows]
        )

    def search(self, region: int, field: FirstOrderField, noise: Floats) -> FieldSearch:
        sample = self.sample(region, noise)
        search = self._searches.pop(region, None)
        if search is None or search.field != field:
            search = FieldSearch(sample.graph, field)
            while len(self._searches) >= _KEPT_FIELDS or self.nbytes > _KEPT_BYTES:
                del self._searches[next(iter(self._searches))]
        self._searches[region] = search
        search.update(sample)
        return search

    def averages(self, noise: Floats) -> NodeSample:
        """The observations of the field over the regions.

        With k of P points visited, z is the mean of their sample means ȳ, and its variance is
        (1 - k/P)·Σ(ȳ - z)²/(k(k - 1)) + Σ(S²/r)/k². That needs two points, or all there are.
        """
        slots, means = self._slot_of_row, self._data.mean
        regions, sizes = self._slots[0], self._slots[1].copy()
        for region, lost in self._lost.items():
            if region in self._slot_of:
                sizes[self._slot_of[region]] -= lost
        counts = np.bincount(slots)
        averages = np.bincount(slots, means) / counts
        scatter = np.bincount(slots, (means - averages[slots]) ** 2) / np.maximum(counts - 1, 1)
        variances = (1 - counts / sizes) * scatter / counts + np.bincount(slots, noise) / counts**2
        known = (counts >= 2) | (counts == sizes)
        return NodeSample(self.grid, regions[known], averages[known], variances[known])

    @property
    def nbytes(self) -> int:
        return sum(search.nbytes for search in self._searches.values())
