"""The joint posterior of a growing list of points, and draws from it."""

import numpy as np
from scipy import linalg

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.gp.posterior import Posterior, factorise


class JointPosterior:
    """`deviations` is (points, draws): each draw less the `mean`. Points added later continue the same draws.

    So a draw can be followed downhill, as if it were a whole function.
    """

    def __init__(self, posterior: Posterior, draws: int, rng: np.random.Generator) -> None:
        self._posterior, self._rng = posterior, rng
        self.points = posterior.basis[:0]
        self.mean = np.zeros(0)
        self.covariance = self._root = np.zeros((0, 0))
        self.deviations = self._normals = np.zeros((0, draws))
        self._explained, self._restored = np.zeros((0, len(posterior.basis))), np.zeros((0, 1))
        self._open = np.zeros(0)

    def extend(self, points: Floats, known: Bools | None = None) -> None:
        """`known` marks the points whose response is known exactly."""
        posterior, old = self._posterior, len(self.points)
        cross = posterior.process.covariance(points, posterior.basis)
        explained, restored = posterior.factors(cross)
        self.mean = np.append(self.mean, posterior.level + cross @ posterior.coefficients)
        self.points = np.vstack([self.points, points])
        self._explained = np.vstack([self._explained, explained])
        self._restored = np.vstack([self._restored, restored])
        self._open = np.append(self._open, np.ones(len(points)) if known is None else ~known)
        columns = posterior.process.covariance(self.points, points)
        columns -= self._explained @ explained.T - self._restored @ restored.T
        columns *= self._open[:, None] * self._open[old:]
        np.fill_diagonal(columns[old:], np.maximum(columns[old:].diagonal(), 1e-300))
        self.covariance = np.block([[self.covariance, columns[:old]], [columns.T]])

        links = linalg.solve_triangular(self._root, columns[:old], lower=True, check_finite=False).T
        # Near points are all but dependent, and the covariance is a difference of far larger numbers.
        slack = 1e-6 * columns[old:].diagonal() + 1e-12
        root = factorise(columns[old:] - links @ links.T, slack, 1.0, 0.0)
        self._root = np.block([[self._root, np.zeros((old, len(points)))], [links, root]])
        self._normals = np.vstack(
            [self._normals, self._rng.standard_normal((len(points), self._normals.shape[1]))]
        )
        fresh = self._root[old:] @ self._normals * self._open[old:, None]
        self.deviations = np.vstack([self.deviations, fresh])

    def with_shared_noise(self, rows: np.ndarray, to_basis: Floats, among: Floats) -> tuple[Floats, Floats]:
        """The covariances of runs at the points in `rows`: with all the points, and with each other.

        Each run has noise whose prior covariance is `to_basis` with the results so far, and `among` with the others.
        """
        posterior = self._posterior
        explained, restored = posterior.factors(to_basis)
        # The runs' noise has no share in the unknown mean, which `factors` assumes of every row.
        restored = restored - posterior.factors(np.zeros_like(to_basis[:1]))[1]
        with_noise = self._restored @ restored.T - self._explained @ explained.T
        with_points = self.covariance[:, rows] + with_noise
        own = among - explained @ explained.T + restored @ restored.T
        return with_points, with_points[rows] + with_noise[rows].T + own
