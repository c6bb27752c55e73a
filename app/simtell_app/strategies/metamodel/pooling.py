"""A study's results as kriging takes them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats, weighted_counts
from simtell_app.numerics.metamodel.common_numbers import SharedOutputs, evidently_correlated
from simtell_app.numerics.metamodel.estimation import PooledOutputs
from simtell_app.strategies.dataset import Dataset


def observations(
    data: Dataset, sites: Floats, *, unordered: tuple[int, ...] = (), deterministic: bool
) -> PooledOutputs:
    """`sites` are the coordinates of the data's points."""
    means, squares = data.mean.copy(), data.squares.copy()
    if any(batch.effort != batch.n for batch in data.batches):
        means, squares = _pooled_by_time(data)
    return PooledOutputs(
        sites,
        means,
        squares,
        data.n.copy(),
        data.effort.copy(),
        _shared_outputs(data),
        unordered,
        deterministic,
    )


def _pooled_by_time(data: Dataset) -> tuple[Floats, Floats]:
    """An output over the time t has the variance v/t, so it counts t times in both the mean and the squares."""
    rows = np.array([data.row_of[batch.point] for batch in data.batches])
    n, mean, squares, time = np.array([(b.n, b.mean, b.squares, b.effort) for b in data.batches]).T
    means = data.mean + np.bincount(rows, time * (mean - data.mean[rows])) / data.effort
    return means, weighted_counts(rows, squares * time / n + time * (mean - means[rows]) ** 2)


def _shared_outputs(data: Dataset) -> list[SharedOutputs]:
    """The j-th outputs of one stream share their random numbers. The warm start is one more stream."""
    by_stream: dict[int, dict[int, Floats]] = defaultdict(dict)
    warm: dict[int, list[Floats]] = defaultdict(list)
    for batch in data.batches:
        if batch.outputs is None:
            continue
        if batch.stream is None:
            warm[data.row_of[batch.point]].append(batch.outputs)
        else:
            by_stream[batch.stream].setdefault(data.row_of[batch.point], batch.outputs)
    streams = [by_stream[stream] for stream in sorted(by_stream)]
    warm_stream = {row: np.concatenate(parts) for row, parts in warm.items()}
    # One correlation serves all streams, so old runs with seeds of their own must not dilute that of the trials.
    if not streams or evidently_correlated(_paired([warm_stream])):
        streams.append(warm_stream)
    return _paired(streams)


def _paired(streams: Sequence[Mapping[int, Floats]]) -> list[SharedOutputs]:
    """Each stream maps a site's row to its outputs. Columns at the same sites are joined."""
    columns: dict[tuple[int, ...], list[Floats]] = defaultdict(list)
    for outputs in streams:
        start = 0
        for end in sorted({len(values) for values in outputs.values()}):
            rows = tuple(sorted(row for row, values in outputs.items() if len(values) >= end))
            columns[rows].append(np.array([outputs[row][start:end] for row in rows]))
            start = end
    return [
        SharedOutputs(np.array(rows), np.hstack(parts)) for rows, parts in columns.items() if len(rows) > 1
    ]
