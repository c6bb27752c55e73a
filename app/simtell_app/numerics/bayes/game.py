"""The G measure on few sites: a matrix game with a convex quadratic cost."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from simtell_app.numerics.arrays import Floats


def solve_game(payoff: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """The ξ that maximises min(payoff @ ξ) - ξ'·hessian·ξ/2 on the simplex, and the opponent's best mix π.

    Mehrotra's (1992) interior-point method on y = (ξ, z), with the slacks s = (ξ, payoff @ ξ - z) ≥ 0.
    """
    size = len(hessian)
    shares = np.full(size, 1 / size)
    rows = np.column_stack([payoff, -np.ones(len(payoff))])
    quadratic, total = np.pad(hessian, (0, 1)), np.append(np.ones(size), 0.0)
    y = np.append(shares, (payoff @ shares).min() - 1)
    duals, price = np.append(np.ones(size), np.full(len(payoff), 1 / len(payoff))), 0.0

    def slacks_of(y: Floats) -> Floats:
        return np.append(y[:-1], rows @ y)

    def forces_of(duals: Floats) -> Floats:
        return np.append(duals[:size], 0.0) + duals[size:] @ rows

    slacks = slacks_of(y)
    for _ in range(60):
        if slacks @ duals < 1e-12:
            break
        stiffness = duals / slacks
        scaled = rows * np.sqrt(stiffness[size:, None])
        normal = quadratic + scaled.T @ scaled
        normal[np.diag_indices(size)] += stiffness[:size]
        # Steps keep Σξ = 1, so this term changes nothing. Without it the matrix is nearly singular along y.
        normal[:size, :size] += stiffness[size:].max()
        normal[np.diag_indices(size + 1)] *= 1 + 1e-15
        try:
            factor = cho_factor(normal, overwrite_a=True, check_finite=False)
        except LinAlgError:
            break
        descent = (1 - total) + price * total - quadratic @ y
        along_total = cho_solve(factor, total, check_finite=False)
        target = np.zeros_like(slacks)
        for corrector in (False, True):
            dy = cho_solve(factor, descent + forces_of(target), check_finite=False)
            dprice = (1 - total @ (y + dy)) / (total @ along_total)
            dy += dprice * along_total
            dslacks = slacks_of(dy)
            dduals = target - duals - stiffness * dslacks
            length = 1 / max(np.max(-dslacks / slacks), np.max(-dduals / duals), 1.0)
            if not corrector:
                left = (slacks + length * dslacks) @ (duals + length * dduals) / (slacks @ duals)
                target = (left**3 * (slacks @ duals) / len(slacks) - length * dslacks * dduals) / slacks
        length *= 0.99
        y = y + length * dy
        slacks = slacks + length * dslacks
        duals = duals + length * dduals
        price = price + length * dprice
    return slacks[:size] / slacks[:size].sum(), duals[size:] / duals[size:].sum()
