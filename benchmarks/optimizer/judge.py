"""An answer against the truth: how good it is, and whether the claim of its stop holds."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from benchmarks.optimizer.problems.box import Point
from benchmarks.optimizer.problems.case import Case
from simtell_app.numerics.arrays import Floats

# The stops that make a claim.
CLAIMS = ("tolerance_met", "infeasible")
# The true front of three objectives can hold 100,000 points of a grid, so its volume is summed over this many slices.
_SLICES = 2000


def hypervolume(losses: Floats, worst: Floats) -> float:
    """The volume that the rows dominate, up to `worst`, by slices along the last objective."""
    losses = losses[(losses < worst).all(axis=1)]
    losses = losses[np.argsort(losses[:, -1])]
    heights = np.r_[losses[:, -1], worst[-1]]
    if len(worst) == 2:
        return float(np.diff(heights) @ (worst[0] - np.minimum.accumulate(losses[:, 0])))
    volume, lower = 0.0, losses[:0, :-1]
    cuts = np.unique(np.linspace(0, len(losses), _SLICES + 1).astype(int))
    for start, end in pairwise(cuts):
        lower = np.vstack([lower, losses[start:end, :-1]])
        if len(worst) == 3:
            lower = lower[np.argsort(lower[:, 1])]
            lower = lower[lower[:, 0] <= np.minimum.accumulate(lower[:, 0])]
        volume += (heights[end] - heights[start]) * hypervolume(lower, worst[:-1])
    return volume


def score(case: Case, answer: Sequence[Point]) -> tuple[float | None, bool]:
    """The answer's true objective, or a front's true hypervolume, and whether all of it meets the limits."""
    if not answer:
        return (0.0 if case.is_trade_off else None), False
    means = case.means_of(answer)
    feasible = case.meets_limits(means)
    if case.is_trade_off:
        return hypervolume(case.losses(means)[feasible], case.signs * case.worst), bool(feasible.all())
    return float(means[case.objectives[0]["output"]][0]), bool(feasible[0])


def best_score(case: Case) -> float | None:
    """None if it is unknown, or no point is feasible."""
    if case.budget is not None or not len(rivals := case.rivals()):
        return None
    if case.is_trade_off:
        return hypervolume(rivals, case.signs * case.worst)
    return float(case.signs[0] * rivals.min())


def is_wrong(case: Case, stop: str | None, answer: Sequence[Point]) -> bool:
    """Only points that meet every limit with its tolerance to spare count against a claim."""
    if stop not in CLAIMS:
        return False
    rivals = case.rivals(with_spare=True)
    if stop == "infeasible":
        return len(rivals) > 0
    if not answer or not case.meets_limits(means := case.means_of(answer)).all():
        return True
    tolerances = np.array([objective["tolerance"] for objective in case.objectives])
    matched = np.zeros(len(rivals), dtype=bool)
    for losses in case.losses(means):
        beaten = losses - rivals > tolerances
        if beaten.all(axis=1).any():
            return True
        matched |= ~beaten.any(axis=1)
    return not matched.all()
