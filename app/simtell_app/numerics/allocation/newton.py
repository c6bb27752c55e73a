"""An active-set Newton method for the best shares of a budget."""

import math
import time
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simtell_app.numerics.allocation.criteria import AllocationProblem, Evaluation
from simtell_app.numerics.allocation.simplex_qp import minimise_on_simplex
from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.kernels import row_blocks

# The most sites in a Newton system. With more in use, only multiplicative steps are affordable.
NEWTON_SITES = 4_000
_FIRST_SITES = 200
_WARM_UP_STEPS = 5
_PATIENCE = 8

Reason = Literal["converged", "stalled", "iterations", "time"]


@dataclass(frozen=True)
class Allocation:
    """`shares` sum to 1, and `value - gap` is a lower bound on the optimum."""

    shares: Floats
    value: float
    gap: float
    reason: Reason


def allocate(
    problem: AllocationProblem,
    *,
    tolerance: float = 1e-7,
    max_iterations: int = 200,
    seconds: float = math.inf,
) -> Allocation:
    """Minimise the criterion until the gap is below `tolerance` times the mean gain, which is at most the value.

    Each step minimises the quadratic model over the sites in use and the most promising others, then searches
    along the line. No step starts after `seconds`.
    """
    deadline = time.monotonic() + seconds
    current = Evaluation(problem, _first_shares(problem))
    best = Allocation(current.shares, current.value, current.gap, "iterations")
    reason: Reason = "iterations"
    idle = 0
    for iteration in range(1, max_iterations + 1):
        if current.gap <= tolerance * current.mean_gain or current.mean_gain < 1e-200:
            reason = "converged"
            break
        if time.monotonic() > deadline:
            reason = "time"
            break
        sites = _working_set(current)
        if iteration <= _WARM_UP_STEPS or len(sites) > NEWTON_SITES:
            shares = _rescaled(current, revive=iteration > _WARM_UP_STEPS)
            # With every site in use, two evaluations at once may not fit in memory.
            del current
            current = Evaluation(problem, shares)
        elif (stepped := _newton_step(current, sites)) is not None:
            current = stepped
        else:
            reason = "stalled"
            break
        lower = current.value < best.value * (1 - 1e-12)
        idle = 0 if lower or current.gap < 0.9 * best.gap else idle + 1
        if lower or current.gap < best.gap:
            best = Allocation(current.shares, current.value, current.gap, reason)
        if idle > _PATIENCE:
            reason = "stalled"
            break
    return Allocation(best.shares, best.value, best.gap, reason)


def _first_shares(problem: AllocationProblem) -> Floats:
    """Even shares: at all sites if most may stay in use, else at a sample."""
    useful = problem.rate > 0
    if useful.sum() > (3 * _FIRST_SITES if problem.prior.factored else NEWTON_SITES):
        odds = useful * (np.abs(problem.masses) / np.abs(problem.masses).sum() + 1 / len(problem))
        sample = np.random.default_rng(0).choice(
            len(problem), _FIRST_SITES, replace=False, p=odds / odds.sum()
        )
        useful = np.isin(np.arange(len(problem)), sample)
    return useful / useful.sum()


def _rescaled(current: Evaluation, *, revive: bool = False) -> Floats:
    """t·√g, which is the optimum at once if the sites are independent and well measured."""
    shares = current.shares
    if revive:
        shares = np.where((shares == 0) & (current.gains > current.mean_gain), 0.5 / len(shares), shares)
    shares = shares * np.sqrt(current.gains / current.mean_gain)
    return shares / shares.sum()


def _working_set(current: Evaluation) -> Ints:
    """The sites in use, and unused ones whose gain is above the mean.

    The largest gains crowd around one peak, so the newcomers are the best few near each site in use.
    """
    used = np.flatnonzero(current.shares)
    wanted = np.flatnonzero((current.shares == 0) & (current.gains > current.mean_gain))
    room = max(2 * len(used), _FIRST_SITES)
    if len(wanted) > room:
        wanted = wanted[np.argsort(-current.gains[wanted], kind="stable")]
        panels = row_blocks(len(wanted), len(used), 1_000_000)
        cells = np.concatenate(
            [current.problem.prior.block(wanted[panel], used).argmax(1) for panel in panels]
        )
        by_cell = np.argsort(cells, kind="stable")
        rank_in_cell = np.empty(len(wanted))
        rank_in_cell[by_cell] = np.arange(len(wanted)) - np.searchsorted(cells[by_cell], cells[by_cell])
        wanted = wanted[np.argsort(rank_in_cell, kind="stable")[:room]]
    return np.union1d(used, wanted)


def _newton_step(current: Evaluation, sites: Ints) -> Evaluation | None:
    """None if rounding hides any further descent."""
    level = current.mean_gain
    hessian = current.hessian(sites)
    hessian /= level
    accuracy = float(np.clip(1e-4 * (current.gap / level) ** 2, 1e-17, 1e-8))
    target = np.zeros(len(current.problem))
    target[sites] = minimise_on_simplex(
        hessian, 1 - current.gains[sites] / level, current.shares[sites], tolerance=accuracy
    )
    del hessian
    direction = target - current.shares
    promised = max(float((current.gains - level) @ direction), 0.0)
    for length in (1.0, 0.7, 0.3, 0.1, 1e-2, 1e-3, 1e-5):
        trial = Evaluation(current.problem, (1 - length) * current.shares + length * target)
        # Near the optimum the value changes by less than its rounding, but the gap still shows progress.
        if trial.value < current.value - 0.1 * length * promised or (
            trial.value <= current.value * (1 + 1e-9) and trial.gap < current.gap
        ):
            break
    else:
        return None
    if trial.gains.max() > 2 * trial.mean_gain > 0:
        # On a curve like 1/t Newton's method raises a starved share by only half at a time.
        rescaled = Evaluation(current.problem, _rescaled(trial))
        return rescaled if rescaled.value < trial.value else trial
    return trial
