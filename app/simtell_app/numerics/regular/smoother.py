"""A square-root information smoother for the parts of the states that are not observed."""

import math
from functools import cache

import numpy as np
from scipy.linalg import lapack

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.steps import Steps


def times(matrices: Floats, vectors: Floats) -> Floats:
    """(n, a, b) by (n, b) to (n, a)."""
    return np.einsum("nab,nb->na", matrices, vectors)


def recur(matrices: Floats, offsets: Floats) -> Floats:
    """x_0 = offsets[0], and x_(i+1) = matrices[i] @ x_i + offsets[i + 1]."""
    x = offsets.copy()
    if matrices.any():
        for matrix, previous, following in zip(matrices, x[:-1], x[1:], strict=True):
            following += matrix @ previous
    return x


def recur_backward(matrices: Floats, offsets: Floats) -> Floats:
    """x_n = offsets[n], and x_i = matrices[i] @ x_(i+1) + offsets[i]."""
    return recur(matrices[::-1], offsets[::-1])[::-1]


class Smoother:
    """The states z_0, ..., z_n at a design's points, of which the first `observed[i]` parts of z_i are known.

    The innovations Bz (z_0, then each z_(i+1) - Φ_i·z_i, whitened) are standard normal, so the hidden parts solve a
    least-squares problem in B's hidden columns. Those are factored as QU, U block bidiagonal, in one pass.
    Every vector is (n + 1, m); one over the hidden parts is zero elsewhere.
    """

    def __init__(self, steps: Steps, initial_variance: float, observed: Ints) -> None:
        m = steps.state_root.shape[1]
        if initial_variance == 0:
            observed = np.append(m, observed[1:])
        self._prior = 1 / math.sqrt(initial_variance) if initial_variance else 0.0
        self._transition = steps.state_transition
        self._whiten = np.linalg.inv(steps.state_root).mT.astype(float)
        hidden = np.arange(m) >= observed[:, None]
        q, upper = self._factor(observed.tolist())
        # Rows of q: what is carried from the left, then the interval. Columns: this point, then what is carried on.
        self._carry_to_own, self._carry_to_carry = q[:, :m, :m], q[:, :m, m:]
        self._interval_to_own, self._interval_to_carry = q[:, m:, :m], q[:, m:, m:]
        padding = np.eye(m) * ~hidden[:, None, :]
        self._inverse = np.linalg.inv(upper[:, :m, :m] + padding) - padding
        self._gain = -(self._inverse @ upper[:, :m, m:])[:-1]

    def innovations(self, states: Floats) -> Floats:
        """Bz."""
        increments = states[1:] - times(self._transition, states[:-1])
        return np.vstack([self._prior * states[:1], times(self._whiten, increments)])

    def coefficients(self, loadings: Floats) -> Floats:
        """B'l: the coefficients on the states of the sum that has these loadings on the innovations."""
        multipliers = times(self._whiten.mT, loadings[1:])
        coefficients = np.vstack([self._prior * loadings[:1], multipliers])
        coefficients[:-1] -= times(self._transition.mT, multipliers)
        return coefficients

    def hidden_part_of_loadings(self, loadings: Floats) -> Floats:
        """Q'l. Its squared norm is the posterior variance of the sum with these loadings."""
        intervals = np.vstack([loadings[1:], np.zeros_like(loadings[:1])])
        offsets = np.vstack([loadings[:1], times(self._interval_to_carry.mT, intervals)[:-1]])
        carried = recur(self._carry_to_carry[:-1].mT, offsets)
        return times(self._carry_to_own.mT, carried) + times(self._interval_to_own.mT, intervals)

    def hidden_part_of_coefficients(self, coefficients: Floats) -> Floats:
        """The same for a sum given by its coefficients c on the states: U⁻ᵀc."""
        return times(self._inverse.mT, recur(self._gain.mT, coefficients))

    def loadings_of(self, hidden_part: Floats) -> Floats:
        """Qy."""
        carried = recur_backward(self._carry_to_carry[:-1], times(self._carry_to_own, hidden_part))
        intervals = times(self._interval_to_own, hidden_part)[:-1] + times(
            self._interval_to_carry[:-1], carried[1:]
        )
        return np.vstack([carried[:1], intervals])

    def covariance_with(self, hidden_part: Floats) -> Floats:
        """U⁻¹y: the posterior covariance of the sum with every part of every state."""
        return recur_backward(self._gain, times(self._inverse, hidden_part))

    def mean(self, known: Floats) -> Floats:
        """The posterior mean of the states, from those with zeros for their hidden parts."""
        return known - self.covariance_with(self.hidden_part_of_loadings(self.innovations(known)))

    def variances(self, interval: Ints, left: Floats, right: Floats) -> Floats:
        """The posterior variances of left·z_i + right·z_(i+1), for each i in `interval`."""
        covariance = self._inverse @ self._inverse.mT
        if self._gain.any():
            for gain, own, following in zip(
                self._gain[::-1], covariance[-2::-1], covariance[:0:-1], strict=True
            ):
                own += gain @ following @ gain.T
        own = times(self._inverse[interval].mT, left)
        shared = times(self._gain[interval].mT, left) + right
        return np.maximum((own**2 + shared * times(covariance[interval + 1], shared)).sum(axis=1), 0.0)

    def _factor(self, observed: list[int]) -> tuple[Floats, Floats]:
        """Per point, the (2m, 2m) blocks of Q and U, with zero columns for what is observed."""
        m = self._whiten.shape[1]
        q, upper = np.zeros((2, len(observed), 2 * m, 2 * m))
        if min(observed) == m:
            return q, upper
        blocks = np.zeros_like(q)
        blocks[0, :m, :m] = self._prior * np.eye(m)
        blocks[:-1, m:, :m], blocks[:-1, m:, m:] = -self._whiten @ self._transition, self._whiten
        triangle = np.triu(np.ones((m, m)))
        for i, (own, following) in enumerate(zip(observed, [*observed[1:], m], strict=True)):
            columns = _hidden_columns(m, own, following)
            if not len(columns):
                continue
            block = blocks[i].take(columns, axis=1)
            # Rows differ by many orders of magnitude, and Householder's method needs the heaviest first.
            rows = (-np.abs(block[:, 0]) - np.abs(block[:, -1])).argsort()
            packed, scales, _, _ = lapack.dgeqrf(block.take(rows, axis=0))
            upper[i][columns[:, None], columns] = packed[: len(columns)]
            q[i][rows[:, None], columns] = lapack.dorgqr(packed, scales)[0]
            if following < m:
                np.multiply(upper[i, m:, m:], triangle, out=blocks[i + 1, :m, :m])
        return q, np.triu(upper)


@cache
def _hidden_columns(m: int, own: int, following: int) -> Ints:
    return np.concatenate([np.arange(own, m), np.arange(m + following, 2 * m)])
