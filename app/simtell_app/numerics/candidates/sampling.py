"""A few points that stand for many."""

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints


def priority_sample(log_sizes: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Up to `count` indices, favouring large sizes, and weights that make sums over them unbiased.

    This is the priority sampling of Duffield, Lund and Thorup (2007).
    """
    if len(log_sizes) <= count:
        return np.arange(len(log_sizes)), np.ones(len(log_sizes))
    priorities = log_sizes + rng.standard_exponential(len(log_sizes))
    order = np.argpartition(-priorities, count)
    chosen = np.sort(order[:count])
    return chosen, np.exp(np.maximum(priorities[order[count]] - log_sizes[chosen], 0.0))
