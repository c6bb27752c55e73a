"""Noticing a result that is far off both its own repeats and its neighbours, whatever the method."""

import math
from operator import attrgetter

import numpy as np

from simtell._format import number, point_text
from simtell_app.strategies.dataset import Batch, Codes, Dataset
from simtell_app.strategies.planner import Planner

# A wild result lies this many standard deviations of one output from the other outputs at its point,
_WILD = 10.0
# and makes this share of all the scatter there.
_SHARE = 0.9
_FEWEST_REPEATS = 3
_NEIGHBOURS = 5
_MOST_NAMED = 3


def wild_result_warnings(planner: Planner) -> list[str]:
    warnings = []
    for name in planner.definition.required_outputs:
        data = planner.outputs[name]
        rows, usual = _most_scattered(data)
        for row in rows:
            point = tuple(data.points[row].tolist())
            if found := _wild_at(planner, data, point, usual):
                batch, others = found
                warnings.append(
                    f"Result {batch.number} is wild: at {point_text(planner.codec.decode(point))}, "
                    f"{repr(name) if name else 'the output'} averages {number(batch.mean)} in it, and "
                    f"{number(others)} in the other replications. The study takes that for noise, and needs far "
                    f'more replications. If it is a mistake, POST …/withdraw with {{"results": [{batch.number}]}}.'
                )
    return warnings[:_MOST_NAMED]


def _most_scattered(data: Dataset) -> tuple[list[int], float]:
    """The rows that may hold a wild result, and the variance that is usual at a point."""
    repeated = np.flatnonzero(data.n > 1)
    if len(repeated) < 3:
        return [], 0.0
    usual = float(np.median(data.squares[repeated] / (data.n[repeated] - 1)))
    suspects = repeated[
        (data.squares[repeated] > _WILD**2 / 2 * usual) & (data.n[repeated] > _FEWEST_REPEATS)
    ]
    # An output that is nearly always the same, such as a rare event, has no scale to be wild on.
    if not len(suspects) or (
        usual == 0 and np.unique(data.mean, return_counts=True)[1].max() > len(data) / 2
    ):
        return [], usual
    return suspects[np.argsort(-data.squares[suspects])[:_MOST_NAMED]].tolist(), usual


def _level_around(planner: Planner, data: Dataset, row: int) -> float:
    sites = planner.codec.space.to_unit(data.points)
    nearest = np.argsort(np.abs(sites - sites[row]).sum(axis=1))[: _NEIGHBOURS + 1]
    return float(np.median(data.mean[nearest[nearest != row]]))


def _wild_at(planner: Planner, data: Dataset, point: Codes, usual: float) -> tuple[Batch, float] | None:
    """With the mean of the other outputs there. Of two results that disagree, the neighbours decide."""
    row, found = data.row_of[point], []
    n, mean, squares = float(data.n[row]), float(data.mean[row]), float(data.squares[row])
    batches, by_mean = data.batches_at(point), attrgetter("mean")
    for batch in (min(batches, key=by_mean), max(batches, key=by_mean)):
        if (rest := n - batch.n) < _FEWEST_REPEATS:
            continue
        others = mean + (mean - batch.mean) * batch.n / rest
        explained = batch.squares + (batch.mean - others) ** 2 * batch.n * rest / n
        spread = math.sqrt(max((squares - explained) / (rest - 1), usual))
        # A lone output must lie further out, since a long tail puts one there more often.
        far = abs(batch.mean - others) > _WILD * (1 + 2 / batch.n**2) * spread
        if far and explained > _SHARE * squares:
            found.append((batch, others))
    if len(batches) <= 2 and found:
        around = _level_around(planner, data, row)
        found = [
            (batch, others) for batch, others in found if abs(batch.mean - around) > abs(others - around)
        ]
    return found[0] if found else None
