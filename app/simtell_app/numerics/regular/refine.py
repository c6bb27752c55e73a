"""Lowering an exact error by moving a design's inner points."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from simtell_app.numerics.arrays import Floats


def refine(
    log_error: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    *,
    evaluations: int,
    freedom: float = 6.0,
) -> Floats:
    """The best points that L-BFGS finds from `start`. `log_error` also gives its gradient in the inner points.

    The unknowns are the logarithms of the intervals' lengths: the order is kept, and the Hessian is near diagonal.
    Each moves by at most `freedom`.
    """
    low, high, intervals = start[0], start[-1], len(start) - 1
    log_widths = np.log(np.diff(start))
    best, least, left = start, np.inf, evaluations

    def objective(changes: Floats) -> tuple[float, Floats]:
        nonlocal best, least, left
        shares = softmax(log_widths + changes)
        points = np.concatenate([[low], low + (high - low) * np.cumsum(shares[:-1]), [high]])
        if left == 0 or (np.diff(points) <= 0).any():
            raise StopIteration
        left -= 1
        value, slopes = log_error(points)
        if value < least:
            best, least = points, value
        by_width = np.append(np.cumsum(slopes[::-1])[::-1], 0.0)
        gradient = (high - low) * shares * (by_width - shares @ by_width)
        # With bounds, L-BFGS-B first steps by the gradient itself, so the curvature is scaled to about 1.
        return value * intervals / 30, gradient * intervals / 30

    bounds = [(-freedom, freedom)] * intervals
    options = {"ftol": 1e-13, "gtol": 1e-8}
    try:
        minimize(objective, np.zeros(intervals), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    except (StopIteration, ArithmeticError, np.linalg.LinAlgError):
        # Out of evaluations, or at a trial design too lopsided to compute.
        return best
    return best


def banded_gradient(contributions: Callable[[Floats], Floats], points: Floats, reach: int) -> Floats:
    """The gradient of Σ contributions, one per interval, if a point moves only the `reach` intervals on each side.

    Points 2·reach apart are moved together, so central differences take 4·reach evaluations at any n.
    """
    widths = np.diff(points)
    shifts = 1e-4 * np.minimum(widths[:-1], widths[1:])
    gradient = np.empty_like(shifts)
    for offset in range(min(2 * reach, len(shifts))):
        moved = np.arange(offset, len(shifts), 2 * reach)
        shift = np.zeros_like(points)
        shift[moved + 1] = shifts[moved]
        changes = contributions(points + shift) - contributions(points - shift)
        gradient[moved] = np.add.reduceat(changes, np.append(0, moved[1:] + 1 - reach)) / (2 * shifts[moved])
    return gradient
