"""What is left of a budget, and which trials it pays for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from simtell_app.strategies.base import Proposal


def budget_left(budget: float | None, charged: float) -> float:
    if budget is None:
        return math.inf
    # Sums of times carry rounding, which must not be handed out as one more trial.
    return budget - charged if budget - charged > 1e-12 * budget else 0.0


def within_budget(trials: Sequence[Proposal], left: float) -> list[Proposal]:
    """The leading trials that the budget pays for, the last of them shortened if need be."""
    kept = []
    for trial in trials:
        if trial.effort > left:
            if trial.time is None and left >= 1:
                count = math.floor(left)
                kept.append(replace(trial, replications=count, seeds=trial.seeds and trial.seeds[:count]))
            elif trial.time is not None and left > 1e-9 * trial.time:
                kept.append(replace(trial, time=left))
            break
        kept.append(trial)
        left -= trial.effort
    return kept
