"""Plain averages and differences of results, with standard errors that owe nothing to a model."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.strategies.base import Estimate
from simtell_app.strategies.dataset import Batch, Codes, Dataset

# With fewer pairs, their own standard error is too unsure to leave other replications out for.
_FEWEST_PAIRS = 10


def average_at(data: Dataset, point: Codes, *, exact: bool = False) -> Estimate | None:
    """The error comes from the outputs at the point, or from all points if it has only one. It is 0 if `exact`."""
    if (row := data.row_of.get(point)) is None:
        return None
    rows = slice(row, row + 1) if data.n[row] > 1 else slice(None)
    degrees = (data.n[rows] - 1).sum()
    variance = data.squares[rows].sum() / degrees if degrees else data.mean.var()
    return Estimate(float(data.mean[row]), 0.0 if exact else math.sqrt(variance / data.n[row]))


def difference(data: Dataset, first: Codes, second: Codes, *, exact: bool = False) -> Estimate | None:
    """`first` minus `second`, or None if one has no result.

    It is paired on the seeds that the two share, unless the replications on other seeds would tell more.
    """
    if first == second:
        return Estimate(0.0, 0.0) if first in data.row_of else None
    ours, theirs = average_at(data, first, exact=exact), average_at(data, second, exact=exact)
    if ours is None or theirs is None:
        return None
    unpaired = Estimate(ours.value - theirs.value, math.hypot(ours.std, theirs.std))
    sizes, differences = _pairs(data.batches_at(first), data.batches_at(second))
    pairs_all = sizes.sum() == data.replications_at(first) == data.replications_at(second)
    if len(sizes) < (2 if pairs_all and sizes.max() == 1 else _FEWEST_PAIRS):
        return unpaired
    mean = float(np.average(differences, weights=sizes))
    std = math.sqrt(sizes @ (differences - mean) ** 2 / (len(sizes) - 1) / sizes.sum())
    return Estimate(mean, std) if pairs_all or std < unpaired.std else unpaired


def checked(modelled: Estimate | None, plain: Estimate | None) -> Estimate | None:
    """A model's estimate, with its error widened so that its 95% interval holds the plain one.

    The model sheds the luck that got a point chosen, but its own error is too small wherever it fits badly.
    """
    if modelled is None or plain is None:
        return modelled or plain
    return Estimate(modelled.value, math.hypot(modelled.std, (modelled.value - plain.value) / 1.96))


def _pairs(first: Sequence[Batch], second: Sequence[Batch]) -> Floats:
    """(2, pairs): the replications in each pair, and its difference. Summaries are paired whole."""
    raw = all(batch.outputs is not None for batch in (*first, *second) if batch.stream is not None)
    ours, theirs = _keyed(first, raw=raw), _keyed(second, raw=raw)
    pairs = [(n, mean - theirs[key][1]) for key, (n, mean) in ours.items() if key in theirs]
    return np.reshape(pairs, (-1, 2)).T


def _keyed(batches: Sequence[Batch], *, raw: bool) -> dict[Hashable, tuple[int, float]]:
    """The count and the mean of the outputs on each seed, or else of each batch on shared seeds."""
    if not raw:
        return {
            (batch.stream, batch.n): (batch.n, batch.mean) for batch in batches if batch.stream is not None
        }
    return {
        seed: (1, value)
        for batch in batches
        if batch.seeds and batch.outputs is not None
        for seed, value in zip(batch.seeds, batch.outputs.tolist(), strict=False)
    }
