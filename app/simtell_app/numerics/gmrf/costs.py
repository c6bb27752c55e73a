"""What each engine would cost, foreseen from sizes alone. Times are rough, in nanoseconds."""

import math
from collections.abc import Sequence
from typing import Literal

from simtell_app.numerics.gmrf.graph import LatticeGraph, Neighbourhood
from simtell_app.numerics.gmrf.library import factorization_library

Engine = Literal["sparse", "spectral"]

# Two factors, and the copy that selected inversion reads, must fit in a job's 4 GB.
_FACTOR_ENTRIES = {"cholmod": 40_000_000, "superlu": 20_000_000}
# The spectral engine holds an m × m matrix, and a cold start takes two transforms for each of the m nodes.
_SPECTRAL_NODES = 8000
_SPECTRAL_START = 2 * 10**9
# With this few entries a node, a solve is as quick as a transform.
_THIN_FACTOR = 22
# An engine is chosen for its start and this many iterations.
_HORIZON = 500


def factor_entries(shape: Sequence[int], neighbourhood: Neighbourhood, size: int) -> float:
    """An estimate, from the sizes alone, of the entries in the Cholesky factor of `size` points of a box.

    It counts the fill of nested dissection by planes (George, 1973) on a box of that many points.
    """
    extents = [float(levels) for levels in shape if levels > 1]
    for _ in range(len(extents)):
        shrink = (size / math.prod(extents)) ** (1 / max(sum(extent > 1 for extent in extents), 1))
        extents = [max(extent * shrink, 1.0) for extent in extents]
    parts = [1] * len(extents)
    entries = 0.0
    while extents and max(extents) > 1:
        volume, longest = math.prod(extents), extents.index(max(extents))
        separator = volume / extents[longest]
        border = sum(
            2 * volume / extent * (1 - 1 / count) for extent, count in zip(extents, parts, strict=True)
        )
        entries += math.prod(parts) * separator * (separator / 2 + border)
        extents[longest] = (extents[longest] - 1) / 2
        parts[longest] *= 2
        if extents[longest] < 1:
            parts[longest] //= 2
            extents[longest] = 1.0
    # Without diagonal neighbours, slanted separators are smaller than planes.
    return 2 * size + entries * (0.7 if neighbourhood == "axis" else 1.0)


def largest_factor() -> int:
    """The entries that a Cholesky factor may have."""
    return _FACTOR_ENTRIES[factorization_library()]


def most_observations(size: int) -> int:
    """The observed nodes that the spectral engine takes on a box of `size` points."""
    return min(_SPECTRAL_NODES, _SPECTRAL_START // size)


def cheaper_engine(graph: LatticeGraph, observed: int, *, current: Engine | None = None) -> Engine:
    """The engine for a field with so many observed nodes. The `current` one has no start to pay for."""
    if not graph.is_box:
        return "sparse"
    entries = factor_entries(graph.shape, graph.neighbourhood, graph.size)
    if entries > largest_factor():
        return "spectral"
    if observed > most_observations(graph.size) or entries <= _THIN_FACTOR * graph.size:
        return "sparse"
    transforms = 30_000 + 4 * graph.size * math.log2(graph.size)
    spectral = _HORIZON * (transforms + 3 * observed**2)
    spectral += (current != "spectral") * (observed * transforms + observed**3 / 10)
    sparse = _HORIZON * 5 * entries + (current != "sparse") * 300 * entries
    return "spectral" if spectral < sparse else "sparse"
