"""A convex quadratic over the simplex: the subproblem of each Newton step."""

import numpy as np
from scipy import linalg

from simtell_app.numerics.arrays import Bools, Floats

_PIVOTING_ROUNDS = 12
_INTERIOR_STEPS = 50
_RIDGES = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1, 1e2)


def minimise_on_simplex(hessian: Floats, gradient: Floats, start: Floats, *, tolerance: float) -> Floats:
    """The x ≥ 0 with Σx = 1 that minimises gradient·s + s'Hs/2, where s = x - start.

    Guessing the zeros and correcting the guess takes a few factorisations when H is well conditioned, but can
    cycle when it is nearly singular, as for a smooth kernel. An interior-point method then finds the zeros.
    The gradient should be of order 1 at most; `tolerance` is the objective's.
    """
    solution = _pivot(hessian, gradient, start, (start > 0) | (gradient < 0))
    if solution is None:
        solution = _interior_point(hessian, gradient, start, tolerance)
    return solution / solution.sum()


def _factor(matrix: Floats, extra: Floats | float = 0.0) -> tuple[Floats, bool]:
    """The Cholesky factor of the matrix plus a diagonal, with the least ridge that rounding allows."""
    diagonal = np.abs(matrix.diagonal())
    for ridge in _RIDGES:
        shifted = matrix.copy()
        shifted[np.diag_indices_from(shifted)] += extra + ridge * (diagonal + 1e-3)
        root, failed = linalg.lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return root, True
    return np.diag(np.sqrt(diagonal + extra + 1)), True


def _solve_with_sum(factor: tuple[Floats, bool], right: Floats, total: float) -> tuple[Floats, float]:
    """s and ν with H·s = right + ν and Σs = total."""
    free, uniform = linalg.cho_solve(
        factor, np.column_stack([right, np.ones(len(right))]), check_finite=False
    ).T
    multiplier = (total - free.sum()) / uniform.sum()
    return free + multiplier * uniform, multiplier


def _pivot(hessian: Floats, gradient: Floats, start: Floats, free: Bools) -> Floats | None:
    """Block principal pivoting (Júdice and Pires, 1994). None once it stops making progress."""
    fewest = len(start) + 1
    for _ in range(_PIVOTING_ROUNDS):
        step = np.where(free, 0.0, -start)
        right = -(gradient + hessian @ step)[free]
        step[free], multiplier = _solve_with_sum(_factor(hessian[np.ix_(free, free)]), right, -step.sum())
        wrong = np.where(free, start + step < 0, gradient + hessian @ step < multiplier - 1e-12)
        if not wrong.any():
            return start + step
        free = free ^ wrong
        if wrong.sum() >= fewest or not free.any():
            break
        fewest = wrong.sum()
    return None


def _reach(values: Floats, step: Floats) -> float:
    """How much of the step keeps the values positive."""
    return 1 / max(float(np.max(-step / values)), 1.0)


def _interior_point(hessian: Floats, gradient: Floats, start: Floats, tolerance: float) -> Floats:
    """The predictor-corrector method of Mehrotra (1992), with the entries that tend to zero set to zero."""
    count = len(start)
    x = 0.9 * start + 0.1 / count
    slope = gradient + hessian @ (x - start)
    multiplier = slope.min() - 0.1 * np.ptp(slope) - 1e-8
    slack = slope - multiplier
    for _ in range(_INTERIOR_STEPS):
        duality = x @ slack
        if duality <= tolerance:
            break
        factor = _factor(hessian, slack / x)
        descent = multiplier - gradient - hessian @ (x - start)
        dx, _ = _solve_with_sum(factor, descent, 1 - x.sum())
        dslack = -slack - slack / x * dx
        length = min(_reach(x, dx), _reach(slack, dslack))
        centring = ((x + length * dx) @ (slack + length * dslack) / duality) ** 3
        target = (centring * duality / count - length * dx * dslack) / x
        dx, dmultiplier = _solve_with_sum(factor, descent + target, 1 - x.sum())
        dslack = target - slack - slack / x * dx
        length = 0.995 * min(_reach(x, dx), _reach(slack, dslack))
        x, slack, multiplier = x + length * dx, slack + length * dslack, multiplier + length * dmultiplier
    # Dropping x_i moves its own slope by H_ii·x_i, which must be small beside the slack that holds it down.
    vanishing = (x * np.maximum(hessian.diagonal(), 1) < slack) & (x < x.max())
    return np.where(vanishing, 0.0, x)
